//! Bounding the accounts of which we hold no record, since they take none of the shared room.
//!
//! Such a row only saves reading the repo again. Without it the account is a stranger, like any that we never met.

use crate::{
    db::{Bulk, params},
    error::Error,
    model::task::Queue,
    store::Store,
};

/// How many account numbers one query, and so one transaction, covers.
const PAGE: i64 = 5000;

const EMPTY: &str =
    "SELECT id FROM repos WHERE id <= ?1 AND id > ?2 AND claims + tombstones + opinions = 0 ORDER BY id DESC";
/// It stays while anything else refers to it, or a read of it is queued or under way.
const FORGET: &str = "DELETE FROM repos WHERE id = ?1 AND claims + tombstones + opinions = 0
    AND NOT EXISTS (SELECT 1 FROM findings f WHERE f.repo = repos.id)
    AND NOT EXISTS (SELECT 1 FROM listing_log g WHERE g.repo = repos.id AND g.removed_at IS NOT NULL)
    AND NOT EXISTS (SELECT 1 FROM proofs p WHERE p.did = repos.did)
    AND NOT EXISTS (SELECT 1 FROM jobs j WHERE j.queue IN (?2, ?3) AND j.name = repos.did)";

impl Store {
    /// Forgets the accounts that have no records here, but for the `keep` of them that we met last.
    #[doc(hidden)]
    pub async fn forget_empty_accounts(&self, mut keep: usize) -> Result<(), Error> {
        let mut newest: i64 = self.read(|tx| tx.only("SELECT last_repo FROM index_head", params![])).await?;
        while newest > keep as i64 {
            let empty: Vec<i64> = self.read(move |tx| tx.all(EMPTY, params![newest, newest - PAGE])).await?;
            let mut surplus = Bulk::new(FORGET);
            for id in empty.iter().skip(keep) {
                surplus.push(params![id, Queue::Repos.as_str(), Queue::Comparisons.as_str()]);
            }
            if !surplus.is_empty() {
                self.write_index_later(move |index| index.tx.execute_bulk(&[&surplus])).await?;
            }
            keep = keep.saturating_sub(empty.len());
            newest -= PAGE;
        }
        Ok(())
    }
}
