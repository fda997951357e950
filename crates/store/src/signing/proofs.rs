//! Reading the proofs that we keep checking: those that we signed, and those of other signers' claims.

use crate::{
    clock::Millis,
    db::{Bulk, FromRow, Row, Tx, params},
    error::Error,
    model::proof::ProofState,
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
        self.read(move |tx| record_on(tx, &proof.did, &proof.id)).await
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

pub(crate) fn load(tx: &mut Tx, id: &str) -> Result<Option<Proof>, Error> {
    tx.one(BY_ID, params![id])
}

/// The record of a verified claim that rests on the proof.
pub fn record_on(tx: &mut Tx, did: &str, proof_id: &str) -> Result<Option<String>, Error> {
    let sql = "SELECT k.record FROM repos r JOIN claims c ON c.repo = r.id JOIN claim_records k ON k.claim = c.id
        WHERE r.did = ?1 AND c.proof_id = ?2 AND c.verdict = 'verified' LIMIT 1";
    tx.one(sql, params![did, proof_id])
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
        })
    }
}
