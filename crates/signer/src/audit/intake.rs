//! Getting proofs into their providers' lines: other signers' claims are adopted, and every proof is filed.

use std::collections::BTreeMap;

use selfsame_store::{
    Error, Millis,
    internal::{Bulk, Tx, params},
};

use super::Auditor;
use crate::{provider::ProviderState, watched::WatchedProof};

/// For one type in one transaction. As many of the oldest claims are adopted as of the newest.
const ADOPTED_FROM_EACH_END: usize = 10;
const FILED_AT_ONCE: usize = 200;

impl Auditor {
    /// Adopts and files some of what is waiting. Says whether there was any.
    pub(super) async fn take_in(&self) -> Result<bool, Error> {
        let usable = self.checker.catalog().iter().filter(|recipe| self.checker.lacking(recipe).is_none());
        let query = Bulk::of(
            "SELECT ?1 AS type WHERE (
                SELECT 1 FROM claims WHERE type = ?1 AND verdict = 'verified' AND proof IS NULL ORDER BY id LIMIT 1
            ) = 1",
            usable.map(|recipe| &recipe.kind),
        );
        let kinds: Vec<String> = self.store.read(move |tx| tx.all_of_each(&query)).await?.concat();
        let has_adopted = !kinds.is_empty();
        for kind in kinds {
            self.store
                .write_index_later(move |index| {
                    let claims = unadopted(index.tx, &kind)?;
                    index.adopt(&claims)
                })
                .await?;
        }

        let sql = "SELECT 1 FROM proofs WHERE provider IS NULL ORDER BY type LIMIT 1";
        let has_unfiled = self.store.read(|tx| tx.exists(sql, params![])).await?;
        if has_unfiled {
            let auditor = self.clone();
            self.store.write_index_later(move |index| auditor.file(index.tx)).await?;
        }
        Ok(has_adopted || has_unfiled)
    }

    /// A proof whose type cannot be checked here is filed under that type, where it grows stale as any unread one does.
    fn file(&self, tx: &mut Tx) -> Result<(), Error> {
        let sql = "SELECT * FROM proofs WHERE provider IS NULL ORDER BY type LIMIT ?1";
        let mut first_due = BTreeMap::<String, Millis>::new();
        for proof in tx.all::<WatchedProof>(sql, params![FILED_AT_ONCE])? {
            let provider = self.provider_of(&proof).map_or_else(|| proof.kind.clone(), |provider| provider.name);
            let due_at = proof.due_at.unwrap_or(tx.now());
            let sql = "UPDATE proofs SET provider = ?2, line = ?3, due_at = ?4, turn_at = ?4 WHERE id = ?1";
            tx.execute(sql, params![proof.id, provider, proof.line() as usize, due_at])?;
            first_due.entry(provider).and_modify(|first| *first = due_at.min(*first)).or_insert(due_at);
        }
        for (name, due_at) in first_due {
            let mut provider = ProviderState::lock(tx, &name)?;
            provider.wake_by(due_at);
            provider.save(tx)?;
        }
        Ok(())
    }
}

fn unadopted(tx: &mut Tx, kind: &str) -> Result<Vec<i64>, Error> {
    const UNADOPTED: &str = "SELECT id FROM claims WHERE type = ?1 AND verdict = 'verified' AND proof IS NULL";
    let mut claims = Vec::new();
    for order in ["DESC", "ASC"] {
        let sql = format!("{UNADOPTED} ORDER BY id {order} LIMIT ?2");
        claims.extend(tx.all::<i64>(&sql, params![kind, ADOPTED_FROM_EACH_END])?);
    }
    claims.sort_unstable();
    claims.dedup();
    Ok(claims)
}
