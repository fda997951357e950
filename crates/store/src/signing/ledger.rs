//! The record of what we have signed, and of what we have withdrawn.

use selfsame_net::{Did, syntax::tid};

use super::{day_keys::key_changed, history::Happening};
use crate::{
    clock::Millis,
    db::{Tx, params},
    error::Error,
    index::{batch::Index, reads::parse_did},
    model::{
        event::Event,
        proof::{ProofKey, ProofState},
        task::Task,
    },
    store::Store,
};

/// Why attestations are to be withdrawn.
pub type Revocation = &'static str;

/// The reasons that the ledger gives.
#[doc(hidden)]
pub mod reason {
    /// Only this and the next can be lifted.
    pub const MISSING: &str = "missing";
    pub const UNREADABLE: &str = "unreadable";
    pub const MOVED: &str = "moved";
    /// The subject is an OpenPGP key, and it has revoked itself.
    pub const KEY_REVOKED: &str = "key revoked";
    /// The claim has left its repo, or the account has been deleted.
    pub const ABANDONED: &str = "abandoned";
    pub const RETRACTED: &str = "retracted";
    pub const OPERATOR: &str = "operator";
    pub const KEY_WITHDRAWN: &str = "key withdrawn";
    /// Its account had as many proofs as it may, and linked another.
    pub const DISPLACED: &str = "displaced";
}

/// An attestation to enter in the ledger.
#[derive(Debug, Clone)]
pub struct Signed {
    pub key_id: String,
    pub digest: String,
    pub payload: String,
    pub signed_at: Millis,
    pub did: String,
    pub kind: String,
    pub subject: String,
    pub claim_uri: String,
    pub account_id: Option<String>,
    pub recheck_at: Millis,
}

/// What came of entering an attestation.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recorded {
    New,
    /// It had been revoked under this key, and so must come off the key's published list.
    Reinstated,
    /// Its key has meanwhile filled up, expired or been withdrawn. Nothing was entered.
    KeyUnusable,
}

impl Store {
    /// Enters an attestation, under a key that signs at most `capacity`. `profile_url` is the account's page, if that
    /// cannot be built from its name.
    #[doc(hidden)]
    pub async fn record_attestation(
        &self,
        signed: Signed,
        profile_url: Option<String>,
        capacity: usize,
    ) -> Result<Recorded, Error> {
        let did = parse_did(&signed.did)?;
        self.write_index(move |index| {
            let Signed { kind, subject, claim_uri, .. } = &signed;
            let proof = ProofKey { did: did.as_str(), kind, subject, claim_uri };
            let recorded = enter(index.tx, &signed, &proof.id(), capacity)?;
            if recorded != Recorded::KeyUnusable {
                schedule(index, &signed, &proof.id(), profile_url.as_deref())?;
                index.apply([(&did, Event::Checked(proof, ProofState::Confirmed))])?;
                refresh_mirror(index.tx, &proof.id())?;
            }
            Ok(recorded)
        })
        .await
    }

    /// How many proofs, other than this one, we have signed for its account since `since`.
    #[doc(hidden)]
    pub async fn others_signed_since(&self, proof: ProofKey<'_>, since: Millis) -> Result<usize, Error> {
        let did = proof.did.to_owned();
        let id = proof.id();
        let sql = "SELECT count(*) FROM proofs WHERE did = ?1 AND id <> ?2 AND signed_at > ?3";
        self.read(move |tx| tx.only(sql, params![did, id, since])).await
    }

    /// Withdraws every attestation of a proof, under each key that signed it, unless it has been signed again
    /// since `signed_by`. Returns how many there were.
    pub async fn revoke(&self, proof_id: String, signed_by: Millis, reason: Revocation) -> Result<usize, Error> {
        self.write_index(move |index| {
            let sql = "SELECT 1 FROM proofs WHERE id = ?1 AND signed_at <= ?2";
            let is_covered = index.tx.exists(sql, params![proof_id, signed_by])?;
            if is_covered { index.revoke(&proof_id, reason) } else { Ok(0) }
        })
        .await
    }

