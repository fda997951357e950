//! The proofs that we keep checking: those that we signed, and those of other signers' claims.

use crate::{
    clock::Millis,
    db::{Bulk, FromRow, Row, Tx, params},
    error::Error,
    model::proof::{LastCheck, ProofKey, ProofState},
    store::Store,
};

/// How many of one account's proofs we stand behind, and how many others we audit in each round.
#[doc(hidden)]
pub const MAX_PROOFS: usize = 200;

const BY_ID: &str = "SELECT * FROM proofs WHERE id = ?1";

/// A proof and its history.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Proof {
    pub id: String,
    pub did: String,
    pub kind: String,
    pub subject: String,
    pub claim_uri: String,
    pub account_id: Option<String>,
    /// When we last signed it, if we ever did.
    pub signed_at: Option<Millis>,
    /// Whether an attestation of ours stands on it.
    pub ours: bool,
    pub state: ProofState,
    pub checked_at: Option<Millis>,
    /// Checks in a row that did not confirm it, for any reason.
    pub failures: usize,
    /// How many of those found it missing, and when the first was.
    pub misses: usize,
    pub first_miss_at: Option<Millis>,
    pub due_at: Option<Millis>,
    /// A name for the account, other than the signed one, that the last conclusive check confirmed.
    #[doc(hidden)]
    pub alias: Option<String>,
    /// The provider that it is filed under, once it is.
    pub(crate) provider: Option<String>,
    /// How many requests its last check made there.
    #[doc(hidden)]
    pub requests: usize,
    /// What lets the next check ask whether it has changed.
    #[doc(hidden)]
    pub validator: Option<String>,
    /// When a check last read it, and did not only ask that.
    #[doc(hidden)]
    pub read_at: Millis,
    /// What the last miss saw.
    #[doc(hidden)]
    pub miss_reason: Option<String>,
    /// When it will be revoked, if it stays missing.
    #[doc(hidden)]
    pub deadline: Option<Millis>,
    #[doc(hidden)]
    pub renamed: Option<Renamed>,
    /// When our last attestation of it was withdrawn, and why.
    #[doc(hidden)]
    pub revoked_at: Option<Millis>,
    #[doc(hidden)]
    pub revoked_for: Option<String>,
    /// Whether that is lifted if the proof comes back.
    #[doc(hidden)]
    pub is_restorable: bool,
}

/// The same account under another name, where the proof still is.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Renamed {
    pub subject: String,
    pub claim_uri: String,
}

/// Where a proof waits at its provider.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Line {
    Rechecks,
    FirstAudits,
    Audits,
}

impl Line {
    pub(super) const ALL: [Self; 3] = [Self::Rechecks, Self::FirstAudits, Self::Audits];
}

impl Proof {
    fn line(&self) -> Line {
        match self.state {
            _ if self.ours || self.is_restorable => Line::Rechecks,
            ProofState::Unchecked if self.failures == 0 => Line::FirstAudits,
            _ => Line::Audits,
        }
    }

    pub(super) fn last_check(&self) -> LastCheck {
        LastCheck {
            state: self.state,
            at: self.checked_at,
            alias: self.alias.clone(),
            account_id: self.account_id.clone(),
        }
    }

    pub(super) fn key(&self) -> ProofKey<'_> {
        ProofKey { did: &self.did, kind: &self.kind, subject: &self.subject, claim_uri: &self.claim_uri }
    }
}

impl Store {
    pub async fn proof(&self, id: String) -> Result<Option<Proof>, Error> {
        self.read(move |tx| load(tx, &id)).await
    }

    /// What is known of each of these proofs, in order.
    pub async fn proofs(&self, ids: Vec<String>) -> Result<Vec<Option<Proof>>, Error> {
        let query = Bulk::of(BY_ID, ids);
        self.read(move |tx| tx.one_of_each(&query)).await
    }

    /// The record of a verified claim that rests on this proof.
    pub async fn record_on(&self, proof: &Proof) -> Result<Option<String>, Error> {
        let proof = proof.clone();
        self.read(move |tx| record_on(tx, &proof)).await
    }

    /// The account's proofs that count towards [`MAX_PROOFS`], oldest first.
    #[doc(hidden)]
    pub async fn kept_proofs(&self, did: &str) -> Result<Vec<Proof>, Error> {
        let did = did.to_owned();
        let sql = "SELECT * FROM proofs WHERE did = ?1 AND (ours = 1 OR restorable = 1) ORDER BY signed_at";
        self.read(move |tx| tx.all(sql, params![did])).await
    }

    /// The ids of the proofs that the account's indexed claims rest on.
    #[doc(hidden)]
    pub async fn claimed_proofs(&self, did: &str) -> Result<Vec<String>, Error> {
        let did = did.to_owned();
        let sql = "SELECT c.proof_id FROM repos r JOIN claims c ON c.repo = r.id WHERE r.did = ?1";
        self.read(move |tx| tx.all(sql, params![did])).await
    }

