//! Where proofs meet the index: giving other signers' claims a proof to audit, and telling claims of a change.

use selfsame_net::Did;

use super::{ledger::refresh_mirror, proofs::MAX_PROOFS};
use crate::{
    clock::Millis,
    db::{Tx, params},
    error::Error,
    index::{
        batch::{Index, blocks_at},
        reads::parse_did,
    },
    model::{
        event::Event,
        proof::{ProofKey, ProofState},
    },
};

/// Each edit of an unsigned address makes a new proof. So many of an account's old ones are kept until they are due.
const MAX_UNUSED_AUDITS: usize = 100;
/// Each of those beyond this many, and each proof beyond the cap, makes the account's next first audit wait.
const FREE_EDITS: usize = 20;
const WAIT_FOR_EACH: Millis = 86_400_000 / MAX_PROOFS as Millis;

impl Index<'_, '_> {
    /// Gives each of these claims a proof to audit.
    pub fn adopt(&mut self, claims: &[i64]) -> Result<(), Error> {
        let mut owners = Vec::<Did>::new();
        for claim in claims {
            let sql = "SELECT r.did FROM claims c JOIN repos r ON r.id = c.repo WHERE c.id = ?1";
            let did = parse_did(&self.tx.only::<String>(sql, params![claim])?)?;
            let edits = drop_unused_audits(self.tx, &did)?;
            let over_cap = (self.audited_count(did.as_str())? + 1).saturating_sub(MAX_PROOFS);
            let due_at = self.tx.now() + (edits.saturating_sub(FREE_EDITS) + over_cap) as Millis * WAIT_FOR_EACH;
            let sql = "INSERT INTO proofs (id, did, type, subject, claim_uri, state, due_at)
                SELECT proof_id, ?2, type, subject, claim_uri, 'unchecked', ?3 FROM claims WHERE id = ?1
                ON CONFLICT DO NOTHING";
            self.tx.execute(sql, params![claim, did, due_at])?;
            owners.push(did);
        }
        self.apply(owners.iter().map(|did| (did, Event::Rescheduled))).map(drop)
    }

    /// How many of the account's proofs we have only audited.
    pub fn audited_count(&mut self, did: &str) -> Result<usize, Error> {
        self.tx.only("SELECT count(*) FROM proofs WHERE did = ?1 AND signed_at IS NULL", params![did])
    }

    /// Has the claims that rest on a proof take in its row, which a check has just changed.
    pub fn note_check(&mut self, proof: ProofKey, state: ProofState) -> Result<(), Error> {
        self.apply([(&parse_did(proof.did)?, Event::Checked(proof, state))]).map(drop)
    }

    /// Erases a proof, its history and its mirror. A finding against it stays, as a hash.
    pub fn forget_proof(&mut self, proof: ProofKey) -> Result<(), Error> {
        let id = proof.id();
        refresh_mirror(self.tx, &id)?;
        delete(self.tx, proof.did, &id)?;
        self.tx.execute("UPDATE ledger SET payload = '' WHERE proof_id = ?1", params![id])?;
        self.apply([(&parse_did(proof.did)?, Event::Rescheduled)]).map(drop)
    }

    /// Whether the operator has blocked the proof or its account.
    pub fn is_blocked(&mut self, proof: ProofKey) -> Result<bool, Error> {
        let blocks = blocks_at(self.tx, self.local, self.head.blocks_version)?;
        let sql = "SELECT 1 FROM repos WHERE did = ?1 AND blocked = 1";
        Ok(blocks.covers_claim(proof.subject, proof.claim_uri) || self.tx.exists(sql, params![proof.did])?)
    }
}

/// Says how many are left of the account's audited proofs that no claim rests on.
fn drop_unused_audits(tx: &mut Tx, did: &Did) -> Result<usize, Error> {
    let sql = "SELECT id FROM proofs WHERE did = ?1 AND signed_at IS NULL
        AND id NOT IN (SELECT c.proof_id FROM repos r JOIN claims c ON c.repo = r.id WHERE r.did = ?1)
        ORDER BY due_at DESC";
    let unused: Vec<String> = tx.all(sql, params![did])?;
    for id in unused.iter().skip(MAX_UNUSED_AUDITS) {
        delete(tx, did.as_str(), id)?;
    }
    Ok(unused.len().min(MAX_UNUSED_AUDITS))
}

fn delete(tx: &mut Tx, did: &str, id: &str) -> Result<(), Error> {
    tx.execute("DELETE FROM proof_events WHERE did = ?1 AND proof_id = ?2", params![did, id])?;
    tx.execute("DELETE FROM proofs WHERE id = ?1", params![id]).map(drop)
}