    /// Withdraws a key and all it signed, and queues the deletion of its record.
    pub async fn withdraw_key(&self, id: &str) -> Result<(), Error> {
        let id = id.to_owned();
        self.write_index(move |index| withdraw(index, &id)).await?;
        self.backend.scrub().await
    }
}

impl Index<'_, '_> {
    /// Withdraws our attestations of a proof, and says how many there were. A revocation that could still be lifted
    /// takes the new reason, and so becomes final.
    pub fn revoke(&mut self, proof_id: &str, reason: Revocation) -> Result<usize, Error> {
        let sql = "UPDATE ledger SET revoked_at = ?2, reason = ?3 WHERE proof_id = ?1
            AND (revoked_at IS NULL OR revoked_at = (SELECT revoked_at FROM proofs WHERE id = ?1 AND restorable = 1))
            RETURNING key_id";
        let keys: Vec<String> = self.tx.all(sql, params![proof_id, self.tx.now(), reason])?;
        keys.iter().try_for_each(|id| key_changed(self.tx, id))?;
        if !keys.is_empty() {
            disown(self, proof_id, reason)?;
        }
        Ok(keys.len())
    }

    /// Lifts a revocation that can be lifted, under each key that still stands. Says whether any does.
    pub fn restore(&mut self, did: &str, proof_id: &str) -> Result<bool, Error> {
        let sql = "UPDATE ledger SET revoked_at = NULL, reason = NULL, reinstated = 1
            WHERE proof_id = ?1 AND reason IN (?2, ?3)
                AND revoked_at = (SELECT revoked_at FROM proofs WHERE id = ?1 AND restorable = 1)
                AND EXISTS (SELECT 1 FROM day_keys WHERE id = ledger.key_id AND state = 'published')
            RETURNING key_id";
        let keys: Vec<String> = self.tx.all(sql, params![proof_id, reason::MISSING, reason::UNREADABLE])?;
        if keys.is_empty() {
            return disown(self, proof_id, reason::KEY_WITHDRAWN).map(|()| false);
        }
        keys.iter().try_for_each(|id| key_changed(self.tx, id))?;
        let sql = "UPDATE proofs SET ours = 1, revoked_at = NULL, revoked_for = NULL, restorable = 0 WHERE id = ?1";
        self.tx.execute(sql, params![proof_id])?;
        self.note(did, proof_id, &Happening::Restored)?;
        refresh_mirror(self.tx, proof_id).map(|()| true)
    }

    /// Makes a revocation that could be lifted final, with the reason that it has.
    pub fn end_second_chance(&mut self, proof_id: &str) -> Result<(), Error> {
        self.tx.execute("UPDATE proofs SET restorable = 0 WHERE id = ?1", params![proof_id]).map(drop)
    }
}

fn enter(tx: &mut Tx, signed: &Signed, proof_id: &str, capacity: usize) -> Result<Recorded, Error> {
    let Signed { key_id, digest, payload, signed_at, .. } = signed;
    let sql =
        "SELECT CASE WHEN revoked_at IS NULL THEN reinstated ELSE 1 END FROM ledger WHERE key_id = ?1 AND digest = ?2";
    let was_revoked: Option<bool> = tx.one(sql, params![key_id, digest])?;
    let sql = "UPDATE day_keys SET signed = signed + ?2
        WHERE id = ?1 AND state = 'published' AND sealed_key IS NOT NULL AND signed < ?3";
    if tx.execute(sql, params![key_id, was_revoked.is_none(), capacity])? == 0 {
        return Ok(Recorded::KeyUnusable);
    }
    let is_reinstated = was_revoked == Some(true);
    let sql = "INSERT INTO ledger (key_id, digest, proof_id, payload, signed_at) VALUES (?1, ?2, ?3, ?4, ?5)
        ON CONFLICT (key_id, digest) DO UPDATE
        SET payload = ?4, signed_at = ?5, revoked_at = NULL, reason = NULL, reinstated = ?6";
    tx.execute(sql, params![key_id, digest, proof_id, payload, signed_at, is_reinstated])?;
    if !is_reinstated {
        return Ok(Recorded::New);
    }
    key_changed(tx, key_id)?;
    Ok(Recorded::Reinstated)
}

