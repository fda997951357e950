//! Looking for one proof and its claim, and for a witness before what was seen costs anybody their claim.

use selfsame_claims::Claim;
use selfsame_net::Did;
use selfsame_proofs::{Check, Checker, Outcome, Recipe, Report, probe};
use selfsame_store::{
    Error, Millis, Store,
    internal::{params, record_on},
    millis,
};

use super::{Auditor, turns::Turn};
use crate::{
    SIGNER_FACT,
    claimed::{self, Indexed, Whereabouts},
    life::{Evidence, Seen, Signature, State, step},
    provider::Tab,
    revoked_keys,
    watched::{Line, Renamed, WatchedProof},
};

/// Whatever its host says of changes, a proof is read whole at least this often.
pub(super) const LONGEST_UNREAD: Millis = 14 * 86_400_000;
/// How many confirmed proofs are tried, to show that a service works.
const WITNESSES: usize = 2;

/// What came of one turn.
#[derive(Debug, Clone)]
pub(super) struct Observation {
    pub seen: Seen,
    pub details: Details,
    pub at: Millis,
    pub has_witness: bool,
    /// Whether the owner's PDS was asked for the claim, and did not say.
    pub is_repo_unread: bool,
    /// How many requests the check made at its provider.
    pub requests: usize,
    pub hint: Option<String>,
}

/// What a check learned beside its result.
#[derive(Debug, Clone)]
pub(super) enum Details {
    None,
    /// From a good reading, unless the host only said that nothing had changed.
    Read {
        account_id: Option<String>,
        alias: Option<String>,
        profile_url: Option<String>,
        validator: Option<String>,
    },
    /// What a miss saw.
    Miss(String),
    Renamed(Renamed),
}

struct Look<'a> {
    proof: &'a WatchedProof,
    checker: &'a Checker,
    store: &'a Store,
    recipe: &'a Recipe,
    did: Did,
}

impl Auditor {
    /// Where the proof's claim is. The PDS is asked only if the index has none.
    pub(super) async fn look_for_claim(&self, turn: &Turn) -> Result<Whereabouts, Error> {
        let WatchedProof { id, did, life, .. } = &turn.proof;
        let Some(did) = did.parse::<Did>().ok().filter(|_| turn.errand.asks_pds()) else {
            return Ok(Whereabouts::Kept);
        };
        let signer = self.store.fact(SIGNER_FACT).await?.and_then(|signer| signer.parse::<Did>().ok());
        let said = self.memory.scope(claimed::ask_pds(self.checker.net(), &did, id, signer.as_ref())).await;
        // A PDS that has closed must not keep a name here for ever. With no signature left to lose, its silence is as
        // good as its word. If the index says that the account has gone, silence at least starts the clock.
        let starts_clock =
            turn.errand.indexed == Indexed::AccountGone && !matches!(life.state, State::Abandoned { .. });
        let is_enough = life.signature == Signature::Withdrawn || starts_clock;
        Ok(if said == Whereabouts::Unknown && is_enough { Whereabouts::Gone } else { said })
    }

    /// Checks the proof with a `checker` that is metered by `tab`.
    pub(super) async fn look_for_proof(&self, turn: &Turn, checker: &Checker, tab: &Tab) -> Result<Observation, Error> {
        let proof = &turn.proof;
        let Some((recipe, did)) = checker.catalog().get(&proof.kind).zip(proof.did.parse().ok()) else {
            return Ok(Observation::of(Seen::Unread { wait: 0 }, self.store.now()));
        };
        if revoked_keys::is_revoked(&self.store, &proof.kind, &proof.subject).await? {
            return Ok(Observation::of(Seen::KeyRevoked, self.store.now()));
        }
        let look = Look { proof, checker, store: &self.store, recipe, did };
        let report = look.check().await?;
        let (seen, details) = match checker.finds_key_revoked(&look.did, &proof.kind, &proof.subject, &report).await {
            true => (Seen::KeyRevoked, Details::None),
            false => look.observe(&report),
        };
        let requests = tab.requests_made();
        let at = self.store.now();

        let unwitnessed = step(&proof.life, seen, Evidence::default(), self.schedule.periods(), at);
        let has_witness = unwitnessed.lacks_witness && look.rules_out_outage(seen).await?;
        Ok(Observation { seen, details, at, has_witness, is_repo_unread: false, requests, hint: report.hint })
    }
}

impl Observation {
    /// For a turn that fetched no proof.
    pub(super) fn of(seen: Seen, at: Millis) -> Self {
        Self { seen, details: Details::None, at, has_witness: false, is_repo_unread: false, requests: 0, hint: None }
    }
}

