//! Checking proofs again on a schedule, within each provider's allowance.
//!
//! `intake` files each proof under its provider. `turns` chooses which are due and can be paid for. `look` fetches one,
//! and `conclude` puts what it saw through the rules in [`crate::life`] and stores the result.

mod conclude;
mod intake;
mod look;
mod outlook;
mod turns;

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use selfsame_net::memory::Budget;
use selfsame_proofs::{Checker, Provider, Recipe};
use selfsame_store::{Error, ProofState, Store};
use tokio::task::{Id, JoinSet};

use crate::{
    carry_out::report_action,
    claimed::Whereabouts,
    life::{Schedule, Seen},
    provider::{Allowances, Change},
    revoked_keys,
    watched::WatchedProof,
};
use conclude::Concluded;
use look::Observation;
pub use outlook::Outlook;
use turns::{InHand, Turn};

/// How long the auditor waits when there is nothing to do, and when there may be more.
const TICK: Duration = Duration::from_millis(350);
const BUSY_TICK: Duration = Duration::from_millis(25);
const UPKEEP_REST_FACTOR: u32 = 20;
const LONGEST_UPKEEP_REST: Duration = Duration::from_secs(10);

/// Re-checks the proofs in our ledger, and audits those of other signers' claims.
#[derive(Clone)]
pub struct Auditor {
    store: Store,
    checker: Checker,
    schedule: Schedule,
    allowances: Allowances,
    /// For reading owners' lists of claims, which may be large.
    memory: Budget,
}

/// The checks that [`Auditor::run`] has under way. It is apart so that a simulation can turn the same loop.
#[derive(Default)]
pub struct Checks {
    tasks: JoinSet<()>,
    turns: HashMap<Id, Turn>,
}

impl Auditor {
    pub fn new(store: Store, checker: Checker, schedule: Schedule) -> Self {
        Self { allowances: Allowances::new(store.clone()), store, checker, schedule, memory: Budget::new(1) }
    }

    /// Checks proofs as they come due, for ever.
    pub async fn run(&self) {
        let outlook = Outlook::keep_current(&self.store, &self.checker, self.schedule.interval);
        tokio::join!(self.keep_up(), self.keep_checking(), outlook);
    }

    /// Checks what is due at this moment and the providers' limits allow. Returns how many that was.
    pub async fn check_due(&self) -> Result<usize, Error> {
        while self.upkeep().await? {}
        let mut count = 0;
        while let Some(turns) = self.take_turns(InHand::without_account_limit()).await? {
            futures::future::try_join_all(turns.iter().map(|turn| self.check(turn))).await?;
            count += turns.len();
        }
        Ok(count)
    }

    /// Does some of the work on proofs that needs no check. Says whether there was any.
    #[doc(hidden)]
    pub async fn upkeep(&self) -> Result<bool, Error> {
        Ok(self.take_in().await? | self.age_unread().await?)
    }

    /// It shares the index with the stream, and accounts with many claims can make it slow, so it rests in proportion.
    async fn keep_up(&self) {
        loop {
            let began = Instant::now();
            if let Err(error) = self.upkeep().await {
                tracing::debug!("no proofs can be taken in: {error}");
            }
            tokio::time::sleep((began.elapsed() * UPKEEP_REST_FACTOR).clamp(TICK, LONGEST_UPKEEP_REST)).await;
        }
    }

    async fn keep_checking(&self) {
        let mut checks = Checks::default();
        loop {
            let is_busy = checks.top_up(self).await;
            tokio::time::sleep(if is_busy { BUSY_TICK } else { TICK }).await;
        }
    }

    /// `None` if the proof's type cannot be checked here.
    fn recipe_of(&self, proof: &WatchedProof) -> Option<&Recipe> {
        self.checker.catalog().get(&proof.kind).filter(|recipe| self.checker.lacking(recipe).is_none())
    }

    fn provider_of(&self, proof: &WatchedProof) -> Option<Provider> {
        Some(self.checker.provider_of(self.recipe_of(proof)?, &proof.claim_uri))
    }

    async fn see_through(self, turn: Turn) {
        if let Err(error) = self.check(&turn).await {
            tracing::error!("a check could not be recorded: {error}");
        }
    }

    async fn check(&self, turn: &Turn) -> Result<(), Error> {
        let tab = turn.paid.map(|paid| self.allowances.tab(&turn.proof, &turn.provider, paid));
        let claim = self.look_for_claim(turn).await?;
        let mut observation = match &tab {
            _ if claim == Whereabouts::Gone => Observation::of(Seen::ClaimGone, self.store.now()),
            Some(tab) => self.look_for_proof(turn, &self.checker.metered(tab.clone()), tab).await?,
            None if turn.errand.reads_proof => Observation::of(Seen::Unread { wait: 0 }, self.store.now()),
            None => Observation::of(Seen::Nothing, self.store.now()),
        };
        observation.is_repo_unread = claim == Whereabouts::Unknown;
        if observation.seen == Seen::KeyRevoked {
            revoked_keys::end_claims(&self.store, &turn.proof.subject, self.schedule).await?;
        }
        count(&turn.proof, observation.seen);

        let is_real = observation.seen == Seen::Proof || turn.proof.last_check.state == ProofState::Confirmed;
        let used = match tab {
            Some(tab) => tab.close(is_real).await,
            None => None,
        };
        let hint = observation.hint.clone();
        report(turn, self.conclude(turn, observation, used).await?, hint);
        Ok(())
    }
}

impl Checks {
    /// Starts the checks that are due and that there is room for. Says whether there may be more.
    pub async fn top_up(&mut self, auditor: &Auditor) -> bool {
        while let Some(done) = self.tasks.try_join_next_with_id() {
            self.turns.remove(&done.map_or_else(|error| error.id(), |(id, ())| id));
        }
        let mut in_hand = InHand::default();
        self.turns.values().for_each(|turn| in_hand.add(turn));
        let turns = auditor.take_turns(in_hand).await.unwrap_or_else(|error| {
            tracing::debug!("no proofs can be taken: {error}");
            None
        });
        let is_busy = turns.is_some();
        for turn in turns.unwrap_or_default() {
            let task = self.tasks.spawn(auditor.clone().see_through(turn.clone()));
            self.turns.insert(task.id(), turn);
        }
        is_busy
    }

    /// Waits for all of them to end. Says how many there were.
    pub async fn finish(&mut self) -> usize {
        while self.tasks.join_next().await.is_some() {}
        self.turns.drain().count()
    }
}

fn count(proof: &WatchedProof, seen: Seen) {
    let outcome = match seen {
        Seen::Proof => "confirmed",
        Seen::Missing | Seen::KeyRevoked => "missing",
        Seen::AnotherOwner => "moved",
        Seen::Unread { .. } => "unreachable",
        Seen::ClaimGone | Seen::Nothing => return,
    };
    metrics::counter!("selfsame_rechecks_total", "service" => proof.kind.clone(), "outcome" => outcome).increment(1);
}

fn report(turn: &Turn, concluded: Concluded, hint: Option<String>) {
    report_action(&turn.proof, concluded.action);
    let provider = &turn.provider;
    match concluded.pause {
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
