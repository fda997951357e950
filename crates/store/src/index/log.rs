//! The log of changes to what is listed. An address has only its latest entry, so reading the log from the start
//! gives all that is listed, and one account can add only so much to it.

use super::lookup::{LISTING, Listing};
use crate::{
    clock::Millis,
    db::{Access, FromRow, Row, params},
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
    pub seq: i64,
    pub did: String,
    pub rkey: String,
    /// `None` if the claim is no longer listed.
    pub listing: Option<Listing>,
}

#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct LogPage {
    pub entries: Vec<LogEntry>,
    /// Removals up to this number are gone. A reader that was following, and has not got so far, must start again.
    pub trimmed_to: i64,
}

#[doc(hidden)]
impl Store {
    /// The entries after the one with the number `after`.
    pub async fn listing_log(&self, after: i64, limit: usize) -> Result<LogPage, Error> {
        let sql = format!(
            "SELECT g.seq, g.rkey AS address, {LISTING} FROM listing_log g JOIN repos r ON r.id = g.repo
            LEFT JOIN claims c ON c.repo = g.repo AND c.rkey = g.rkey AND c.change = g.seq
            WHERE g.seq > ?1 ORDER BY g.seq LIMIT ?2"
        );
        self.run(Access::Snapshot, move |tx| {
            let entries = tx.all(&sql, params![after, limit])?;
            Ok(LogPage { entries, trimmed_to: tx.only("SELECT trimmed_to FROM index_head", params![])? })
        })
        .await
    }

    /// Drops the removals that are too old or too many.
    pub async fn trim_log(&self) -> Result<(), Error> {
        let too_old = "SELECT max(seq) FROM listing_log WHERE removed_at IS NOT NULL AND removed_at < ?1";
        let too_many = "SELECT seq FROM listing_log WHERE removed_at IS NOT NULL ORDER BY seq DESC LIMIT 1 OFFSET ?1";
        let last = self.read(move |tx| {
            let too_old: Option<i64> = tx.only(too_old, params![tx.now() - REMOVALS_KEPT])?;
            Ok(too_old.max(tx.one(too_many, params![MAX_REMOVALS])?))
        });
        let Some(last) = last.await? else { return Ok(()) };
        self.write_index_later(move |index| {
            index.head.trimmed_to = index.head.trimmed_to.max(last);
            index
                .tx
                .execute("DELETE FROM listing_log WHERE removed_at IS NOT NULL AND seq <= ?1", params![last])
                .map(drop)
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
