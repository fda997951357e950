//! Choosing the recipe for an address, and running it.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::join_all;
use selfsame_claims::Step;
use selfsame_keys::{directory::Found, openpgp::fingerprint_in};
use selfsame_net::{Did, Net};

use crate::{
    Catalog, InstanceActor, Meter, Outcome, Recipe, Report, Settings,
    engine::{self, ReplyCache},
    input::{MAX_INPUT, Spelling, split_scheme},
    keyoxide::Token,
    meter::Metering,
    provider::service_hosts,
    recipe::{Fit, Match},
    report::Reach,
    service_names::WHERE_LISTED,
    short_link,
};

/// The most short links that one check follows, each leading to the next.
const MAX_SHORT_LINKS: usize = 3;
const TIME_TO_FOLLOW: Duration = Duration::from_secs(8);

/// Checks proofs. Clones share their caches.
#[derive(Clone)]
pub struct Checker {
    pub(crate) net: Net,
    pub(crate) settings: Arc<Settings>,
    pub(crate) replies: ReplyCache,
    /// Hosts that have asked for a rest, and when it ends. A meter keeps its own.
    pub(crate) resting: moka::future::Cache<String, Instant>,
    pub(crate) actor: Option<Arc<dyn InstanceActor>>,
    pub(crate) meter: Option<Arc<dyn Meter>>,
    pub(crate) service_hosts: Arc<HashMap<String, String>>,
    catalog: Arc<Catalog>,
}

/// What to check.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Check<'a> {
    /// The address of the proof, as pasted.
    pub input: &'a str,
    /// The DID that it should hold.
    pub did: &'a Did,
    /// The service, if the user named it.
    pub kind: Option<&'a str>,
    pub purpose: Purpose,
    /// What to look for in place of the DID. A check with one can never be signed.
    pub(crate) token: Option<&'a Token>,
    pub(crate) account_id: Option<&'a str>,
    pub(crate) validator: Option<&'a str>,
    /// Told of each step as it ends.
    pub on_step: Option<&'a (dyn Fn(&Step) + Sync)>,
}

/// Why a proof is being checked. A recipe may ask for more when linking than it does later.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Link,
    Recheck,
}

impl<'a> Check<'a> {
    /// The check made before a claim is signed.
    pub fn link(input: &'a str, did: &'a Did, kind: Option<&'a str>) -> Self {
        Self {
            input,
            did,
            kind: kind.filter(|kind| !kind.trim().is_empty()),
            purpose: Purpose::Link,
            token: None,
            account_id: None,
            validator: None,
            on_step: None,
        }
    }

    pub(crate) fn sought(&self) -> &'a str {
        self.token.map_or(self.did.as_str(), |token| &token.uri)
    }

    /// The check that a signed claim's proof is still there.
    pub fn again(claim_uri: &'a str, did: &'a Did, kind: &'a str) -> Self {
        Self { purpose: Purpose::Recheck, ..Self::link(claim_uri, did, Some(kind)) }
    }

    /// Has a re-check follow this account: the `accountId` that was found before, or else the signed member.
    #[must_use]
    pub fn following(self, account_id: Option<&'a str>) -> Self {
        Self { account_id, ..self }
    }

    /// Lets a re-check end as soon as the host says that nothing has changed since the report with this validator.
    #[doc(hidden)]
    #[must_use]
    pub fn unless_unchanged(self, validator: Option<&'a str>) -> Self {
        Self { validator, ..self }
    }

    /// Equal for checks that would find the same.
    #[doc(hidden)]
    pub fn question(&self) -> String {
        format!("{:?}", (self.input.trim(), self.sought(), self.kind, self.purpose, self.account_id))
    }
}

impl Checker {
    pub fn new(net: Net, catalog: Arc<Catalog>, settings: Settings) -> Self {
        let replies = ReplyCache::builder().max_capacity(64).time_to_live(Duration::from_secs(3600)).build();
        Self {
            net,
            settings: Arc::new(settings),
            replies,
            resting: moka::future::Cache::new(10_000),
            actor: None,
            meter: None,
            service_hosts: service_hosts(&catalog).into(),
            catalog,
        }
    }

