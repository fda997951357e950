//! Which proof is checked next, and taking in what the check found.

use super::{
    ledger::{self, Revocation},
    proofs::{self, Proof},
    services::{self, Service},
};
use crate::{
    clock::Millis,
    db::{Bulk, Tx, params},
    error::Error,
    index::{batch::Index, reads::parse_did},
    model::event::Event,
    store::Store,
};

/// How long a proof is held for the process that is checking it.
const LEASE: Millis = 120_000;
/// How long a proof of ours is left alone while no claim rests on it.
const UNUSED_REST: Millis = 7 * 86_400_000;
const MAX_UNUSED_AUDITS: usize = 100;

impl Store {
    /// Takes the next proof of a service that is due, if the service has had its rest, and makes it rest for
    /// `spacing` more. Rest that was not needed is saved up, for at most `burst` checks. Our own proofs go first, then
    /// claims never audited, then the rest.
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
            services::save(index.tx, &service)?;
            Ok(Some(proof))
        })
        .await
    }

    /// Those of `kinds` that have had their rest and have something due.
    pub async fn services_due(&self, kinds: Vec<String>) -> Result<Vec<String>, Error> {
        let mut query = Bulk::new(
            "SELECT ?1 AS type WHERE NOT EXISTS (SELECT 1 FROM services WHERE type = ?1 AND not_before > ?2)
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
    pub async fn conclude_check<T: Send + 'static>(
        &self,
        checked: &Proof,
        decide: impl Fn(&mut Proof, &mut Service, Millis) -> (Option<Revocation>, T) + Send + 'static,
    ) -> Result<Option<T>, Error> {
        let checked = checked.clone();
        let did = parse_did(&checked.did)?;
        self.write_index_later(move |index| {
            // If the account has been deleted meanwhile its proof is gone, but a finding against it still counts.
            let before = proofs::load(index.tx, &checked.id)?.unwrap_or_else(|| checked.clone());
            if before.signed_at != checked.signed_at {
                return Ok(None);
            }
            let mut proof = before.clone();
            let mut service = services::load(index.tx, &proof.kind)?;
            let (revocation, value) = decide(&mut proof, &mut service, index.tx.now());
            proofs::save(index.tx, &proof)?;
            services::save(index.tx, &service)?;
            if (proof.state, proof.checked_at, &proof.alias) != (before.state, before.checked_at, &before.alias) {
                index.apply([(&did, Event::Checked(proof.key(), proof.state))])?;
            }
            if let Some(reason) = revocation {
                ledger::revoke(index.tx, &proof.id, reason)?;
            }
            Ok(Some(value))
        })
        .await
    }
}

fn next_due(index: &mut Index, kind: &str) -> Result<Option<Proof>, Error> {
    let sql = "SELECT * FROM proofs WHERE type = ?1 AND ours = ?2 AND due_at <= ?3 ORDER BY due_at LIMIT 1";
    let now = index.tx.now();
    if let Some(own) = index.tx.one(sql, params![kind, true, now])? {
        return Ok(Some(own));
    }
    if let Some(new) = adopt_claim(index, kind)? {
        return Ok(Some(new));
    }
    let Some(proof) = index.tx.one::<Proof>(sql, params![kind, false, now])? else { return Ok(None) };
    if proofs::record_on(index.tx, &proof)?.is_some() {
        return Ok(Some(proof));
    }
    if proof.signed_at.is_some() {
        put_off(index.tx, &proof, UNUSED_REST)?;
    } else {
        // Whatever was found against it stays among its account's findings.
        index.tx.execute("DELETE FROM proofs WHERE id = ?1", params![proof.id])?;
        index.apply([(&parse_did(&proof.did)?, Event::Rescheduled)])?;
    }
    Ok(None)
}

/// Puts the newest claim that has never been audited on the schedule.
fn adopt_claim(index: &mut Index, kind: &str) -> Result<Option<Proof>, Error> {
    let sql =
        "SELECT id FROM claims WHERE type = ?1 AND verdict = 'verified' AND proof IS NULL ORDER BY id DESC LIMIT 1";
    let Some(claim) = index.tx.one::<i64>(sql, params![kind])? else { return Ok(None) };
    let sql = "INSERT INTO proofs (id, did, type, subject, claim_uri, state)
        SELECT c.proof_id, r.did, c.type, c.subject, c.claim_uri, 'unchecked'
        FROM claims c JOIN repos r ON r.id = c.repo WHERE c.id = ?1 ON CONFLICT DO NOTHING";
    index.tx.execute(sql, params![claim])?;
    let sql = "SELECT p.* FROM claims c JOIN proofs p ON p.id = c.proof_id WHERE c.id = ?1";
    let proof: Proof = index.tx.only(sql, params![claim])?;
    drop_unused_audits(index.tx, &proof.did)?;
    index.apply([(&parse_did(&proof.did)?, Event::Rescheduled)])?;
    Ok(Some(proof))
}

/// Each edit of an unsigned address makes a new proof, so an account's old ones cannot always wait until they are due.
fn drop_unused_audits(tx: &mut Tx, did: &str) -> Result<(), Error> {
    const UNUSED: &str = "FROM proofs WHERE did = ?1 AND signed_at IS NULL
        AND id NOT IN (SELECT c.proof_id FROM repos r JOIN claims c ON c.repo = r.id WHERE r.did = ?1)";
    if tx.only::<usize>(&format!("SELECT count(*) {UNUSED}"), params![did])? > MAX_UNUSED_AUDITS {
        tx.execute(&format!("DELETE {UNUSED}"), params![did])?;
    }
    Ok(())
}

fn put_off(tx: &mut Tx, proof: &Proof, wait: Millis) -> Result<(), Error> {
    tx.execute("UPDATE proofs SET due_at = ?2 WHERE id = ?1", params![proof.id, tx.now() + wait]).map(drop)
}
