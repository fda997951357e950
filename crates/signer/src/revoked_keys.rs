//! A key's revocation is signed by the key itself, so it counts whichever check comes across it.
//!
//! It is remembered, since the place that had it may be out of reach later, and a thief's proof never leads there.
//! Anybody can make revoked keys, so only those that we have a proof of are remembered.

use selfsame_proofs::Report;
use selfsame_store::{
    Error, Store,
    internal::{Index, Tx, params, short_hash},
};

use crate::{
    Signer,
    carry_out::{report_action, step_between_turns},
    life::{Schedule, Seen},
    watched::WatchedProof,
};

const KIND: &str = "pgp";

impl Signer {
    /// Ends every claim to an OpenPGP key that this check found revoked.
    #[doc(hidden)]
    pub async fn heed_revoked_keys(&self, report: &Report) -> Result<(), Error> {
        for fingerprint in &report.revoked_keys {
            end_claims(&self.0.store, fingerprint, self.0.schedule).await?;
        }
        Ok(())
    }
}

/// Whether the subject of a claim is a key that some check has found revoked.
pub(crate) async fn is_revoked(store: &Store, kind: &str, subject: &str) -> Result<bool, Error> {
    Ok(kind == KIND && store.fact(&fact_for(subject)).await?.is_some())
}

/// Ends the proofs of a key that has revoked itself, unless that has been done.
pub(crate) async fn end_claims(store: &Store, subject: &str, schedule: Schedule) -> Result<(), Error> {
    if is_revoked(store, KIND, subject).await? {
        return Ok(());
    }
    let sql = "SELECT * FROM proofs WHERE type = ?1 AND lower(replace(subject, ' ', '')) = ?2";
    let fingerprint = fingerprint_of(subject);
    let proofs = move |tx: &mut Tx| tx.all::<WatchedProof>(sql, params![KIND, fingerprint]);
    let known = store.read(proofs).await?;
    if known.is_empty() {
        return Ok(());
    }
    // Should this be cut short, the fact ends each of them at its next turn.
    store.set_fact(&fact_for(subject), String::new()).await?;
    for proof in known {
        let id = proof.id.clone();
        let end = move |index: &mut Index| {
            let current = WatchedProof::load(index.tx, &id)?;
            current.map(|proof| step_between_turns(index, &proof, Seen::KeyRevoked, &schedule)).transpose()
        };
        if let Some(action) = store.write_index_later(end).await? {
            report_action(&proof, action);
        }
    }
    Ok(())
}

/// Other signers write a fingerprint in capitals, or in groups.
fn fingerprint_of(subject: &str) -> String {
    subject.replace(' ', "").to_lowercase()
}

fn fact_for(subject: &str) -> String {
    format!("revoked-key {}", short_hash(&[&fingerprint_of(subject)]))
}
