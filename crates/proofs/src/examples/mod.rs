//! The examples that a recipe carries, and running them against their own canned replies.

mod record;
mod sites;

use std::{collections::BTreeMap, sync::Arc};

use selfsame_net::{Did, Net, NetConfig};
use serde::Deserialize;
use serde_json::Value;

use self::sites::{ExampleActor, Sites, plain};
use crate::{Catalog, Check, Checker, Outcome, Recipe, Settings};

/// What `{did}` and `{other}` stand for in an example.
const DID: &str = "did:plc:exampleownerexampleowner";
const OTHER: &str = "did:plc:somebodyelsesomebodyelse";

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Examples {
    #[serde(default)]
    matches: Vec<String>,
    #[serde(default)]
    rejects: Vec<String>,
    /// Ways to write an account, and the key that each is looked up under.
    #[serde(default)]
    accounts: BTreeMap<String, String>,
    #[serde(default)]
    checks: Vec<Example>,
}

/// A whole check. Those after the first inherit its `uri`, `settings` and `replies`.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Example {
    name: String,
    uri: Option<String>,
    #[serde(default)]
    recheck: bool,
    earlier_account_id: Option<String>,
    /// Whether requests can be signed, as they can unless this is false.
    can_sign: Option<bool>,
    /// The claimant, if not the usual one.
    did: Option<String>,
    settings: Option<BTreeMap<String, String>>,
    /// By URL (several may share a reply, with spaces between), or `txt:NAME`. Anything else is a 404.
    #[serde(default)]
    replies: BTreeMap<String, Value>,
    /// Edits to inherited JSON replies, by URL and then by JSON Pointer.
    #[serde(default)]
    edits: BTreeMap<String, BTreeMap<String, Value>>,
    outcome: Outcome,
    subject: Option<String>,
    account: Option<String>,
    account_id: Option<String>,
    claim_uri: Option<String>,
    profile_url: Option<String>,
    /// For a check that fails, whose account it must have turned out to be.
    belongs_to: Option<String>,
    /// Words that the hint must hold.
    hint: Option<String>,
    /// Words that it must not hold.
    hint_lacks: Option<String>,
    expires_at: Option<String>,
}

/// How one example went.
#[derive(Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Trial {
    pub name: String,
    pub error: Option<String>,
}

/// Runs the examples of the recipe for `kind`. Nothing touches the network.
pub async fn run(catalog: &Arc<Catalog>, kind: &str) -> Vec<Trial> {
    let Some(recipe) = catalog.get(kind) else { return Vec::new() };
    let examples = &recipe.examples;
    let trial = |name: String, passed: bool, error: &str| Trial { name, error: (!passed).then(|| error.into()) };
    let takes = |uri: &str| {
        let found = catalog.best(uri, Some(recipe), Recipe::recognise);
        found.iter().any(|found| found.form.is_none_or(|form| form.refuse.is_none()))
    };
    let mut trials = Vec::new();
    trials.extend(examples.matches.iter().map(|uri| trial(format!("takes {uri}"), takes(uri), "no form matches it")));
    trials.extend(examples.rejects.iter().map(|uri| trial(format!("refuses {uri}"), !takes(uri), "a form matches it")));
    for (text, key) in &examples.accounts {
        let found = catalog.account(kind, text).map(|account| account.key).unwrap_or_default();
        trials.push(trial(format!("reads {text} as {key}"), found == *key, &format!("it was read as {found:?}")));
    }
    for example in &examples.checks {
        let error = example.run(&examples.checks[0], catalog, kind).await.err();
        trials.push(Trial { name: example.name.clone(), error });
    }
    trials
}

