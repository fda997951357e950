//! The log of changes to what is listed. An address has only its latest entry, so reading the log from the start
//! gives all that is listed, and one account can add only so much to it.

use super::{
    lookup::{LISTING, Listing},
    spans,
};
use crate::{
    clock::Millis,
    db::{FromRow, Row, Tx, params},
    error::Error,
    store::Store,
};

/// Removals are kept for this long, unless there are more than this many.
const REMOVALS_KEPT: Millis = 7 * 86_400_000;
const MAX_REMOVALS: usize = 1_000_000;

#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct LogEntry {
    /// Rises in the order of commits.
    pub(super) seq: i64,
    pub did: String,
    pub rkey: String,
    /// `None` if the claim is no longer listed.
    pub listing: Option<Listing>,
}

/// The entries after the one with the number `after`, less the removals up to `since`.
pub(super) fn entries(tx: &mut Tx, after: i64, since: i64, limit: usize) -> Result<Vec<LogEntry>, Error> {
    let sql = format!(
        "SELECT g.seq, g.rkey AS address, {LISTING} FROM (
            SELECT * FROM listing_log WHERE seq > ?1 AND (removed_at IS NULL OR seq > ?2) ORDER BY seq LIMIT ?3
        ) AS g JOIN repos r ON r.id = g.repo
        LEFT JOIN claims c ON c.repo = g.repo AND c.rkey = g.rkey AND c.change = g.seq ORDER BY g.seq"
    );
    tx.all(&sql, params![after, since, limit])
}

impl Store {
    /// Drops the removals that are too old or too many, and the spans that are too old.
    #[doc(hidden)]
    pub async fn trim_log(&self) -> Result<(), Error> {
        let too_old = "SELECT max(seq) FROM listing_log WHERE removed_at IS NOT NULL AND removed_at < ?1";
        let too_many = "SELECT seq FROM listing_log WHERE removed_at IS NOT NULL ORDER BY seq DESC LIMIT 1 OFFSET ?1";
        let last = self.read(move |tx| {
            let too_old: Option<i64> = tx.only(too_old, params![tx.now() - REMOVALS_KEPT])?;
            Ok(too_old.max(tx.one(too_many, params![MAX_REMOVALS])?))
        });
        let last = last.await?.unwrap_or_default();
        self.write_index_later(move |index| {
            index.head.trimmed_to = index.head.trimmed_to.max(last);
            index.tx.execute("DELETE FROM listing_log WHERE removed_at IS NOT NULL AND seq <= ?1", params![last])?;
            spans::trim(index.tx, index.tx.now() - REMOVALS_KEPT)
        })
        .await
    }
}

impl FromRow for LogEntry {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            seq: row.get("seq")?,
            rkey: row.get("address")?,
            did: row.get("did")?,
            listing: row.get::<Option<i64>>("id")?.map(|_| Listing::from_row(row)).transpose()?,
        })
    }
}