    /// The proofs we have signed that `address` names: the at-uri of an indexed claim, or the proof's own address.
    pub async fn signed_proofs(&self, address: &str) -> Result<Vec<Proof>, Error> {
        let by_claim = "SELECT p.* FROM repos r JOIN claims c ON c.repo = r.id JOIN proofs p ON p.id = c.proof_id
            WHERE r.did = ?1 AND c.rkey = ?2 AND p.signed_at IS NOT NULL";
        let by_proof = "SELECT * FROM proofs WHERE signed_at IS NOT NULL AND claim_uri = ?1";
        let address = address.to_owned();
        self.read(move |tx| {
            match address.strip_prefix("at://").and_then(|rest| rest.split_once("/dev.keytrace.claim/")) {
                Some((did, rkey)) => tx.all(by_claim, params![did, rkey]),
                None => tx.all(by_proof, params![address]),
            }
        })
        .await
    }
}

pub(super) fn load(tx: &mut Tx, id: &str) -> Result<Option<Proof>, Error> {
    tx.one(BY_ID, params![id])
}

/// Stores what a check can change.
pub(super) fn save(tx: &mut Tx, proof: &Proof) -> Result<(), Error> {
    let sql = "UPDATE proofs SET account_id = ?2, state = ?3, checked_at = ?4, failures = ?5, misses = ?6,
        first_miss_at = ?7, due_at = ?8, turn_at = ?9, alias = ?10, provider = ?11, line = ?12, requests = ?13,
        validator = ?14, read_at = ?15, miss_reason = ?16, deadline = ?17, renamed_to = ?18, renamed_uri = ?19,
        restorable = ?20 WHERE id = ?1";
    let renamed_to = proof.renamed.as_ref().map(|renamed| &renamed.subject);
    let renamed_uri = proof.renamed.as_ref().map(|renamed| &renamed.claim_uri);
    let turn_at = proof.due_at.unwrap_or(Millis::MAX);
    let state = proof.state.as_str();
    let line = proof.line() as usize;
    let values = params![
        proof.id,
        proof.account_id,
        state,
        proof.checked_at,
        proof.failures,
        proof.misses,
        proof.first_miss_at,
        proof.due_at,
        turn_at,
        proof.alias,
        proof.provider,
        line,
        proof.requests,
        proof.validator,
        proof.read_at,
        proof.miss_reason,
        proof.deadline,
        renamed_to,
        renamed_uri,
        proof.is_restorable,
    ];
    tx.execute(sql, values).map(drop)
}

/// How many of the account's proofs we have only audited.
pub(super) fn audited_count(tx: &mut Tx, did: &str) -> Result<usize, Error> {
    tx.only("SELECT count(*) FROM proofs WHERE did = ?1 AND signed_at IS NULL", params![did])
}

pub(crate) fn put_off(tx: &mut Tx, proof: &Proof, wait: Millis) -> Result<(), Error> {
    let sql = "UPDATE proofs SET due_at = ?2, turn_at = ?2 WHERE id = ?1";
    tx.execute(sql, params![proof.id, tx.now() + wait]).map(drop)
}

pub(super) fn delete(tx: &mut Tx, did: &str, id: &str) -> Result<(), Error> {
    tx.execute("DELETE FROM proof_events WHERE did = ?1 AND proof_id = ?2", params![did, id])?;
    tx.execute("DELETE FROM proofs WHERE id = ?1", params![id]).map(drop)
}

pub(crate) fn record_on(tx: &mut Tx, proof: &Proof) -> Result<Option<String>, Error> {
    let sql = "SELECT k.record FROM repos r JOIN claims c ON c.repo = r.id JOIN claim_records k ON k.claim = c.id
        WHERE r.did = ?1 AND c.proof_id = ?2 AND c.verdict = 'verified' LIMIT 1";
    tx.one(sql, params![proof.did, proof.id])
}

impl FromRow for Proof {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            id: row.get("id")?,
            did: row.get("did")?,
            kind: row.get("type")?,
            subject: row.get("subject")?,
            claim_uri: row.get("claim_uri")?,
            account_id: row.get("account_id")?,
            signed_at: row.get("signed_at")?,
            ours: row.get("ours")?,
            state: row.get("state")?,
            checked_at: row.get("checked_at")?,
            failures: row.get("failures")?,
            misses: row.get("misses")?,
            first_miss_at: row.get("first_miss_at")?,
            due_at: row.get("due_at")?,
            alias: row.get("alias")?,
            provider: row.get("provider")?,
            requests: row.get("requests")?,
            validator: row.get("validator")?,
            read_at: row.get("read_at")?,
            miss_reason: row.get("miss_reason")?,
            deadline: row.get("deadline")?,
            renamed: (row.get::<Option<String>>("renamed_to")?.zip(row.get("renamed_uri")?))
                .map(|(subject, claim_uri)| Renamed { subject, claim_uri }),
            revoked_at: row.get("revoked_at")?,
            revoked_for: row.get("revoked_for")?,
            is_restorable: row.get("restorable")?,
        })
    }
}