/// Puts the proof on the schedule of re-checks, with a clean history.
fn schedule(index: &mut Index, signed: &Signed, proof_id: &str, profile_url: Option<&str>) -> Result<(), Error> {
    let Signed { did, kind, subject, claim_uri, account_id, signed_at, recheck_at, .. } = signed;
    let sql = "SELECT state FROM proofs WHERE id = ?1 AND ours = 1";
    match index.tx.one(sql, params![proof_id])? {
        Some(ProofState::Confirmed | ProofState::Moved) => {}
        Some(ProofState::Missing | ProofState::Unchecked) => index.note(did, proof_id, &Happening::Found)?,
        None => index.note(did, proof_id, &Happening::Linked)?,
    }
    let tx = &mut *index.tx;
    // Its microseconds and clock id are random, so that nodes do not collide.
    let mirror = tid(((tx.now() * 1000 + fastrand::i64(0..1000)) << 10 | fastrand::i64(0..1024)).unsigned_abs());
    let sql = "INSERT INTO proofs (id, did, type, subject, claim_uri, account_id, signed_at, ours, state, checked_at,
            due_at, mirror, profile_url)
        VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, 1, 'confirmed', ?7, ?8, ?9, ?10)
        ON CONFLICT (id) DO UPDATE SET account_id = ?6, signed_at = ?7, ours = 1, state = 'confirmed', checked_at = ?7,
            due_at = ?8, mirror = coalesce(proofs.mirror, ?9), profile_url = ?10, life = NULL, grace = NULL,
            stale_at = NULL, held = 0, failures = 0, misses = 0, first_miss_at = NULL, provider = NULL,
            validator = NULL, miss_reason = NULL, deadline = NULL, renamed_to = NULL, renamed_uri = NULL,
            revoked_at = NULL, revoked_for = NULL, restorable = 0";
    let values =
        params![proof_id, did, kind, subject, claim_uri, account_id, signed_at, recheck_at, mirror, profile_url];
    tx.execute(sql, values).map(drop)
}

fn withdraw(index: &mut Index, id: &str) -> Result<(), Error> {
    let sql = "UPDATE day_keys SET state = 'withdrawn', sealed_key = NULL WHERE id = ?1 AND state <> 'taken'";
    index.tx.execute(sql, params![id])?;
    let sql = "UPDATE ledger SET revoked_at = ?2, reason = ?3 WHERE key_id = ?1 AND revoked_at IS NULL
        RETURNING proof_id";
    for proof_id in index.tx.all::<String>(sql, params![id, index.tx.now(), reason::KEY_WITHDRAWN])? {
        if !index.tx.exists("SELECT 1 FROM ledger WHERE proof_id = ?1 AND revoked_at IS NULL", params![proof_id])? {
            disown(index, &proof_id, reason::KEY_WITHDRAWN)?;
        }
    }
    key_changed(index.tx, id)
}

/// No attestation of ours stands on this proof any more. It is still audited while another signer's does.
///
/// A revocation that can be lifted is a state of the proof's life, so any other state that was stored gives way.
fn disown(index: &mut Index, proof_id: &str, reason: Revocation) -> Result<(), Error> {
    let is_restorable = [reason::MISSING, reason::UNREADABLE].contains(&reason);
    let sql = "UPDATE proofs SET ours = 0, provider = NULL, revoked_at = ?2, revoked_for = ?3, restorable = ?4,
        life = CASE WHEN ?4 = 1 THEN NULL ELSE life END WHERE id = ?1 RETURNING did";
    if let Some(did) = index.tx.one::<String>(sql, params![proof_id, index.tx.now(), reason, is_restorable])? {
        index.note(&did, proof_id, &Happening::Revoked { reason: reason.into() })?;
    }
    refresh_mirror(index.tx, proof_id)
}

pub(super) fn refresh_mirror(tx: &mut Tx, proof_id: &str) -> Result<(), Error> {
    let mut tasks = Vec::new();
    tx.stream("SELECT did, mirror FROM proofs WHERE id = ?1 AND mirror IS NOT NULL", params![proof_id], |row| {
        tasks.push(Task::Mirror { did: row.get::<Did>("did")?, mirror: row.get("mirror")? });
        Ok(())
    })?;
    tx.enqueue(tasks)
}
