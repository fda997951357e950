//! When so many accounts' checks fail at a provider that the fault is probably not theirs.

use selfsame_store::{Millis, millis};

use super::{
    health::Voter,
    state::{ProviderState, is_domain},
};
use crate::{
    life::{Schedule, Seen, State},
    watched::WatchedProof,
};

/// A pause takes failures from this many accounts, and from most of those that were checked lately.
const ACCOUNTS_TO_PAUSE: usize = 5;
/// This many good checks in a row end it. They can be of one account, since a small signer may have no other there.
const CHECKS_TO_RESUME: usize = 3;
/// The time between checks while it lasts.
const PAUSED_PACE: Millis = 60_000;
/// Small servers close for good, and no operator can watch them all. After this long, a domain's failures are taken
/// to be real, for as long again.
const LONGEST_DOMAIN_PAUSE: Millis = 7 * 86_400_000;

#[derive(Debug, Clone, Copy)]
pub(crate) enum Change {
    Paused,
    Resumed,
}

impl ProviderState {
    /// Takes in one check, before its proof does. A failure counts only if the proof `has_say`.
    pub(crate) fn watch(
        &mut self,
        proof: &WatchedProof,
        seen: Seen,
        has_say: bool,
        schedule: &Schedule,
        now: Millis,
    ) -> Option<Change> {
        let was_paused = self.paused;
        let is_good = seen == Seen::Proof;
        if was_paused && is_good {
            self.health.add(Voter::of(proof), true);
        } else if is_good || has_say && self.is_new_failure(proof, seen) {
            self.health.note(Voter::of(proof), is_good);
        }
        let failed = self.health.failed();
        if was_paused && self.health.good_run() >= CHECKS_TO_RESUME {
            self.paused = false;
            self.health.keep_latest(CHECKS_TO_RESUME);
        } else if was_paused && is_domain(&self.name) && now - self.paused_at >= LONGEST_DOMAIN_PAUSE {
            self.paused = false;
            self.health.keep_latest(0);
            self.vouched_until = now + LONGEST_DOMAIN_PAUSE;
        } else if !was_paused && failed >= ACCOUNTS_TO_PAUSE && failed > self.health.confirmed() {
            self.paused = self.vouched_until <= now;
            self.paused_at = now;
        }
        self.not_before = if self.paused { now + PAUSED_PACE.min(millis(schedule.interval)) } else { 0 };
        (self.paused != was_paused).then_some(if self.paused { Change::Paused } else { Change::Resumed })
    }

    /// A proof counts against its provider when it first fails, and when it is about to stop being confirmed. One that
    /// has long been gone, or never was there, says nothing new.
    fn is_new_failure(&self, proof: &WatchedProof, seen: Seen) -> bool {
        let life = &proof.life;
        let is_news = match seen {
            Seen::Missing | Seen::AnotherOwner => life.failures == 0 || !self.paused,
            Seen::Unread { wait: 0 } => life.failures == 0,
            _ => false,
        };
        is_news && life.was_confirmed && !matches!(life.state.underlying(), State::Missing { .. })
    }
}
