//! Taking in what a look saw. One transaction settles with the provider, and moves the proof on.

use selfsame_store::{
    Error, MAX_PROOFS, Millis, ProofState, Queue,
    internal::{Index, Tx, params},
};

use super::{
    Auditor,
    look::{Details, Observation},
    turns::Turn,
};
use crate::{
    carry_out::{carry_out, step_between_turns},
    claimed::{self, Indexed},
    life::{Action, Evidence, Seen, Signature, step},
    provider::{Change, ProviderState, Settlement, is_domain},
    watched::WatchedProof,
};

const AGED_AT_ONCE: usize = 50;

/// What came of a look.
pub(super) struct Concluded {
    /// What was really done.
    pub action: Action,
    pub pause: Option<Change>,
}

impl Auditor {
    /// Settles what a check `used`, and moves its proof on, unless that was signed afresh while it was being checked.
    pub(super) async fn conclude(
        &self,
        turn: &Turn,
        observation: Observation,
        used: Option<Settlement>,
    ) -> Result<Concluded, Error> {
        let auditor = self.clone();
        let turn = turn.clone();
        let work = move |index: &mut Index| {
            let now = index.tx.now();
            let mut provider = ProviderState::lock(index.tx, &turn.provider)?;
            if let Some(used) = used {
                provider.allowance.settle(used, now);
            }
            let concluded = auditor.move_on(index, &turn.proof, &observation, &mut provider)?;
            // Its allowance, its pause and this proof's turn may all have changed.
            provider.wake_by(now);
            provider.save(index.tx)?;
            if concluded.action == Action::Forget {
                provider.forget_if_unused(index.tx)?;
            }
            Ok(concluded)
        };
        self.store.write_index_later(work).await
    }

    /// Has lookups stop calling long-unread proofs confirmed, even where a pause or a rest keeps checks from being
    /// made. Says whether there were any.
    pub(super) async fn age_unread(&self) -> Result<bool, Error> {
        let sql = "SELECT * FROM proofs WHERE stale_at <= ?1 ORDER BY stale_at LIMIT ?2";
        let overdue = move |tx: &mut Tx| tx.all::<WatchedProof>(sql, params![tx.now(), AGED_AT_ONCE]);
        if self.store.read(overdue).await?.is_empty() {
            return Ok(false);
        }
        let schedule = self.schedule;
        let work = move |index: &mut Index| {
            for proof in overdue(index.tx)? {
                step_between_turns(index, &proof, Seen::Nothing, &schedule)?;
            }
            Ok(true)
        };
        self.store.write_index_later(work).await
    }

    fn move_on(
        &self,
        index: &mut Index,
        checked: &WatchedProof,
        observation: &Observation,
        provider: &mut ProviderState,
    ) -> Result<Concluded, Error> {
        let has_say = self.has_say(checked, &provider.name);
        let pause = provider.watch(checked, observation.seen, has_say, &self.schedule, index.tx.now());
        let evidence = Evidence {
            is_paused: provider.paused,
            has_witness: observation.has_witness,
            vouched_until: provider.vouched_until,
            is_repo_unread: observation.is_repo_unread,
        };
        let action = match WatchedProof::load(index.tx, &checked.id)? {
            Some(before) if before.signed_at == checked.signed_at => {
                let seen = as_things_stand(index.tx, &before, observation.seen)?;
                let step = step(&before.life, seen, evidence, self.schedule.periods(), observation.at);
                let mut proof = before.clone();
                take_details(&mut proof, observation, step.seen);
                proof.due_at = Some(spread_audits(index, &proof, step.look_at)?);
                carry_out(index, &before, proof, step, &self.schedule)?
            }
            // Its account has been deleted meanwhile, but a finding against it still counts.
            None if evidence.weigh(observation.seen) == Seen::AnotherOwner => {
                index.note_check(checked.key(), ProofState::Moved).map(|()| Action::None)?
            }
            _ => Action::None,
        };
        Ok(Concluded { action, pause })
    }

    /// Whether a failure of this proof counts towards a pause. Anybody can make many keys and put their proofs in one
    /// gist, so at a service only its own accounts count.
    fn has_say(&self, proof: &WatchedProof, provider: &str) -> bool {
        self.recipe_of(proof).is_some_and(|recipe| is_domain(provider) || recipe.has_one_operator())
    }
}

/// What a look counts as, given what the database knows by the time that it ends.
fn as_things_stand(tx: &mut Tx, proof: &WatchedProof, seen: Seen) -> Result<Seen, Error> {
    let retractions = "SELECT 1 FROM jobs WHERE queue = ?1 AND owner = ?2 LIMIT 1";
    Ok(match seen {
        // Its owner may have retracted it. The next check will know.
        Seen::Proof
            if proof.life.signature == Signature::Suspended
                && tx.exists(retractions, params![Queue::Retractions.as_str(), proof.did])? =>
        {
            Seen::Unread { wait: 0 }
        }
        Seen::ClaimGone if claimed::ask_index(tx, proof)? == Indexed::Claim => Seen::Nothing,
        seen => seen,
    })
}

/// Keeps what the check learned beside its result.
fn take_details(proof: &mut WatchedProof, observation: &Observation, seen: Seen) {
    let Observation { details, requests, at, .. } = observation;
    match seen {
        Seen::ClaimGone | Seen::Nothing => {}
        // A check that was cut short needs at least what it had.
        Seen::Unread { wait: 1.. } => proof.requests = proof.requests.max(*requests),
        Seen::Unread { .. } => {
            proof.requests = *requests;
            proof.validator = None;
        }
        Seen::Proof | Seen::Missing | Seen::AnotherOwner | Seen::KeyRevoked => {
            proof.requests = *requests;
            take_reading(proof, details.clone(), *at);
        }
    }
}

fn take_reading(proof: &mut WatchedProof, details: Details, at: Millis) {
    proof.last_check.at = Some(at);
    proof.miss_reason = None;
    proof.renamed = None;
    match details {
        Details::Read { account_id, alias, profile_url, validator } => {
            let check = &mut proof.last_check;
            check.account_id = check.account_id.take().or(account_id);
            check.alias = alias;
            check.profile_url = profile_url;
            proof.validator = validator;
            proof.read_at = at;
        }
        Details::Miss(reason) => proof.miss_reason = Some(reason),
        Details::Renamed(renamed) => proof.renamed = Some(renamed),
        Details::None => {}
    }
}

/// An account with more proofs to audit than the cap gets no more audits, so each of them waits longer.
fn spread_audits(index: &mut Index, proof: &WatchedProof, look_at: Millis) -> Result<Millis, Error> {
    if proof.signed_at.is_some() {
        return Ok(look_at);
    }
    let audited = index.audited_count(&proof.did)?.max(MAX_PROOFS);
    let now = index.tx.now();
    Ok(now + (look_at - now) * audited as Millis / MAX_PROOFS as Millis)
}
