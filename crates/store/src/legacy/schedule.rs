//! Checking proofs a type at a time, at a pace that the caller gives.

use crate::{
    clock::Millis,
    db::{Bulk, Tx, params},
    error::Error,
    index::batch::Index,
    model::proof::ProofKey,
    signing::{
        ledger::Revocation,
        proofs::{self, Proof},
        services::{self, Service},
    },
    store::Store,
};

/// How long a proof is held for the caller that took it.
const LEASE: Millis = 120_000;
/// How long a proof that we signed is left alone while no claim rests on it.
const UNUSED_REST: Millis = 7 * 86_400_000;

impl Store {
    /// Takes the next proof of a service that is due, if the service has had its rest, and makes it rest for
    /// `spacing` more. Rest that was not needed is saved up, for at most `burst` checks. Our own proofs go first, then
    /// claims never audited, then the rest.
    #[deprecated = "run an `Auditor`, which takes turns by provider and by account"]
    pub async fn take_proof(&self, kind: &str, spacing: Millis, burst: i64) -> Result<Option<Proof>, Error> {
        let kind = kind.to_owned();
        self.write_index_later(move |index| {
            let now = index.tx.now();
            let mut service = services::load(index.tx, &kind)?;
            if service.not_before > now {
                return Ok(None);
            }
            let Some(proof) = next_due(index, &kind)? else { return Ok(None) };
            put_off(index.tx, &proof, LEASE)?;
            service.not_before = service.not_before.max(now - (burst - 1) * spacing) + spacing;
            save_service(index.tx, &service)?;
            Ok(Some(proof))
        })
        .await
    }

    /// Those of `kinds` that have had their rest and have something due.
    #[deprecated = "run an `Auditor`, which takes turns by provider and by account"]
    pub async fn services_due(&self, kinds: Vec<String>) -> Result<Vec<String>, Error> {
        let mut query = Bulk::new(
            "SELECT ?1 AS type WHERE NOT EXISTS (SELECT 1 FROM providers WHERE name = ?1 AND not_before > ?2)
            AND coalesce(
                (SELECT 1 FROM proofs WHERE type = ?1 AND ours = 1 AND due_at <= ?2 ORDER BY due_at LIMIT 1),
                (SELECT 1 FROM proofs WHERE type = ?1 AND ours = 0 AND due_at <= ?2 ORDER BY due_at LIMIT 1),
                (SELECT 1 FROM claims WHERE type = ?1 AND verdict = 'verified' AND proof IS NULL ORDER BY id LIMIT 1)
            ) = 1",
        );
        for kind in kinds {
            query.push(params![kind, self.now()]);
        }
        Ok(self.read(move |tx| tx.all_of_each(&query)).await?.concat())
    }

    /// Lets `decide` update a proof and its service after a check, and revokes if it says to. Nothing happens, and
    /// `None` is returned, if the proof was signed afresh while it was being checked.
    #[deprecated = "run an `Auditor`, which takes turns by provider and by account"]
    pub async fn conclude_check<T: Send + 'static>(
        &self,
        checked: &Proof,
        decide: impl Fn(&mut Proof, &mut Service, Millis) -> (Option<Revocation>, T) + Send + 'static,
    ) -> Result<Option<T>, Error> {
        let checked = checked.clone();
        self.write_index_later(move |index| {
            // If the account has been deleted meanwhile its proof is gone, but a finding against it still counts.
            let before = proofs::load(index.tx, &checked.id)?.unwrap_or_else(|| checked.clone());
            if before.signed_at != checked.signed_at {
                return Ok(None);
            }
            let mut proof = before.clone();
            let mut service = services::load(index.tx, &checked.kind)?;
            let (revocation, value) = decide(&mut proof, &mut service, index.tx.now());
            save_service(index.tx, &service)?;
            save_proof(index.tx, &proof)?;
            let shown = |proof: &Proof| (proof.state, proof.checked_at, proof.alias.clone(), proof.account_id.clone());
            if shown(&proof) != shown(&before) {
                index.note_check(key_of(&proof), proof.state)?;
            }
            if let Some(reason) = revocation {
                index.revoke(&proof.id, reason)?;
            }
            Ok(Some(value))
        })
        .await
    }
}

/// An `Auditor` then files it afresh, and works its state out from these columns.
fn save_proof(tx: &mut Tx, proof: &Proof) -> Result<(), Error> {
    let Proof { id, account_id, state, checked_at, failures, misses, first_miss_at, due_at, alias, .. } = proof;
    let sql = "UPDATE proofs SET account_id = ?2, state = ?3, checked_at = ?4, failures = ?5, misses = ?6,
        first_miss_at = ?7, due_at = ?8, alias = ?9, provider = NULL, life = NULL, stale_at = NULL,
        grace = CASE WHEN state = ?3 THEN grace END WHERE id = ?1";
    let state = state.as_str();
    tx.execute(sql, params![id, account_id, state, checked_at, failures, misses, first_miss_at, due_at, alias])
        .map(drop)
}

fn save_service(tx: &mut Tx, service: &Service) -> Result<(), Error> {
    let Service { kind, not_before, paused, vouched_until, recent } = service;
    let sql = "INSERT INTO providers (name, not_before, paused, vouched_until, recent) VALUES (?1, ?2, ?3, ?4, ?5)
        ON CONFLICT (name) DO UPDATE SET not_before = ?2, paused = ?3, vouched_until = ?4, recent = ?5, voters = ''";
    tx.execute(sql, params![kind, not_before, paused, vouched_until, recent]).map(drop)
}

fn put_off(tx: &mut Tx, proof: &Proof, wait: Millis) -> Result<(), Error> {
    let sql = "UPDATE proofs SET due_at = ?2, turn_at = ?2 WHERE id = ?1";
    tx.execute(sql, params![proof.id, tx.now() + wait]).map(drop)
}

fn key_of(proof: &Proof) -> ProofKey<'_> {
    ProofKey { did: &proof.did, kind: &proof.kind, subject: &proof.subject, claim_uri: &proof.claim_uri }
}

fn next_due(index: &mut Index, kind: &str) -> Result<Option<Proof>, Error> {
    let due = "SELECT * FROM proofs WHERE type = ?1 AND ours = ?2 AND due_at <= ?3 ORDER BY due_at LIMIT 1";
    let now = index.tx.now();
    if let Some(own) = index.tx.one(due, params![kind, true, now])? {
        return Ok(Some(own));
    }
    let newest =
        "SELECT id FROM claims WHERE type = ?1 AND verdict = 'verified' AND proof IS NULL ORDER BY id DESC LIMIT 1";
    if let Some(claim) = index.tx.one::<i64>(newest, params![kind])? {
        index.adopt(&[claim])?;
        return index
            .tx
            .one("SELECT p.* FROM claims c JOIN proofs p ON p.id = c.proof_id WHERE c.id = ?1", params![claim]);
    }
    let Some(proof) = index.tx.one::<Proof>(due, params![kind, false, now])? else { return Ok(None) };
    if proofs::record_on(index.tx, &proof.did, &proof.id)?.is_some() {
        return Ok(Some(proof));
    }
    match proof.signed_at {
        Some(_) => put_off(index.tx, &proof, UNUSED_REST)?,
        None => index.forget_proof(key_of(&proof))?,
    }
    Ok(None)
}