impl Example {
    async fn run(&self, first: &Self, catalog: &Arc<Catalog>, kind: &str) -> Result<(), String> {
        let sites = Arc::new(self.sites(first)?);
        let mut config = NetConfig::default();
        config.http_client = Some(sites.clone());
        config.txt_resolver = Some(sites);
        config.requests_per_second = 0;
        let mut settings = Settings::default();
        self.settings
            .as_ref()
            .or(first.settings.as_ref())
            .into_iter()
            .flatten()
            .for_each(|(name, value)| settings.set(name, value));
        let checker = Checker::new(Net::new(config).map_err(|error| error.to_string())?, catalog.clone(), settings);
        let checker = if self.can_sign == Some(false) { checker } else { checker.signing_as(Arc::new(ExampleActor)) };

        let did: Did = self.did.as_deref().unwrap_or(DID).parse().map_err(|_| "the example DID is invalid")?;
        let uri = expand(self.uri.as_ref().or(first.uri.as_ref()).ok_or("the first check needs a uri")?);
        let check = if self.recheck { Check::again(&uri, &did, kind) } else { Check::link(&uri, &did, Some(kind)) };
        let check = check.following(self.earlier_account_id.as_deref());
        let report = checker.check(check).await;
        let (identity, hint) = (report.identity.as_ref(), report.hint.as_deref().unwrap_or_default());
        let subject = identity.map(|identity| &identity.subject);
        if report.outcome != self.outcome {
            return Err(format!(
                "expected {}, got {}: {}",
                self.outcome.as_str(),
                report.outcome.as_str(),
                subject.map_or(hint, |s| s)
            ));
        }
        for (field, expected, got) in [
            ("subject", &self.subject, subject),
            ("account", &self.account, identity.and_then(|identity| identity.account.as_ref())),
            ("accountId", &self.account_id, identity.and_then(|identity| identity.account_id.as_ref())),
            ("profileUrl", &self.profile_url, identity.and_then(|identity| identity.profile_url.as_ref())),
            ("belongsTo", &self.belongs_to, report.seen.as_ref().map(|seen| &seen.subject)),
            ("claimUri", &self.claim_uri, Some(&report.claim_uri)),
            ("expiresAt", &self.expires_at, report.expires_at.as_ref()),
        ] {
            let got = got.map_or("", String::as_str);
            if let Some(expected) = expected.as_deref().map(expand).filter(|expected| expected != got) {
                return Err(format!("expected {field} {expected:?}, got {got:?}"));
            }
        }
        if let Some(words) = self.hint.as_deref().map(expand).filter(|words| !hint.contains(words)) {
            return Err(format!("expected the hint to say {words:?}, got: {hint}"));
        }
        if let Some(words) = self.hint_lacks.as_ref().filter(|words| hint.contains(*words)) {
            return Err(format!("expected the hint not to say {words:?}, got: {hint}"));
        }
        let unnamed = checker.check(Check { kind: None, ..check }).await;
        if unnamed.identity.is_some() && (unnamed.kind != report.kind || unnamed.identity != report.identity) {
            return Err(format!("with no type given, it is confirmed as {}", unnamed.kind.unwrap_or_default()));
        }
        if identity.is_some()
            && unnamed.identity.is_none()
            && catalog.best(&uri, None, Recipe::recognise).iter().any(|found| found.recipe.kind == kind)
        {
            return Err(format!("with no type given, it fails: {}", unnamed.hint.unwrap_or_default()));
        }
        if identity.is_some() {
            let account_id = identity.and_then(|identity| identity.account_id.as_deref());
            let again = checker.check(Check::again(&report.claim_uri, &did, kind).following(account_id)).await;
            if again.identity.as_ref().map(|identity| &identity.subject) != subject {
                return Err(format!(
                    "a re-check of {} disagrees: {}",
                    report.claim_uri,
                    again.hint.unwrap_or_default()
                ));
            }
        }
        Ok(())
    }

    fn sites(&self, first: &Self) -> Result<Sites, String> {
        let mut replies = BTreeMap::new();
        for (urls, reply) in first.replies.iter().chain(&self.replies) {
            replies.extend(urls.split(' ').map(|url| (url, reply.clone())));
        }
        for (urls, edits) in &self.edits {
            for (url, (pointer, value)) in urls.split(' ').flat_map(|url| edits.iter().map(move |edit| (url, edit))) {
                let json = replies.get_mut(url).and_then(|reply| reply.get_mut("json"));
                json.and_then(|json| edit(json, pointer, value))
                    .ok_or(format!("edits: {url} has nowhere to put {pointer}"))?;
            }
        }
        let canned = |(url, reply): (&str, Value)| {
            let reply = serde_json::from_str(&expand(&reply.to_string()))
                .map_err(|error| format!("replies: {url}: {error}"))?;
            Ok((plain(&expand(url)), reply))
        };
        replies.into_iter().map(canned).collect::<Result<_, _>>().map(Sites)
    }
}

fn edit(json: &mut Value, pointer: &str, value: &Value) -> Option<()> {
    let (parent, name) = pointer.rsplit_once('/')?;
    match json.pointer_mut(pointer) {
        Some(old) => *old = value.clone(),
        None => drop(json.pointer_mut(parent)?.as_object_mut()?.insert(name.into(), value.clone())),
    }
    Some(())
}

fn expand(text: &str) -> String {
    text.replace("{proof}", "I'm linking my atproto identity: {did}")
        .replace("{did}", DID)
        .replace("{other}", OTHER)
        .replace("{claimId}", &DID[8..])
}