    /// Lets recipes sign requests as `actor`.
    #[must_use]
    pub fn signing_as(self, actor: Arc<dyn InstanceActor>) -> Self {
        Self { actor: Some(actor), ..self }
    }

    /// A checker that puts each of its requests to `meter` first.
    #[doc(hidden)]
    #[must_use]
    pub fn metered(&self, meter: Arc<dyn Meter>) -> Self {
        Self { meter: Some(meter), ..self.clone() }
    }

    /// The recipes in use.
    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    /// The client that its requests go through.
    #[doc(hidden)]
    pub fn net(&self) -> &Net {
        &self.net
    }

    /// The setting that `recipe` needs before it can run here, if any.
    pub fn lacking<'r>(&self, recipe: &'r Recipe) -> Option<&'r str> {
        self.settings.lacking(recipe)
    }

    /// How many requests an hour the service allows, given the settings here.
    pub fn checks_per_hour(&self, recipe: &Recipe) -> u32 {
        let given = recipe.settings.iter().filter(|(name, _)| self.settings.0.contains_key(*name));
        given.filter_map(|(_, setting)| setting.checks_per_hour).fold(recipe.checks_per_hour, u32::max)
    }

    /// Looks for the proof. Every way of failing is a [`Report`] with a hint.
    pub async fn check(&self, check: Check<'_>) -> Report {
        let retyped = self.with_type_for_alias(check);
        let check = Check { input: retyped.as_deref().unwrap_or(check.input), ..check };
        let cleaned = Spelling::all(check.input).first().map(|spelling| spelling.text.clone()).unwrap_or_default();
        let unsupported = |kind, hint| Report::failure(Outcome::Unsupported, kind, &cleaned, hint);
        if cleaned.is_empty() {
            return unsupported(None, format!("Give the address of the proof, in at most {MAX_INPUT} bytes."));
        }
        let named = match check.kind.map(|kind| self.recipe_for(kind, check.purpose)).transpose() {
            Ok(named) => named,
            Err(hint) => return unsupported(None, hint),
        };
        let found = self.catalog.best(check.input, named, Recipe::recognise);
        let report = match (found.as_slice(), named) {
            ([], Some(recipe)) => unsupported(Some(&recipe.kind), wrong_shape(recipe)),
            ([], None) => unsupported(
                None,
                format!("Give the link to the proof itself. No service we know keeps proofs there. {WHERE_LISTED}"),
            ),
            _ => self.run(&found, check).await,
        };
        let is_marked = found.iter().any(is_short_link);
        let is_strange = report.reach < Reach::Service && found.iter().all(|found| found.fit >= Fit::Shape);
        // A signed address is never a short link, and must not come to lead somewhere else.
        let is_signed = check.purpose == Purpose::Recheck && check.token.is_none();
        if is_signed || !is_marked && !is_strange {
            return report;
        }
        match tokio::time::timeout(TIME_TO_FOLLOW, self.follow(check.input, named)).await {
            Ok(Some(found)) => self.run(&found, check).await,
            _ => report,
        }
    }

    /// Whether the subject of a claim is an OpenPGP key that has revoked itself. `report` is that of its re-check.
    ///
    /// Whoever stole a key can hide the proof, and its check then never gets to the key servers. So they are asked.
    #[doc(hidden)]
    pub async fn finds_key_revoked(&self, did: &Did, kind: &str, subject: &str, report: &Report) -> bool {
        let is_key = kind == "pgp" && report.outcome != Outcome::Confirmed;
        let Some(fingerprint) = fingerprint_in(subject).filter(|_| is_key) else { return false };
        if report.revoked_keys.contains(&fingerprint) {
            return true;
        }
        let by_fingerprint = self.check(Check::again(&format!("openpgp4fpr:{fingerprint}"), did, kind)).await;
        by_fingerprint.revoked_keys.contains(&fingerprint)
    }

    /// Whether the subject of a claim is an OpenPGP key, and a key server gives no answer about it.
    #[doc(hidden)]
    pub async fn finds_key_server_out(&self, kind: &str, subject: &str) -> bool {
        let Some(fingerprint) = fingerprint_in(subject).filter(|_| kind == "pgp") else { return false };
        let mut found = Found::default();
        found.ask_by_id(&self.net, &fingerprint).await;
        found.outage.is_some()
    }

    /// A person may call a service by any of its names. The type in a record has to be the type.
    fn recipe_for(&self, kind: &str, purpose: Purpose) -> Result<&Recipe, String> {
        match purpose {
            Purpose::Link => self.catalog.named(kind),
            Purpose::Recheck => {
                self.catalog.get(&kind.trim().to_lowercase()).ok_or_else(|| self.catalog.no_such_type(kind))
            }
        }
    }

    /// `pgp:…` for a pasted `gpg:…`.
    fn with_type_for_alias(&self, check: Check<'_>) -> Option<String> {
        let (scheme, rest) = split_scheme(check.input.trim()).filter(|_| check.purpose == Purpose::Link)?;
        let recipe = self.catalog.called(&scheme).filter(|recipe| recipe.kind != scheme)?;
        Some(format!("{}:{rest}", recipe.kind))
    }

    /// Follows a short link until a service is known by the address.
    async fn follow<'r>(&'r self, link: &str, named: Option<&'r Recipe>) -> Option<Vec<Match<'r>>> {
        let net = Metering::new(self, None).net();
        let mut address = link.to_owned();
        for _ in 0..MAX_SHORT_LINKS {
            address = short_link::target(&net, &address).await?;
            let found = self.catalog.best(&address, named, Recipe::recognise);
            if found.iter().any(|found| found.fit < Fit::Shape && !is_short_link(found)) {
                return Some(found);
            }
        }
        None
    }

    async fn run(&self, found: &[Match<'_>], check: Check<'_>) -> Report {
        match found {
            [only] if check.kind.is_some() || only.fit < Fit::Shape => engine::run(self, only, check).await,
            _ => {
                let quiet = Check { on_step: None, ..check };
                let reports = join_all(found.iter().map(|found| engine::run(self, found, quiet))).await;
                let report = self.choose(reports, &found[0]);
                check.on_step.iter().for_each(|tell| report.steps.iter().for_each(tell));
                report
            }
        }
    }

    /// Several services use addresses of this shape. The one that really answered is taken; a tie is never guessed.
    fn choose(&self, mut reports: Vec<Report>, found: &Match) -> Report {
        if reports.iter().all(|report| report.reach == Reach::Shut) {
            return Report { kind: None, ..reports.remove(0) };
        }
        let standing = |report: &Report| (report.outcome == Outcome::Confirmed, report.reach >= Reach::Service);
        let (confirmed, answered) = reports.iter().map(standing).max().unwrap_or_default();
        reports.retain(|report| standing(report) == (confirmed, answered));
        let kinds = reports.iter().filter_map(|report| report.kind.as_deref());
        let kinds =
            kinds.map(|kind| format!("{kind} ({})", self.catalog.display_name(kind))).collect::<Vec<_>>().join(", ");
        let ask = format!("Name the service with --type. That address could belong to any of {kinds}.");
        if confirmed && reports.len() > 1 {
            return Report::failure(Outcome::Unsupported, None, &found.uri, ask);
        }
        if found.fit == Fit::Shape && !answered {
            let hint = format!(
                "Check the link, or name the service with --type. None of these answered at that address: {kinds}."
            );
            return Report::failure(Outcome::Unsupported, None, &found.uri, hint);
        }
        reports.sort_by_key(|report| (report.outcome != Outcome::Unreachable, report.outcome != Outcome::Missing));
        let mut first = reports.remove(0);
        if !reports.is_empty() {
            first.kind = None;
            let cause = first.advice.as_mut().map(|advice| &mut advice.cause);
            first.hint.iter_mut().chain(cause).for_each(|words| *words += &format!(" {ask}"));
        }
        first
    }
}

fn is_short_link(found: &Match) -> bool {
    found.form.is_some_and(|form| form.follow)
}

fn wrong_shape(recipe: &Recipe) -> String {
    let example = recipe.params.first().and_then(|param| param.placeholder.as_ref());
    let cure = example.map_or(String::new(), |example| format!("Give one like {example} instead. "));
    format!("{cure}That is not the address of a proof on {}.", recipe.display_name)
}
