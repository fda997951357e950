//! Checking proofs again on a schedule, within each service's limits.

mod rules;

use std::{collections::HashMap, time::Duration};

use selfsame_claims::Claim;
use selfsame_net::Did;
use selfsame_proofs::{Check, Checker, Outcome, Recipe, Report};
use selfsame_store::{Error, Millis, Proof, ProofState, Store};
use tokio::task::JoinSet;

use rules::Observation;
pub use rules::Schedule;

const TICK: Millis = 350;
/// How many checks a service that has been left alone gets without a wait.
const BURST: i64 = 8;
const PARALLEL_PER_SERVICE: usize = 16;

/// Re-checks the proofs in our ledger, and audits those of other signers' claims.
#[derive(Clone)]
pub struct Auditor {
    store: Store,
    checker: Checker,
    schedule: Schedule,
}

impl Auditor {
    pub fn new(store: Store, checker: Checker, schedule: Schedule) -> Self {
        Self { store, checker, schedule }
    }

    /// Checks proofs as they come due, for ever.
    pub async fn run(&self) {
        let mut checks = JoinSet::new();
        let mut running = HashMap::new();
        loop {
            while let Some(done) = checks.try_join_next_with_id() {
                running.remove(&done.map_or_else(|error| error.id(), |(id, ())| id));
            }
            let room = |kind: &str| {
                PARALLEL_PER_SERVICE.saturating_sub(running.values().filter(|other| *other == kind).count())
            };
            let due = self.take_due(room).await.inspect_err(|error| tracing::debug!("no proofs can be taken: {error}"));
            for proof in due.unwrap_or_default() {
                let auditor = self.clone();
                let kind = proof.kind.clone();
                let check = async move {
                    auditor
                        .check(&proof)
                        .await
                        .unwrap_or_else(|error| tracing::error!("a check could not be recorded: {error}"))
                };
                running.insert(checks.spawn(check).id(), kind);
            }
            tokio::time::sleep(Duration::from_millis(TICK.unsigned_abs())).await;
        }
    }

    /// Checks what is due at this moment and the services' limits allow. Returns how many that was.
    pub async fn check_due(&self) -> Result<usize, Error> {
        let mut count = 0;
        while let due @ [_, ..] = self.take_due(|_| 1).await?.as_slice() {
            futures::future::try_join_all(due.iter().map(|proof| self.check(proof))).await?;
            count += due.len();
        }
        Ok(count)
    }

    async fn take_due(&self, room: impl Fn(&str) -> usize) -> Result<Vec<Proof>, Error> {
        let catalog = self.checker.catalog();
        let kinds =
            catalog.iter().filter(|recipe| self.checker.lacking(recipe).is_none()).map(|recipe| recipe.kind.clone());
        let mut due = Vec::new();
        for recipe in self.store.services_due(kinds.collect()).await?.iter().filter_map(|kind| catalog.get(kind)) {
            // Half of the service's allowance is left for people who are linking.
            let spacing = (2 * 3_600_000 / i64::from(self.checker.checks_per_hour(recipe))).max(1);
            for _ in 0..room(&recipe.kind).min(1 + (TICK / spacing) as usize) {
                let Some(proof) = self.store.take_proof(&recipe.kind, spacing, BURST).await? else { break };
                due.push(proof);
            }
        }
        Ok(due)
    }

    async fn check(&self, proof: &Proof) -> Result<(), Error> {
        let (Ok(did), Some(recipe)) = (proof.did.parse::<Did>(), self.checker.catalog().get(&proof.kind)) else {
            return Ok(());
        };
        let account = match &proof.account_id {
            Some(id) => Some(id.clone()),
            None => {
                self.store.record_on(proof).await?.and_then(|record| Claim::from_json(&record).ok()?.identity.account)
            }
        };
        let check =
            || self.checker.check(Check::again(&proof.claim_uri, &did, &proof.kind).following(account.as_deref()));
        let mut report = check().await;
        // This finding takes effect at once, so one reply is not enough for it.
        if matches!(self.observe(recipe, proof, &report), Observation::Moved) && proof.state != ProofState::Moved {
            report = check().await;
        }
        let seen = self.observe(recipe, proof, &report);
        let schedule = self.schedule;
        let service = proof.kind.clone();
        metrics::counter!("selfsame_rechecks_total", "service" => service.clone(), "outcome" => seen.name())
            .increment(1);
        let effects = self.store.conclude_check(proof, move |proof, service, now| {
            let was_paused = service.paused;
            let revocation = schedule.apply(&seen, proof, service, now);
            (revocation, (revocation, was_paused, service.paused))
        });
        let Some((revocation, was_paused, paused)) = effects.await? else { return Ok(()) };
        if let Some(reason) = revocation {
            tracing::info!(%did, service, subject = proof.subject, reason, "revoked an attestation");
            metrics::counter!("selfsame_revocations_total", "reason" => reason).increment(1);
        }
        match (was_paused, paused) {
            (false, true) => tracing::warn!(
                service,
                latest = report.hint,
                "re-checks are paused: most are failing, so the service has probably changed. \
                If the failures are real, run: selfsame resume {service}"
            ),
            (true, false) => tracing::info!(service, "re-checks have resumed"),
            _ => {}
        }
        Ok(())
    }

    fn observe(&self, recipe: &Recipe, proof: &Proof, report: &Report) -> Observation {
        let account_id = report.seen.as_ref().and_then(|seen| seen.account_id.clone());
        let other_id = proof.account_id.as_ref().zip(account_id.as_ref()).is_some_and(|(signed, seen)| signed != seen);
        let catalog = self.checker.catalog();
        let other_name = catalog.is_another_account(&proof.kind, &proof.subject, &proof.claim_uri, report);
        match (report.outcome, report.retry_after) {
            (Outcome::Unreachable, Some(wait)) => {
                Observation::Throttled { wait, whole_service: recipe.has_one_operator() }
            }
            (Outcome::Unreachable | Outcome::Unsupported, _) => Observation::Unknown,
            // The handle's own domain has not vouched for it this time, which a bad day there would also explain.
            _ if other_name
                && account_id.is_some()
                && proof.account_id == account_id
                && keeps_its_name(proof, report) =>
            {
                Observation::Missing
            }
            _ if other_id || other_name => Observation::Moved,
            (Outcome::Missing, _) => Observation::Missing,
            (Outcome::Confirmed, _) => {
                let alias = catalog.confirmed_alias(&proof.kind, &proof.subject, &proof.claim_uri, report);
                Observation::Confirmed {
                    account_id,
                    alias: alias.or(proof.alias.clone().filter(|_| report.unresolved)),
                }
            }
        }
    }
}

/// Whether a subject of the form `name@host` differs only in its host.
fn keeps_its_name(proof: &Proof, report: &Report) -> bool {
    let found = report.seen.as_ref().and_then(|seen| seen.subject.split_once('@'));
    found.zip(proof.subject.split_once('@')).is_some_and(|((found, _), (signed, _))| found.eq_ignore_ascii_case(signed))
}
