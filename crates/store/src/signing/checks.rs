//! Taking in what a check found.

use super::{
    history::{self, Happening},
    ledger::{self, Revocation},
    proofs::{self, MAX_PROOFS, Proof},
    providers::{self, ProviderState},
};
use crate::{
    clock::Millis,
    db::{Tx, params},
    error::Error,
    index::{batch::Index, reads::parse_did},
    model::{allowance::Settlement, event::Event, proof::ProofState},
    store::Store,
};

/// What a check does to our attestations of its proof.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Consequence {
    None,
    Revoke(Revocation),
    /// Lift a revocation that was only for the proof's being missing.
    Restore,
}

/// What came of a check.
#[doc(hidden)]
#[derive(Debug, Clone, Copy)]
pub struct Concluded<T> {
    /// What was really done.
    pub consequence: Consequence,
    pub value: T,
}

#[doc(hidden)]
impl Store {
    /// Settles what a check used, and lets `decide` update its proof and its provider. That is left out, and `None`
    /// returned, if the proof was signed afresh while it was being checked.
    pub async fn conclude_turn<T: Send + 'static>(
        &self,
        checked: &Proof,
        provider: &str,
        used: Option<Settlement>,
        decide: impl Fn(&mut Proof, &mut ProviderState, Millis) -> (Consequence, T) + Send + 'static,
    ) -> Result<Option<Concluded<T>>, Error> {
        let checked = checked.clone();
        let name = provider.to_owned();
        self.write_index_later(move |index| {
            let now = index.tx.now();
            let mut provider = providers::lock(index.tx, &name)?;
            if let Some(used) = used {
                provider.allowance.settle(used, now);
            }
            // If the account has been deleted meanwhile its proof is gone, but a finding against it still counts.
            let held = proofs::load(index.tx, &checked.id)?;
            let before = held.as_ref().unwrap_or(&checked);
            let mut concluded = None;
            if before.signed_at == checked.signed_at {
                let mut proof = before.clone();
                let (consequence, value) = decide(&mut proof, &mut provider, now);
                spread_audits(index.tx, &mut proof)?;
                if held.is_some() {
                    note_history(index.tx, before, &proof)?;
                }
                concluded = Some(Concluded { consequence: record(index, before, &proof, consequence)?, value });
            }
            // Its allowance, its pause and this proof's turn may all have changed.
            provider.wake_by(now);
            providers::save(index.tx, &provider)?;
            Ok(concluded)
        })
        .await
    }

    /// Up to `most` other proofs of a type at a provider, that were confirmed lately.
    pub async fn confirmed_at(&self, provider: &str, kind: &str, most: usize) -> Result<Vec<Proof>, Error> {
        let sql = "SELECT * FROM (
                SELECT * FROM proofs WHERE provider = ?1 AND line = ?2 ORDER BY turn_at DESC LIMIT 200
            ) AS latest WHERE type = ?3 AND state = 'confirmed' AND failures = 0 ORDER BY checked_at DESC LIMIT ?4";
        let provider = provider.to_owned();
        let kind = kind.to_owned();
        self.read(move |tx| {
            let mut found = Vec::new();
            for line in [proofs::Line::Rechecks, proofs::Line::Audits] {
                found.extend(tx.all(sql, params![provider, line as usize, kind, most - found.len()])?);
            }
            Ok(found)
        })
        .await
    }
}

fn record(index: &mut Index, before: &Proof, proof: &Proof, consequence: Consequence) -> Result<Consequence, Error> {
    proofs::save(index.tx, proof)?;
    if proof.last_check() != before.last_check() {
        index.apply([(&parse_did(&proof.did)?, Event::Checked(proof.key(), proof.state))])?;
    }
    let is_done = match consequence {
        Consequence::None => false,
        Consequence::Revoke(reason) => ledger::revoke(index.tx, &proof.id, reason)? > 0,
        Consequence::Restore => ledger::restore(index.tx, proof)?,
    };
    Ok(if is_done { consequence } else { Consequence::None })
}

/// An account with more proofs to audit than the cap gets no more audits, so each of them waits longer.
fn spread_audits(tx: &mut Tx, proof: &mut Proof) -> Result<(), Error> {
    if proof.signed_at.is_none() {
        let audited = proofs::audited_count(tx, &proof.did)?.max(MAX_PROOFS);
        let now = tx.now();
        proof.due_at = proof.due_at.map(|due_at| now + (due_at - now) * audited as Millis / MAX_PROOFS as Millis);
    }
    Ok(())
}

/// The ledger notes what happens to our own attestations.
fn note_history(tx: &mut Tx, before: &Proof, proof: &Proof) -> Result<(), Error> {
    let happening = match (before.state, proof.state) {
        _ if proof.revoked_at.is_some() => return Ok(()),
        (ProofState::Confirmed | ProofState::Unchecked, ProofState::Missing) => {
            Happening::Missed { deadline: proof.deadline }
        }
        (ProofState::Missing | ProofState::Moved, ProofState::Confirmed) => Happening::Found,
        (ProofState::Confirmed | ProofState::Missing, ProofState::Moved) if !proof.ours => Happening::NotTheirs,
        _ => return Ok(()),
    };
    history::note(tx, &proof.did, &proof.id, &happening)
}
