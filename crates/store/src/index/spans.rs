//! Telling whether the log still has the history that a reader was following.
//!
//! A database can go back in time: by a restore, a copied file, or a failover to a standby that was behind. It then
//! gives out the same numbers again, for other changes. So the log is cut into spans, each with a random id. A
//! span is closed after a second, and by a writer that has just started or met an error. So whatever is written after
//! going back is in a span that no old cursor names.

use crate::{
    clock::Millis,
    db::{Tx, params},
    error::Error,
    model::head::Head,
};

const OPEN_FOR: Millis = 1000;

/// Call this when entries have been added to the log, from `first_seq` on. `is_unbroken` says that this process has
/// added some before, and has met no error since.
pub(super) fn extend(tx: &mut Tx, head: &mut Head, first_seq: i64, is_unbroken: bool) -> Result<(), Error> {
    // Another node's clock may be ahead of ours.
    if is_unbroken && (tx.now() - head.span_at).abs() < OPEN_FOR {
        return Ok(());
    }
    head.span_at = tx.now();
    begin(tx, first_seq)
}

/// Voids every cursor that has been given out.
pub(crate) fn start_again(tx: &mut Tx) -> Result<(), Error> {
    tx.script("DELETE FROM log_spans")?;
    begin(tx, 0)
}

/// The id of the span that this entry is in, unless that has been trimmed.
pub(super) fn id_at(tx: &mut Tx, seq: i64) -> Result<Option<i64>, Error> {
    tx.one("SELECT id FROM log_spans WHERE first_seq <= ?1 ORDER BY first_seq DESC LIMIT 1", params![seq])
}

/// Drops the spans that had ended by `time`. One ends when the next begins, however quiet the log was until then.
pub(super) fn trim(tx: &mut Tx, time: Millis) -> Result<(), Error> {
    let sql = "SELECT first_seq FROM log_spans WHERE begun_at >= ?1 ORDER BY first_seq LIMIT 1";
    let first_recent = tx.one(sql, params![time])?.unwrap_or(i64::MAX);
    let sql = "DELETE FROM log_spans WHERE first_seq < (SELECT max(first_seq) FROM log_spans WHERE first_seq < ?1)";
    tx.execute(sql, params![first_recent]).map(drop)
}

fn begin(tx: &mut Tx, first_seq: i64) -> Result<(), Error> {
    let sql = "INSERT INTO log_spans (first_seq, id, begun_at) VALUES (?1, ?2, ?3)";
    tx.execute(sql, params![first_seq, fastrand::i64(0..1 << 52), tx.now()]).map(drop)
}
