//! Looking for one proof, and making sure before what was seen costs anybody their claim.

use selfsame_claims::Claim;
use selfsame_net::Did;
use selfsame_proofs::{Check, Checker, Outcome, Recipe, Report, probe::State};
use selfsame_store::{Error, Millis, Proof, ProofState, Renamed, Store, Turn};

use super::rules::{Observation, Schedule};

/// Whatever its host says of changes, a proof is read whole at least this often.
pub(super) const LONGEST_UNREAD: Millis = 14 * 86_400_000;
/// How many confirmed proofs are tried, to show that a service works.
const WITNESSES: usize = 2;

pub(super) struct Look<'a> {
    turn: &'a Turn,
    checker: &'a Checker,
    store: &'a Store,
    recipe: &'a Recipe,
    did: Did,
}

impl<'a> Look<'a> {
    pub(super) fn at(turn: &'a Turn, checker: &'a Checker, store: &'a Store) -> Option<Self> {
        let recipe = checker.catalog().get(&turn.proof.kind)?;
        Some(Self { turn, checker, store, recipe, did: turn.proof.did.parse().ok()? })
    }

    /// What one check sees, and its hint.
    pub(super) async fn first(&self) -> Result<(Observation, Option<String>), Error> {
        let proof = &self.turn.proof;
        // The limit varies, so that proofs which were read together do not all need it again on one day.
        let is_fresh = self.store.now() - proof.read_at < fastrand::i64(LONGEST_UNREAD / 2..LONGEST_UNREAD);
        let report = self.check(proof.validator.as_deref().filter(|_| is_fresh)).await?;
        Ok((self.observe(&report), report.hint))
    }

    pub(super) async fn make_sure(&self, seen: &mut Observation, schedule: &Schedule) -> Result<(), Error> {
        let proof = &self.turn.proof;
        // This finding takes effect at once, so one reply is not enough for it.
        if matches!(seen, Observation::Moved(_)) && proof.state != ProofState::Moved {
            *seen = self.observe(&self.check(None).await?);
        }
        if let Observation::Missing { is_sure, .. } = seen
            && schedule.is_last_miss(proof, self.store.now())
        {
            *is_sure = self.service_works().await?;
        }
        Ok(())
    }

    async fn check(&self, validator: Option<&str>) -> Result<Report, Error> {
        let proof = &self.turn.proof;
        let account = self.account_of(proof).await?;
        let check = Check::again(&proof.claim_uri, &self.did, &proof.kind).following(account.as_deref());
        Ok(self.checker.check(check.unless_unchanged(validator)).await)
    }

    /// The id that was found before, or else the member that its claim names.
    async fn account_of(&self, proof: &Proof) -> Result<Option<String>, Error> {
        if proof.account_id.is_some() || !self.recipe.follows_accounts() {
            return Ok(proof.account_id.clone());
        }
        Ok(self.store.record_on(proof).await?.and_then(|record| Claim::from_json(&record).ok()?.identity.account))
    }

    /// Whether something good can be read at the proof's service right now. A domain needs no such showing.
    async fn service_works(&self) -> Result<bool, Error> {
        let provider = self.checker.provider_of(self.recipe, &self.turn.proof.claim_uri);
        let Some(service) = self.checker.catalog().get(&provider.name).filter(|_| provider.is_service) else {
            return Ok(true);
        };
        // A key's proof in a gist is read as any gist is, so the recipe for those can tell too.
        let recipe = if self.recipe.has_one_operator() { self.recipe } else { service };
        let mut others = self.store.confirmed_at(&provider.name, &self.recipe.kind, WITNESSES).await?;
        if others.is_empty() && recipe.kind != self.recipe.kind {
            others = self.store.confirmed_at(&provider.name, &recipe.kind, WITNESSES).await?;
        }
        for other in others {
            let Ok(did) = other.did.parse::<Did>() else { continue };
            let check = Check::again(&other.claim_uri, &did, &other.kind).following(other.account_id.as_deref());
            if self.checker.check(check).await.outcome == Outcome::Confirmed {
                return Ok(true);
            }
        }
        Ok(self.checker.probe(recipe).await.state == State::Ok)
    }

    fn observe(&self, report: &Report) -> Observation {
        let proof = &self.turn.proof;
        let catalog = self.checker.catalog();
        let account_id = report.seen.as_ref().and_then(|seen| seen.account_id.clone());
        let is_same_id = account_id.is_some() && proof.account_id == account_id;
        let is_other_id = account_id.is_some() && proof.account_id.is_some() && !is_same_id;
        let is_other_name = catalog.is_another_account(&proof.kind, &proof.subject, &proof.claim_uri, report);
        let missing = |reason: String| Observation::Missing { reason, is_sure: false };
        match (report.outcome, report.retry_after) {
            _ if report.is_unchanged => Observation::Unchanged,
            (Outcome::Unreachable, Some(wait)) => Observation::Throttled(wait),
            (Outcome::Unreachable | Outcome::Unsupported, _) => Observation::Unknown,
            // A bad day at that domain would also explain this.
            _ if is_other_name && is_same_id && keeps_its_name(proof, report) => {
                missing("the handle's own domain no longer points to the account".into())
            }
            _ if is_other_id || is_other_name => {
                let renamed = report
                    .identity
                    .as_ref()
                    .filter(|_| is_same_id)
                    .map(|identity| Renamed { subject: identity.subject.clone(), claim_uri: report.claim_uri.clone() });
                Observation::Moved(renamed)
            }
            (Outcome::Missing, _) => {
                missing(report.steps.iter().rev().find_map(|step| step.error.clone()).unwrap_or_default())
            }
            (Outcome::Confirmed, _) => {
                let alias = catalog.confirmed_alias(&proof.kind, &proof.subject, &proof.claim_uri, report);
                let alias = alias.or(proof.alias.clone().filter(|_| report.unresolved));
                Observation::Confirmed { account_id, alias, validator: report.validator.clone() }
            }
        }
    }
}

/// Whether a subject of the form `name@host` differs only in its host.
fn keeps_its_name(proof: &Proof, report: &Report) -> bool {
    let found = report.seen.as_ref().and_then(|seen| seen.subject.split_once('@'));
    found.zip(proof.subject.split_once('@')).is_some_and(|((found, _), (signed, _))| found.eq_ignore_ascii_case(signed))
}
