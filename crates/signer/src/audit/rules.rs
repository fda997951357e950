//! What the result of one re-check does to its proof and to its service.

use std::time::Duration;

use selfsame_store::{Health, Millis, Proof, ProofState, Revocation, Service, millis};

const MISSES_TO_REVOKE: usize = 3;
/// A service is paused when more than half of this many checks have failed, and at least [`FAILURES_TO_PAUSE`].
const WINDOW: usize = 20;
const FAILURES_TO_PAUSE: usize = 5;
/// The run of good checks that ends a pause.
const RECOVERED: [bool; 3] = [true; 3];
const MINUTE: Millis = 60_000;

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
    },
    Missing,
    /// The address leads to an account other than the one that was signed.
    Moved,
    Throttled {
        wait: Duration,
        whole_service: bool,
    },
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
            Self::Confirmed { .. } => "confirmed",
            Self::Missing => "missing",
            Self::Moved => "moved",
            Self::Throttled { .. } | Self::Unknown => "unreachable",
        }
    }
}

impl Schedule {
    /// The wait until a proof's next check, varied so that those signed together drift apart.
    pub(crate) fn next_check(&self) -> Millis {
        millis(self.interval.mul_f64(0.8 + fastrand::f64() / 5.0))
    }

    pub(super) fn apply(
        &self,
        seen: &Observation,
        proof: &mut Proof,
        service: &mut Service,
        now: Millis,
    ) -> Option<Revocation> {
        if let Observation::Throttled { wait, whole_service } = seen {
            // Backing off too, or one host that always asks for a short wait would take every turn.
            proof.due_at = Some(now + millis(*wait).max(self.back_off(proof)));
            service.not_before = service.not_before.max(if *whole_service { now + millis(*wait) } else { 0 });
            return None;
        }
        self.watch(service, proof, seen, now);
        let (state, wait) = match seen {
            Observation::Confirmed { account_id, .. } => {
                proof.account_id = proof.account_id.take().or(account_id.clone());
                proof.failures = 0;
                proof.misses = 0;
                proof.first_miss_at = None;
                (ProofState::Confirmed, self.next_check())
            }
            Observation::Moved if !service.paused => (ProofState::Moved, self.next_check()),
            Observation::Missing if !service.paused => {
                proof.misses += 1;
                proof.first_miss_at.get_or_insert(now);
                // Deleting the evidence does not clear a claim that was found to be somebody else's.
                let state = if proof.state == ProofState::Moved { ProofState::Moved } else { ProofState::Missing };
                (state, millis(if proof.ours { self.interval.min(self.revoke_after / 2) } else { self.interval }))
            }
            _ => {
                proof.due_at = Some(now + self.back_off(proof));
                return None;
            }
        };
        proof.alias = if let Observation::Confirmed { alias, .. } = seen { alias.clone() } else { None };
        proof.failures += usize::from(state != ProofState::Confirmed);
        proof.state = state;
        proof.checked_at = Some(now);
        proof.due_at = Some(now + wait);
        let long_gone = proof.misses >= MISSES_TO_REVOKE
            && proof.first_miss_at.is_some_and(|first| now - first >= millis(self.revoke_after));
        if state == ProofState::Moved { Some("moved") } else { long_gone.then_some("missing") }.filter(|_| proof.ours)
    }

    /// Counts a check that settled nothing, and gives the wait until the next.
    fn back_off(&self, proof: &mut Proof) -> Millis {
        proof.failures += 1;
        (MINUTE << (proof.failures - 1).min(16)).min(self.next_check())
    }

    /// A proof counts against its service when it first fails, and when it is about to stop being confirmed. One
    /// that has long been gone, or never was there, says nothing new.
    fn watch(&self, service: &mut Service, proof: &Proof, seen: &Observation, now: Millis) {
        let good = matches!(seen, Observation::Confirmed { .. });
        let settles = matches!(seen, Observation::Missing | Observation::Moved) && !service.paused;
        let mut health = service.health();
        if good || proof.state == ProofState::Confirmed && (proof.failures == 0 || settles) {
            health.0.push(good);
            health.0.drain(..health.0.len().saturating_sub(WINDOW));
        }
        let is_failing = health.failed() >= FAILURES_TO_PAUSE && health.failed() > health.confirmed();
        if service.paused && health.0.ends_with(&RECOVERED) {
            service.paused = false;
            health = Health(RECOVERED.into());
        } else if is_failing && service.vouched_until <= now {
            service.paused = true;
        }
        service.set_health(&health);
        if service.paused {
            service.not_before = service.not_before.max(now + MINUTE.min(millis(self.interval)));
        }
    }
}