impl Look<'_> {
    async fn check(&self) -> Result<Report, Error> {
        let proof = self.proof;
        // The limit varies, so that proofs which were read together do not all need it again on one day.
        let is_fresh = self.store.now() - proof.read_at < fastrand::i64(LONGEST_UNREAD / 2..LONGEST_UNREAD);
        let validator = proof.validator.as_deref().filter(|_| is_fresh && !proof.life.is_unlisted());
        let account = self.account().await?;
        let check = Check::again(&proof.claim_uri, &self.did, &proof.kind).following(account.as_deref());
        Ok(self.checker.check(check.unless_unchanged(validator)).await)
    }

    /// The id that was found before, or else the member that its claim names.
    async fn account(&self) -> Result<Option<String>, Error> {
        let known = &self.proof.last_check.account_id;
        if known.is_some() || !self.recipe.follows_accounts() {
            return Ok(known.clone());
        }
        let proof = self.proof.clone();
        let record = self.store.read(move |tx| record_on(tx, &proof.did, &proof.id)).await?;
        Ok(record.and_then(|record| Claim::from_json(&record).ok()?.identity.account))
    }

    /// A key's proof is unreadable whenever a key server is out, wherever the proof itself is.
    async fn rules_out_outage(&self, seen: Seen) -> Result<bool, Error> {
        let WatchedProof { kind, subject, .. } = self.proof;
        if seen != Seen::Missing && self.checker.finds_key_server_out(kind, subject).await {
            return Ok(false);
        }
        self.service_works().await
    }

    /// Whether something good can be read at the proof's service right now. A domain needs no such showing.
    async fn service_works(&self) -> Result<bool, Error> {
        let provider = self.checker.provider_of(self.recipe, &self.proof.claim_uri);
        let Some(service) = self.checker.catalog().get(&provider.name).filter(|_| provider.is_service) else {
            return Ok(true);
        };
        // A key's proof in a gist is read as any gist is, so the recipe for those can tell too.
        let recipe = if self.recipe.has_one_operator() { self.recipe } else { service };
        let mut others = self.witnesses(&provider.name, &self.recipe.kind).await?;
        if others.is_empty() && recipe.kind != self.recipe.kind {
            others = self.witnesses(&provider.name, &recipe.kind).await?;
        }
        for other in others {
            let Ok(did) = other.did.parse::<Did>() else { continue };
            let account = other.last_check.account_id.as_deref();
            let check = Check::again(&other.claim_uri, &did, &other.kind).following(account);
            if self.checker.check(check).await.outcome == Outcome::Confirmed {
                return Ok(true);
            }
        }
        Ok(self.checker.probe(recipe).await.state == probe::State::Ok)
    }

    /// Other proofs of a type at a provider, that were confirmed lately.
    async fn witnesses(&self, provider: &str, kind: &str) -> Result<Vec<WatchedProof>, Error> {
        let sql = "SELECT * FROM (
                SELECT * FROM proofs WHERE provider = ?1 AND line = ?2 ORDER BY turn_at DESC LIMIT 200
            ) AS latest WHERE type = ?3 AND state = 'confirmed' AND failures = 0 ORDER BY checked_at DESC LIMIT ?4";
        let provider = provider.to_owned();
        let kind = kind.to_owned();
        self.store
            .read(move |tx| {
                let mut found = Vec::new();
                for line in [Line::Rechecks, Line::Audits] {
                    found.extend(tx.all(sql, params![provider, line as usize, kind, WITNESSES - found.len()])?);
                }
                Ok(found)
            })
            .await
    }

    fn observe(&self, report: &Report) -> (Seen, Details) {
        let proof = self.proof;
        let catalog = self.checker.catalog();
        let known_id = &proof.last_check.account_id;
        let account_id = report.seen.as_ref().and_then(|seen| seen.account_id.clone());
        let is_same_id = account_id.is_some() && *known_id == account_id;
        let is_other_id = account_id.is_some() && known_id.is_some() && !is_same_id;
        let is_other_name = catalog.is_another_account(&proof.kind, &proof.subject, &proof.claim_uri, report);
        let unread = (Seen::Unread { wait: report.retry_after.map_or(0, millis) }, Details::None);
        match report.outcome {
            _ if report.is_unchanged => (Seen::Proof, Details::None),
            Outcome::Unreachable | Outcome::Unsupported => unread,
            // The server still has this name for this account, and only the handle's own domain disagrees. That may
            // be a fault at the domain, so it gets the grace of a miss.
            _ if is_other_name && is_same_id && keeps_its_name(proof, report) => {
                (Seen::Missing, Details::Miss("the handle's own domain no longer points to the account".into()))
            }
            _ if is_other_id || is_other_name => {
                let identity = report.identity.as_ref().filter(|_| is_same_id);
                let renamed = identity
                    .map(|identity| Renamed { subject: identity.subject.clone(), claim_uri: report.claim_uri.clone() });
                (Seen::AnotherOwner, renamed.map_or(Details::None, Details::Renamed))
            }
            Outcome::Missing => {
                let reason = report.steps.iter().rev().find_map(|step| step.error.clone());
                (Seen::Missing, Details::Miss(reason.unwrap_or_default()))
            }
            // A reply that does not say which account it is about cannot show that the same one is back.
            Outcome::Confirmed if known_id.is_some() && !is_same_id && proof.life.is_unlisted() => unread,
            Outcome::Confirmed => {
                let alias = catalog.confirmed_alias(&proof.kind, &proof.subject, &proof.claim_uri, report);
                let alias = alias.or(proof.last_check.alias.clone().filter(|_| report.unresolved));
                let profile_url = report.identity.as_ref().and_then(|found| catalog.link_read(&proof.kind, found));
                (Seen::Proof, Details::Read { account_id, alias, profile_url, validator: report.validator.clone() })
            }
        }
    }
}

/// Whether a subject of the form `name@host` differs only in its host.
fn keeps_its_name(proof: &WatchedProof, report: &Report) -> bool {
    let found = report.seen.as_ref().and_then(|seen| seen.subject.split_once('@'));
    found.zip(proof.subject.split_once('@')).is_some_and(|((found, _), (signed, _))| found.eq_ignore_ascii_case(signed))
}
