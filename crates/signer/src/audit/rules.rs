//! What the result of one check does to its proof.

use std::time::Duration;

use selfsame_store::{Consequence, Millis, Proof, ProofState, ProviderState, Renamed, millis, reason};

const MISSES_TO_REVOKE: usize = 3;
const MINUTE: Millis = 60_000;
/// For how long after a revocation for being missing a proof is still looked for.
#[doc(hidden)]
pub const SECOND_CHANCE: Millis = 30 * 86_400_000;

/// How often proofs are checked, and how long one may be missing.
#[derive(Debug, Clone, Copy)]
pub struct Schedule {
    pub interval: Duration,
    pub revoke_after: Duration,
}

/// What one check saw.
#[derive(Debug, Clone)]
pub(super) enum Observation {
    Confirmed {
        account_id: Option<String>,
        alias: Option<String>,
        validator: Option<String>,
    },
    /// The host says that what was confirmed has not changed.
    Unchanged,
    Missing {
        reason: String,
        /// Whether an outage has been ruled out.
        is_sure: bool,
    },
    /// The address leads to a name or an account other than the one that was signed.
    Moved(Option<Renamed>),
    Throttled(Duration),
    Unknown,
}

impl Default for Schedule {
    fn default() -> Self {
        Self { interval: Duration::from_secs(24 * 3600), revoke_after: Duration::from_secs(48 * 3600) }
    }
}

impl Observation {
    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Confirmed { .. } | Self::Unchanged => "confirmed",
            Self::Missing { .. } => "missing",
            Self::Moved(_) => "moved",
            Self::Throttled(_) | Self::Unknown => "unreachable",
        }
    }

    pub(super) fn is_good(&self) -> bool {
        matches!(self, Self::Confirmed { .. } | Self::Unchanged)
    }
}

impl Schedule {
    /// The wait until a proof's next check, varied so that those signed together drift apart.
    pub(crate) fn next_check(&self) -> Millis {
        millis(self.interval.mul_f64(0.8 + fastrand::f64() / 5.0))
    }

    /// Whether one more miss would revoke the proof.
    pub(super) fn is_last_miss(&self, proof: &Proof, now: Millis) -> bool {
        let is_long_gone = proof.first_miss_at.is_some_and(|first| now - first >= millis(self.revoke_after));
        proof.ours && proof.misses + 1 >= MISSES_TO_REVOKE && is_long_gone
    }

    /// `is_audited` says whether another signer's claim rests on the proof.
    pub(super) fn apply(
        &self,
        seen: &Observation,
        proof: &mut Proof,
        provider: &ProviderState,
        is_audited: bool,
        now: Millis,
    ) -> Consequence {
        // The last look is due as the time ends, and may be late, or have to be tried again.
        let second_chance_end = proof.revoked_at.map_or(0, |at| at + SECOND_CHANCE);
        proof.is_restorable &= now <= second_chance_end + 3 * millis(self.interval);
        let consequence = match seen {
            Observation::Confirmed { account_id, alias, validator } => {
                let is_same_account = proof.account_id.is_none() || proof.account_id == *account_id;
                proof.account_id = proof.account_id.take().or(account_id.clone());
                proof.alias.clone_from(alias);
                // Only a whole reading can lift a revocation.
                proof.validator = validator.clone().filter(|_| !proof.is_restorable);
                proof.read_at = now;
                self.confirm(proof, now);
                if proof.is_restorable && is_same_account {
                    return Consequence::Restore;
                }
                Consequence::None
            }
            Observation::Unchanged => {
                self.confirm(proof, now);
                Consequence::None
            }
            Observation::Moved(renamed) if !provider.paused => self.find_moved(proof, renamed, now),
            Observation::Missing { reason, is_sure } if !provider.paused => {
                let is_vouched = proof.first_miss_at.is_some_and(|first| provider.vouched_until > first);
                self.miss(proof, reason, *is_sure || is_vouched, now)
            }
            Observation::Throttled(wait) => {
                // Backing off too, or one host that always asks for a short wait would take every turn.
                proof.due_at = Some(now + millis(*wait).max(self.back_off(proof)));
                return Consequence::None;
            }
            _ => {
                proof.validator = None;
                proof.due_at = Some(now + self.back_off(proof));
                Consequence::None
            }
        };
        // A last look that could not tell ends nothing.
        let is_retried = now >= second_chance_end && proof.checked_at != Some(now);
        if proof.is_restorable && consequence == Consequence::None && !is_retried {
            self.wait_for_return(proof, second_chance_end, is_audited, now);
        }
        consequence
    }

    fn confirm(&self, proof: &mut Proof, now: Millis) {
        proof.state = ProofState::Confirmed;
        proof.checked_at = Some(now);
        proof.due_at = Some(now + self.next_check());
        proof.failures = 0;
        proof.misses = 0;
        proof.first_miss_at = None;
        proof.miss_reason = None;
        proof.deadline = None;
        proof.renamed = None;
    }

    fn find_moved(&self, proof: &mut Proof, renamed: &Option<Renamed>, now: Millis) -> Consequence {
        fail(proof, ProofState::Moved, now);
        proof.renamed.clone_from(renamed);
        proof.due_at = Some(now + self.next_check());
        if proof.ours || proof.is_restorable { Consequence::Revoke(reason::MOVED) } else { Consequence::None }
    }

    fn miss(&self, proof: &mut Proof, saw: &str, is_sure: bool, now: Millis) -> Consequence {
        let is_last = self.is_last_miss(proof, now);
        // Deleting the evidence does not clear a claim that was found to be somebody else's.
        fail(proof, if proof.state == ProofState::Moved { ProofState::Moved } else { ProofState::Missing }, now);
        proof.renamed = None;
        proof.misses += 1;
        proof.miss_reason = Some(saw.into());
        let first_miss_at = *proof.first_miss_at.get_or_insert(now);
        if !proof.ours {
            proof.due_at = Some(now + millis(self.interval));
            return Consequence::None;
        }
        let wait = millis(self.interval.min(self.revoke_after / 2));
        let misses_left = MISSES_TO_REVOKE.saturating_sub(proof.misses) as Millis;
        let deadline = (first_miss_at + millis(self.revoke_after)).max(now + wait * misses_left);
        proof.deadline = Some(deadline);
        proof.due_at = Some(if is_last { now + wait } else { deadline.min(now + wait) });
        if is_last && is_sure { Consequence::Revoke(reason::MISSING) } else { Consequence::None }
    }

    /// The longer a revoked proof has been gone, the less often it is looked for.
    fn wait_for_return(&self, proof: &mut Proof, end: Millis, is_audited: bool, now: Millis) {
        proof.is_restorable = now < end;
        if proof.is_restorable && !is_audited {
            let revoked_for = now - (end - SECOND_CHANCE);
            proof.due_at = Some(end.min(now + millis(self.interval).max(revoked_for / 3)));
        }
    }

    /// Counts a check that settled nothing, and gives the wait until the next.
    fn back_off(&self, proof: &mut Proof) -> Millis {
        proof.failures += 1;
        (MINUTE << (proof.failures - 1).min(16)).min(self.next_check())
    }
}

fn fail(proof: &mut Proof, state: ProofState, now: Millis) {
    proof.state = state;
    proof.checked_at = Some(now);
    proof.failures += 1;
    proof.alias = None;
    proof.validator = None;
}
