//! Storing a step of a proof's life: in its row, the ledger, its account's history and the index.

use selfsame_store::{Error, Happening, ProofState, internal::Index, reason};

use crate::{
    life::{Action, End, Evidence, Life, Schedule, Seen, Signature, State, Step, step},
    watched::WatchedProof,
};

/// `proof` is `before` with whatever else its check has learned. Says what was really done.
pub(crate) fn carry_out(
    index: &mut Index,
    before: &WatchedProof,
    mut proof: WatchedProof,
    step: Step,
    schedule: &Schedule,
) -> Result<Action, Error> {
    if step.action == Action::Forget {
        index.revoke(&before.id, reason::ABANDONED)?;
        index.forget_proof(before.key())?;
        return Ok(Action::Forget);
    }
    note_history(index, before, &step.life)?;
    take_life(&mut proof, step.life);
    proof.is_held = step.lacks_witness && proof.life.signature == Signature::Stands;
    let action = act(index, &mut proof, step.action)?;
    proof.save(index.tx, schedule)?;
    tell_index(index, before, &proof, step.seen)?;
    Ok(action)
}

/// Moves a proof on by something that was learned outside its own turn. Its next turn stays as it is.
pub(crate) fn step_between_turns(
    index: &mut Index,
    proof: &WatchedProof,
    seen: Seen,
    schedule: &Schedule,
) -> Result<Action, Error> {
    let evidence = Evidence { is_repo_unread: true, ..Evidence::default() };
    let step = step(&proof.life, seen, evidence, schedule.periods(), index.tx.now());
    carry_out(index, proof, proof.clone(), step, schedule)
}

fn take_life(proof: &mut WatchedProof, life: Life) {
    (proof.last_check.state, proof.last_check.grace) = life.shown();
    if life.is_unlisted() {
        proof.last_check.alias = None;
    }
    match life.state.underlying() {
        State::Missing { since, count, .. } => (proof.misses, proof.first_miss_at) = (*count, Some(*since)),
        State::Confirmed => (proof.misses, proof.first_miss_at) = (0, None),
        _ => {}
    }
    // Only a whole reading ends a state that lookups can tell from confirmed.
    if !matches!(life.state, State::Confirmed | State::Unread { .. }) {
        proof.validator = None;
    }
    proof.life = life;
}

/// Says what was really done.
fn act(index: &mut Index, proof: &mut WatchedProof, action: Action) -> Result<Action, Error> {
    match action {
        Action::Revoke(reason) if index.revoke(&proof.id, reason)? == 0 => return Ok(Action::None),
        Action::Restore if !index.restore(&proof.did, &proof.id)? => {
            proof.life.signature = Signature::Withdrawn;
            return Ok(Action::None);
        }
        Action::GiveUp => index.end_second_chance(&proof.id)?,
        _ => {}
    }
    Ok(action)
}

/// A finding is made or cleared only by what a check has just seen, and never by a state that lasts.
fn tell_index(index: &mut Index, before: &WatchedProof, proof: &WatchedProof, seen: Seen) -> Result<(), Error> {
    if proof.last_check == before.last_check {
        return Ok(());
    }
    let found = match (seen, proof.last_check.state) {
        (Seen::Proof, state @ ProofState::Confirmed) | (Seen::AnotherOwner, state @ ProofState::Moved) => state,
        _ => ProofState::Unchecked,
    };
    index.note_check(proof.key(), found)
}

/// The ledger notes what happens to our own attestations.
fn note_history(index: &mut Index, before: &WatchedProof, after: &Life) -> Result<(), Error> {
    let is_ours = match before.life.signature {
        Signature::Stands => true,
        Signature::None => false,
        Signature::Suspended | Signature::Withdrawn => return Ok(()),
    };
    let is_newly_unlisted = !is_ours && after.is_unlisted() && !before.life.is_unlisted();
    let happening = match (before.life.state.underlying(), after.state.underlying()) {
        (State::Missing { .. } | State::Stale { .. }, State::Confirmed) => Happening::Found,
        (_, State::Confirmed) if !is_ours && before.life.is_unlisted() => Happening::Found,
        (_, State::Lapsed { why, .. }) if is_newly_unlisted => Happening::Unlisted { reason: why.reason().into() },
        (_, State::Ended { why: why @ End::KeyRevoked }) if is_newly_unlisted => {
            Happening::Unlisted { reason: why.reason().into() }
        }
        _ if is_newly_unlisted && before.last_check.at.is_some() => Happening::NotTheirs,
        (State::Missing { .. }, State::Missing { .. }) | (State::Stale { .. }, State::Stale { .. }) => return Ok(()),
        (_, State::Missing { deadline, .. }) => Happening::Missed { deadline: is_ours.then_some(*deadline) },
        (_, State::Stale { deadline, .. }) => Happening::Unread { deadline: is_ours.then_some(*deadline) },
        _ => return Ok(()),
    };
    index.note(&before.did, &before.id, &happening)
}

/// Logs and counts an action, once it is committed.
pub(crate) fn report_action(proof: &WatchedProof, action: Action) {
    let WatchedProof { did, kind: service, subject, life, .. } = proof;
    match action {
        Action::Revoke(reason) => {
            tracing::info!(did, service, subject, reason, "revoked an attestation");
            metrics::counter!("selfsame_revocations_total", "reason" => reason).increment(1);
        }
        // Its name is being erased, so it is not logged.
        Action::Forget if life.signature.is_kept() => {
            tracing::info!(did, service, reason = reason::ABANDONED, "revoked an attestation");
            metrics::counter!("selfsame_revocations_total", "reason" => reason::ABANDONED).increment(1);
        }
        Action::Restore => {
            tracing::info!(did, service, subject, "restored an attestation, since its proof is back");
            metrics::counter!("selfsame_restorations_total").increment(1);
        }
        Action::Forget | Action::GiveUp | Action::None => {}
    }
}
