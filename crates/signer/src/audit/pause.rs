//! When so many accounts' checks fail at a provider that the fault is probably not theirs.

use std::time::Duration;

use selfsame_store::{Millis, Proof, ProofState, ProviderState, is_domain, millis};

use super::rules::Observation;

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
pub(super) enum Change {
    Paused,
    Resumed,
}

/// Takes in one check, before its proof does.
pub(super) fn watch(
    provider: &mut ProviderState,
    proof: &Proof,
    seen: &Observation,
    interval: Duration,
    now: Millis,
) -> Option<Change> {
    let was_paused = provider.paused;
    if was_paused && seen.is_good() {
        provider.health.add(&proof.did, true);
    } else if seen.is_good() || is_new_failure(proof, seen, was_paused) {
        provider.health.note(&proof.did, seen.is_good());
    }
    let failed = provider.health.failed();
    if was_paused && provider.health.good_run() >= CHECKS_TO_RESUME {
        provider.paused = false;
        provider.health.keep_latest(CHECKS_TO_RESUME);
    } else if was_paused && is_domain(&provider.name) && now - provider.paused_at >= LONGEST_DOMAIN_PAUSE {
        provider.paused = false;
        provider.health.keep_latest(0);
        provider.vouched_until = now + LONGEST_DOMAIN_PAUSE;
    } else if !was_paused && failed >= ACCOUNTS_TO_PAUSE && failed > provider.health.confirmed() {
        provider.paused = provider.vouched_until <= now;
        provider.paused_at = now;
    }
    provider.not_before = if provider.paused { now + PAUSED_PACE.min(millis(interval)) } else { 0 };
    (provider.paused != was_paused).then_some(if provider.paused { Change::Paused } else { Change::Resumed })
}

/// A proof counts against its provider when it first fails, and when it is about to stop being confirmed. One that
/// has long been gone, or never was there, says nothing new.
fn is_new_failure(proof: &Proof, seen: &Observation, is_paused: bool) -> bool {
    let is_news = match seen {
        Observation::Missing { .. } | Observation::Moved(_) => proof.failures == 0 || !is_paused,
        Observation::Unknown => proof.failures == 0,
        _ => false,
    };
    is_news && proof.state == ProofState::Confirmed
}
