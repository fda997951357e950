//! Choosing the recipe for an address, and running it.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use selfsame_claims::Step;
use selfsame_net::{Did, Net};

use crate::{
    Catalog, Outcome, Recipe, Report, Settings,
    engine::{self, ReplyCache},
    input::{MAX_INPUT, Spelling},
};

/// Checks proofs. Clones share their caches.
#[derive(Clone)]
pub struct Checker {
    pub(crate) net: Net,
    pub(crate) settings: Arc<Settings>,
    pub(crate) replies: ReplyCache,
    /// Hosts that have asked for a rest, and when it ends.
    pub(crate) resting: moka::future::Cache<String, Instant>,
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
        Self { input, did, kind: kind.filter(|kind| !kind.trim().is_empty()), purpose: Purpose::Link, on_step: None }
    }

    /// The check that a signed claim's proof is still there.
    pub fn again(claim_uri: &'a str, did: &'a Did, kind: &'a str) -> Self {
        Self { purpose: Purpose::Recheck, ..Self::link(claim_uri, did, Some(kind)) }
    }
}

impl Checker {
    pub fn new(net: Net, catalog: Arc<Catalog>, settings: Settings) -> Self {
        let replies = ReplyCache::builder().max_capacity(64).time_to_live(Duration::from_secs(3600)).build();
        Self { net, settings: Arc::new(settings), replies, resting: moka::future::Cache::new(10_000), catalog }
    }

    /// The recipes in use.
    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    /// The setting that `recipe` needs before it can run here, if any.
    pub fn lacking<'r>(&self, recipe: &'r Recipe) -> Option<&'r str> {
        self.settings.lacking(recipe)
    }

    /// How many re-checks a minute the service allows, given the settings here.
    pub fn checks_per_minute(&self, recipe: &Recipe) -> u32 {
        let given = recipe.settings.iter().filter(|(name, _)| self.settings.0.contains_key(*name));
        given.filter_map(|(_, setting)| setting.checks_per_minute).fold(recipe.checks_per_minute, u32::max)
    }

    /// Looks for the proof. Every way of failing is a [`Report`] with a hint.
    pub async fn check(&self, check: Check<'_>) -> Report {
        let cleaned = Spelling::all(check.input).first().map(|spelling| spelling.text.clone()).unwrap_or_default();
        let unsupported = |kind, hint| Report::failure(Outcome::Unsupported, kind, &cleaned, hint);
        if cleaned.is_empty() {
            return unsupported(None, format!("Give the address of the proof, in at most {MAX_INPUT} bytes."));
        }
        let named = match check.kind.map(|kind| self.catalog.named(kind)).transpose() {
            Ok(named) => named,
            Err(hint) => return unsupported(None, hint),
        };
        let found = self.catalog.best(check.input, named, Recipe::recognise);
        match (found.as_slice(), named) {
            ([], Some(recipe)) => unsupported(Some(&recipe.kind), wrong_shape(recipe)),
            ([], None) => unsupported(
                None,
                format!("No service we know keeps proofs at that address. {}", self.catalog.listing()),
            ),
            ([only], _) => engine::run(self, only, check).await,
            _ => {
                let quiet = Check { on_step: None, ..check };
                let reports =
                    futures::future::join_all(found.iter().map(|found| engine::run(self, found, quiet))).await;
                let report = self.choose(reports, &cleaned);
                check.on_step.iter().for_each(|tell| report.steps.iter().for_each(tell));
                report
            }
        }
    }

    /// Several services use addresses of this shape. The one that really answered is taken; a tie is never guessed.
    fn choose(&self, mut reports: Vec<Report>, uri: &str) -> Report {
        let standing = |report: &Report| (report.outcome == Outcome::Confirmed, report.seen.is_some());
        let best = reports.iter().map(standing).max().unwrap_or_default();
        reports.retain(|report| standing(report) == best);
        if reports.len() == 1 {
            return reports.remove(0);
        }
        let kinds = reports.iter().filter_map(|report| report.kind.as_deref()).collect::<Vec<_>>().join(", ");
        let ask = format!("That address could belong to any of {kinds}. Say which, with --type.");
        if reports.iter().all(|report| report.outcome == Outcome::Unreachable) {
            let first = reports.remove(0);
            return Report { kind: None, hint: first.hint.as_ref().map(|hint| format!("{hint} {ask}")), ..first };
        }
        Report::failure(Outcome::Unsupported, None, uri, format!("{ask} {}", self.catalog.listing()))
    }
}

fn wrong_shape(recipe: &Recipe) -> String {
    let example = recipe.params.first().and_then(|param| param.placeholder.as_ref());
    let example = example.map_or(String::new(), |example| format!(" One looks like {example}"));
    format!("That is not the address of a proof on {}.{example}", recipe.display_name)
}
