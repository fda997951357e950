//! Getting proofs into their providers' lines: other signers' claims are adopted, and every proof is filed.

use std::{collections::BTreeMap, sync::Arc};

use selfsame_net::Did;

use super::{
    proofs::{self, MAX_PROOFS, Proof},
    providers,
};
use crate::{
    clock::Millis,
    db::{Bulk, Tx, params},
    error::Error,
    index::{batch::Index, reads::parse_did},
    model::{allowance::Rate, event::Event},
    store::Store,
};

/// For one type in one transaction. As many of the oldest claims are adopted as of the newest.
const ADOPTED_FROM_EACH_END: usize = 10;
const FILED_AT_ONCE: usize = 200;
/// Each edit of an unsigned address makes a new proof. So many of an account's old ones are kept until they are due.
const MAX_UNUSED_AUDITS: usize = 100;
/// Each of those beyond this many, and each proof beyond the cap, makes the account's next first audit wait.
const FREE_EDITS: usize = 20;
const WAIT_FOR_EACH: Millis = 86_400_000 / MAX_PROOFS as Millis;

/// What the recipes say of providers.
#[doc(hidden)]
pub trait Providers: Send + Sync {
    /// The types that can be checked here.
    fn kinds(&self) -> Vec<String>;

    /// The name of the proof's provider, and what that allows. `None` if its type cannot be checked here.
    fn provider_of(&self, proof: &Proof) -> Option<(String, Rate)>;
}

impl Store {
    /// Adopts and files some of what is waiting. Says whether there was any.
    #[doc(hidden)]
    pub async fn take_in_proofs(&self, recipes: Arc<dyn Providers>) -> Result<bool, Error> {
        let query = Bulk::of(
            "SELECT ?1 AS type WHERE coalesce(
                (SELECT 1 FROM proofs WHERE type = ?1 AND provider IS NULL LIMIT 1),
                (SELECT 1 FROM claims WHERE type = ?1 AND verdict = 'verified' AND proof IS NULL ORDER BY id LIMIT 1)
            ) = 1",
            recipes.kinds(),
        );
        let kinds: Vec<String> = self.read(move |tx| tx.all_of_each(&query)).await?.concat();
        let has_any = !kinds.is_empty();
        for kind in kinds {
            let recipes = recipes.clone();
            self.write_index_later(move |index| {
                let claims = unadopted(index.tx, &kind)?;
                adopt(index, &claims)?;
                file(index.tx, &kind, &*recipes)
            })
            .await?;
        }
        Ok(has_any)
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

/// Gives each of these claims a proof to audit.
pub(crate) fn adopt(index: &mut Index, claims: &[i64]) -> Result<(), Error> {
    let mut owners = Vec::<Did>::new();
    for claim in claims {
        let sql = "SELECT r.did FROM claims c JOIN repos r ON r.id = c.repo WHERE c.id = ?1";
        let did = parse_did(&index.tx.only::<String>(sql, params![claim])?)?;
        let edits = drop_unused_audits(index.tx, &did)?;
        let over_cap = (proofs::audited_count(index.tx, did.as_str())? + 1).saturating_sub(MAX_PROOFS);
        let due_at = index.tx.now() + (edits.saturating_sub(FREE_EDITS) + over_cap) as Millis * WAIT_FOR_EACH;
        let sql = "INSERT INTO proofs (id, did, type, subject, claim_uri, state, due_at)
            SELECT proof_id, ?2, type, subject, claim_uri, 'unchecked', ?3 FROM claims WHERE id = ?1
            ON CONFLICT DO NOTHING";
        index.tx.execute(sql, params![claim, did, due_at])?;
        owners.push(did);
    }
    index.apply(owners.iter().map(|did| (did, Event::Rescheduled))).map(drop)
}

/// Says how many are left of the account's audited proofs that no claim rests on.
fn drop_unused_audits(tx: &mut Tx, did: &Did) -> Result<usize, Error> {
    let sql = "SELECT id FROM proofs WHERE did = ?1 AND signed_at IS NULL
        AND id NOT IN (SELECT c.proof_id FROM repos r JOIN claims c ON c.repo = r.id WHERE r.did = ?1)
        ORDER BY due_at DESC";
    let unused: Vec<String> = tx.all(sql, params![did])?;
    for id in unused.iter().skip(MAX_UNUSED_AUDITS) {
        proofs::delete(tx, did.as_str(), id)?;
    }
    Ok(unused.len().min(MAX_UNUSED_AUDITS))
}

fn file(tx: &mut Tx, kind: &str, recipes: &dyn Providers) -> Result<(), Error> {
    let sql = "SELECT * FROM proofs WHERE type = ?1 AND provider IS NULL LIMIT ?2";
    let mut first_due = BTreeMap::<String, Millis>::new();
    for mut proof in tx.all::<Proof>(sql, params![kind, FILED_AT_ONCE])? {
        let provider = recipes.provider_of(&proof).map_or_else(|| kind.to_owned(), |(name, _)| name);
        let due_at = *proof.due_at.get_or_insert(tx.now());
        first_due.entry(provider.clone()).and_modify(|first| *first = due_at.min(*first)).or_insert(due_at);
        proof.provider = Some(provider);
        proofs::save(tx, &proof)?;
    }
    for (name, due_at) in first_due {
        let mut provider = providers::lock(tx, &name)?;
        provider.wake_by(due_at);
        providers::save(tx, &provider)?;
    }
    Ok(())
}
