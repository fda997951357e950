//! Checking proofs again on a schedule, within each provider's allowance.

mod look;
mod outlook;
mod pause;
mod rules;

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use selfsame_proofs::Checker;
use selfsame_store::{Concluded, Consequence, Error, InHand, Proof, ProofState, Providers, Rate, Store, Turn};
use tokio::task::JoinSet;

use crate::allowances::{Allowances, rate_of};
use look::Look;
pub use outlook::Outlook;
use pause::Change;
use rules::Observation;
pub use rules::{SECOND_CHANCE, Schedule};

/// How long the auditor waits when there is nothing to do, and when there may be more.
const TICK: Duration = Duration::from_millis(350);
const BUSY_TICK: Duration = Duration::from_millis(25);
const INTAKE_REST_FACTOR: u32 = 20;
const LONGEST_INTAKE_REST: Duration = Duration::from_secs(10);

/// Re-checks the proofs in our ledger, and audits those of other signers' claims.
#[derive(Clone)]
pub struct Auditor {
    store: Store,
    recipes: Arc<Recipes>,
    schedule: Schedule,
    allowances: Allowances,
}

/// The checker, as the store sees it.
struct Recipes(Checker);

impl Providers for Recipes {
    fn kinds(&self) -> Vec<String> {
        let usable = self.0.catalog().iter().filter(|recipe| self.0.lacking(recipe).is_none());
        usable.map(|recipe| recipe.kind.clone()).collect()
    }

    fn provider_of(&self, proof: &Proof) -> Option<(String, Rate)> {
        let recipe = self.0.catalog().get(&proof.kind).filter(|recipe| self.0.lacking(recipe).is_none())?;
        let provider = self.0.provider_of(recipe, &proof.claim_uri);
        let rate = rate_of(&provider);
        Some((provider.name, rate))
    }
}

impl Auditor {
    pub fn new(store: Store, checker: Checker, schedule: Schedule) -> Self {
        Self { allowances: Allowances::new(store.clone()), store, recipes: Arc::new(Recipes(checker)), schedule }
    }

    /// Checks proofs as they come due, for ever.
    pub async fn run(&self) {
        let outlook = Outlook::keep_current(&self.store, &self.recipes.0, self.schedule.interval);
        tokio::join!(self.keep_taking_in(), self.keep_checking(), outlook);
    }

    /// Checks what is due at this moment and the providers' limits allow. Returns how many that was.
    pub async fn check_due(&self) -> Result<usize, Error> {
        while self.store.take_in_proofs(self.recipes.clone()).await? {}
        let mut in_hand = InHand::default();
        in_hand.has_no_account_limit = true;
        let mut count = 0;
        while let Some(turns) = self.store.take_turns(self.recipes.clone(), in_hand.clone()).await? {
            futures::future::try_join_all(turns.iter().map(|turn| self.check(turn))).await?;
            count += turns.len();
        }
        Ok(count)
    }

    /// It shares the index with the stream, and accounts with many claims can make it slow, so it rests in proportion.
    async fn keep_taking_in(&self) {
        loop {
            let began = Instant::now();
            if let Err(error) = self.store.take_in_proofs(self.recipes.clone()).await {
                tracing::debug!("no proofs can be taken in: {error}");
            }
            tokio::time::sleep((began.elapsed() * INTAKE_REST_FACTOR).clamp(TICK, LONGEST_INTAKE_REST)).await;
        }
    }

    async fn keep_checking(&self) {
        let mut checks = JoinSet::new();
        let mut running = HashMap::<_, Turn>::new();
        loop {
            while let Some(done) = checks.try_join_next_with_id() {
                running.remove(&done.map_or_else(|error| error.id(), |(id, ())| id));
            }
            let mut in_hand = InHand::default();
            running.values().for_each(|turn| in_hand.add(turn));
            let turns = self.store.take_turns(self.recipes.clone(), in_hand).await.unwrap_or_else(|error| {
                tracing::debug!("no proofs can be taken: {error}");
                None
            });
            let wait = if turns.is_some() { BUSY_TICK } else { TICK };
            for turn in turns.unwrap_or_default() {
                let task = checks.spawn(self.clone().see_through(turn.clone()));
                running.insert(task.id(), turn);
            }
            tokio::time::sleep(wait).await;
        }
    }

    async fn see_through(self, turn: Turn) {
        if let Err(error) = self.check(&turn).await {
            tracing::error!("a check could not be recorded: {error}");
        }
    }

    async fn check(&self, turn: &Turn) -> Result<(), Error> {
        let tab = self.allowances.tab(turn);
        let checker = self.recipes.0.metered(tab.clone());
        let Some(look) = Look::at(turn, &checker, &self.store) else { return Ok(()) };
        let (mut seen, hint) = look.first().await?;
        let requests = tab.requests_made();
        look.make_sure(&mut seen, &self.schedule).await?;
        let service = turn.proof.kind.clone();
        metrics::counter!("selfsame_rechecks_total", "service" => service, "outcome" => seen.name()).increment(1);

        let is_real = seen.is_good() || turn.proof.state == ProofState::Confirmed;
        let schedule = self.schedule;
        let is_audited = turn.record.is_some();
        let used = tab.close(is_real).await;
        let concluded = self.store.conclude_turn(&turn.proof, &turn.provider, used, move |proof, provider, now| {
            // A check that was cut short needs at least what it had.
            let is_cut_short = matches!(seen, Observation::Throttled(_));
            proof.requests = if is_cut_short { proof.requests.max(requests) } else { requests };
            let change = pause::watch(provider, proof, &seen, schedule.interval, now);
            (schedule.apply(&seen, proof, provider, is_audited, now), change)
        });
        if let Some(concluded) = concluded.await? {
            report(turn, concluded, hint);
        }
        Ok(())
    }
}

fn report(turn: &Turn, concluded: Concluded<Option<Change>>, hint: Option<String>) {
    let Proof { did, kind: service, subject, .. } = &turn.proof;
    match concluded.consequence {
        Consequence::Revoke(reason) => {
            tracing::info!(did, service, subject, reason, "revoked an attestation");
            metrics::counter!("selfsame_revocations_total", "reason" => reason).increment(1);
        }
        Consequence::Restore => {
            tracing::info!(did, service, subject, "restored an attestation, since its proof is back");
            metrics::counter!("selfsame_restorations_total").increment(1);
        }
        Consequence::None => {}
    }
    let provider = &turn.provider;
    match concluded.value {
        Some(Change::Paused) => tracing::warn!(
            provider,
            latest = hint,
            "re-checks are paused: most accounts' are failing, so the service has probably changed. \
            If the failures are real, run: selfsame resume {provider}"
        ),
        Some(Change::Resumed) => tracing::info!(provider, "re-checks have resumed"),
        None => {}
    }
}
