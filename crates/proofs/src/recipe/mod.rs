//! The recipe format: a superset of the `dev.keytrace.recipe` record. docs/recipes.md describes every field.

mod instructions;
mod plain;
mod step;
mod validate;

use std::{
    collections::BTreeMap,
    hash::{DefaultHasher, Hash, Hasher},
    sync::OnceLock,
};

use regex::{Regex, RegexBuilder};
use selfsame_net::{Did, Handle};
use serde::Deserialize;
use serde_json::Value;

pub use instructions::{Instructions, Shortcut};
pub(crate) use step::{Action, Format, Redirects, Reply, Step};

use crate::{
    examples::Examples,
    input::Spelling,
    probe::Probe,
    service_names::Alias,
    template::{Syntax, Template},
};

/// The proof we suggest where a recipe names no other.
pub const STANDARD_PROOF: &str = "I'm linking my atproto identity: {did}";

/// One service.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct Recipe {
    #[serde(rename = "$type")]
    _record_type: Option<String>,
    #[serde(rename = "createdAt")]
    _created_at: Option<String>,
    /// The claim type, such as `github`.
    #[serde(rename = "type")]
    pub kind: String,
    pub version: u32,
    pub display_name: String,
    #[serde(default)]
    pub(crate) aliases: Vec<Alias>,
    /// Its place among the most used services, from 1. Those with none follow.
    #[doc(hidden)]
    pub rank: Option<u32>,
    /// What a claim of this type proves, and what it does not.
    pub description: Option<String>,
    #[serde(default)]
    pub basis: Basis,
    #[doc(hidden)]
    #[serde(default)]
    pub held_against: HeldAgainst,
    pub(crate) probe: Option<Probe>,
    /// The type of the service that answers every request, where the steps' addresses do not show it.
    pub(crate) provider: Option<String>,
    /// The most requests an hour that the service's limits allow, or those of each domain if many run it.
    #[serde(default = "default_rate")]
    pub checks_per_hour: u32,
    /// Whether its servers run different software, so that no address can be assumed. The one to sign is then read
    /// back first, and an account's link is the one that its server gave.
    #[serde(default)]
    pub(crate) addresses_vary: bool,
    #[serde(default)]
    pub params: Vec<Param>,
    pub instructions: Instructions,
    /// What the operator can set, by its full name, such as `github.token`.
    #[serde(default)]
    pub settings: BTreeMap<String, Setting>,
    #[serde(default)]
    pub subject: Subject,
    #[serde(default)]
    pub(crate) forms: Vec<Form>,
    pub(crate) verification: Verification,
    #[serde(default)]
    pub(crate) examples: Examples,
    #[serde(skip)]
    source: Value,
    #[serde(skip)]
    derived: Derived,
}

/// What is worked out from all of a recipe, once.
#[derive(Debug, Default)]
struct Derived {
    fingerprint: OnceLock<String>,
    has_one_operator: OnceLock<bool>,
    needs_handle: OnceLock<bool>,
    follows_accounts: OnceLock<bool>,
}

/// What a check rests on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Basis {
    /// The service's own API, or an open protocol.
    #[default]
    Api,
    /// Pages made for people, which can change without notice.
    Scraping,
    /// Somebody else's copy of the service's data.
    ThirdParty,
}

/// The best evidence of how the service answers that the recipe was compared with.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum HeldAgainst {
    CapturedReplies,
    /// The service's source or documentation, or that of its clients.
    #[default]
    Source,
    /// The real programs that make the proofs.
    RealTools,
}

/// What the user is asked for.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct Param {
    pub key: String,
    pub label: String,
    #[serde(rename = "type")]
    pub(crate) kind: plain::ParamKind,
    pub placeholder: Option<String>,
    pub(crate) pattern: Option<Pattern>,
    pub(crate) extract_from: Option<Pattern>,
}

/// Something the operator supplies.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct Setting {
    pub description: String,
    #[serde(default)]
    pub required: bool,
    #[serde(default)]
    pub secret: bool,
    /// The rate of requests that having this setting allows.
    pub checks_per_hour: Option<u32>,
    /// The same, for requests that are answered with "not modified".
    pub(crate) unchanged_per_hour: Option<u32>,
}

/// How the service names accounts.
#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct Subject {
    /// What a real name looks like. Nothing else is ever signed. Its named groups can be used in `profileUrl`.
    pub(crate) pattern: Option<Pattern>,
    /// Whether names that differ only in case are one account.
    #[serde(default)]
    pub fold_case: bool,
    /// Whether subjects are `name@host`.
    #[serde(default)]
    pub hosted: bool,
    /// Whether another signer's claim is listed only after our own check confirms it.
    #[serde(default)]
    pub confirm_first: bool,
    /// Whether `accountId` is that of a member who acted for the subject. Lookups then do not show it.
    #[serde(default)]
    pub(crate) member_ids: bool,
    pub(crate) profile_url: Option<Template>,
    /// The ways people write an account of this service.
    #[serde(default)]
    pub(crate) spellings: Vec<Form>,
}

/// One shape of address.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct Form {
    pub pattern: Pattern,
    /// The query parameters that matter. All others are dropped before matching.
    #[serde(default)]
    pub query: Vec<String>,
    #[serde(default)]
    pub fit: Fit,
    /// The flow to run in place of `verification.steps`.
    pub flow: Option<String>,
    /// Marks an address that cannot hold a proof, and says what to paste instead.
    pub refuse: Option<String>,
    /// Marks a short or share link: the address that it redirects to is checked in its place, if it does.
    #[serde(default)]
    pub follow: bool,
    /// Who holds proofs at addresses of this form: the type of a service, or a registrable domain.
    pub provider: Option<String>,
    /// For a spelling, the subject it stands for.
    pub subject: Option<Template>,
}

/// How surely an address of this form belongs to this service.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Fit {
    /// The host or scheme settles it.
    #[default]
    Exact,
    /// The path is of a kind that few other sites use.
    Likely,
    /// Any site might have such a path, so it counts only if the service's API answers.
    Shape,
    /// Only when the user names the type.
    Named,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Verification {
    pub steps: Vec<Step>,
    #[serde(default)]
    pub flows: BTreeMap<String, Vec<Step>>,
}

/// A regex that ignores case. It is compiled on first use, since a command needs few of the hundreds there are.
#[derive(Debug, Deserialize)]
#[serde(from = "String")]
pub(crate) struct Pattern(String, OnceLock<Result<Regex, String>>);

/// An address that a recipe recognises.
pub(crate) struct Match<'r> {
    pub recipe: &'r Recipe,
    pub form: Option<&'r Form>,
    pub fit: Fit,
    pub uri: String,
    pub values: Vec<(String, String)>,
}

impl Recipe {
    /// Reads a recipe and checks it through. The error names the field and the cause.
    pub fn parse(text: &str) -> Result<Self, String> {
        let recipe = Self::parse_unchecked(text)?;
        validate::check(&recipe)?;
        Ok(recipe)
    }

    /// For the built-in recipes, which the tests have checked.
    pub(crate) fn parse_unchecked(text: &str) -> Result<Self, String> {
        let source: Value = serde_json::from_str(text).map_err(|error| format!("it is not JSON: {error}"))?;
        let recipe: Self = serde_path_to_error::deserialize(&source).map_err(|error| error.to_string())?;
        Ok(Self { source, ..recipe })
    }

    /// The recipe as a `dev.keytrace.recipe` record: all of it but the examples.
    pub fn record(&self) -> Value {
        let mut record = self.source.clone();
        record["$type"] = "dev.keytrace.recipe".into();
        record.as_object_mut().map(|fields| fields.remove("examples"));
        record
    }

    /// The addresses that a check may read, as templates.
    pub fn places(&self) -> Vec<&str> {
        let mut places: Vec<_> =
            self.all_steps().iter().filter_map(|(_, step)| Some(step.url.as_ref()?.source())).collect();
        places.sort_unstable();
        places.dedup();
        places
    }

    /// Whether it says what a subject looks like, and this is one.
    #[doc(hidden)]
    pub fn takes_subject(&self, subject: &str) -> bool {
        self.subject.pattern.as_ref().is_some_and(|pattern| pattern.values(subject).is_some())
    }

    /// The link to an account, built from its subject alone.
    pub fn profile_url(&self, subject: &str) -> Option<String> {
        let parts = match &self.subject.pattern {
            Some(pattern) => pattern.values(subject)?,
            None => Vec::new(),
        };
        let value = |name: &str| if name == "subject" { Some(subject.to_owned()) } else { value_in(&parts, name) };
        self.subject.profile_url.as_ref()?.fill(Syntax::Url, value).ok().filter(|url| url.starts_with("https://"))
    }

    /// Whether every check goes to the same operator, so that its asking for a rest speaks for the whole service.
    pub fn has_one_operator(&self) -> bool {
        let fixed = |url: &Template| match url.source().strip_prefix("https://") {
            Some(rest) => rest.split('/').next().is_some_and(|host| !host.ends_with('}')),
            None => url.names().next().is_some_and(|name| self.settings.contains_key(name)),
        };
        let are_all_fixed = || self.all_steps().iter().filter_map(|(_, step)| step.url.as_ref()).all(fixed);
        *self.derived.has_one_operator.get_or_init(|| self.provider.is_some() || are_all_fixed())
    }

    /// A hash that changes with the recipe, and with the version of the program that runs it.
    pub(crate) fn fingerprint(&self) -> &str {
        self.derived.fingerprint.get_or_init(|| {
            let mut hasher = DefaultHasher::new();
            (env!("CARGO_PKG_VERSION"), self.record().to_string()).hash(&mut hasher);
            format!("{:x}", hasher.finish())
        })
    }

    /// Whether a step uses the claimant's handle, which then has to be resolved.
    pub(crate) fn needs_handle(&self) -> bool {
        *self.derived.needs_handle.get_or_init(|| self.uses("handle"))
    }

    /// Whether a re-check goes by the account that was found before.
    #[doc(hidden)]
    pub fn follows_accounts(&self) -> bool {
        *self.derived.follows_accounts.get_or_init(|| {
            self.uses("earlierAccountId") || self.all_steps().iter().any(|(_, step)| step.reads("earlierAccountId"))
        })
    }

    fn uses(&self, name: &str) -> bool {
        self.all_steps().iter().flat_map(|(_, step)| step.templates()).any(|(_, text, _)| text.uses(name))
    }

    pub(crate) fn recognise(&self, spelling: &Spelling) -> Option<Match<'_>> {
        if self.forms.is_empty() { plain::recognise(self, spelling) } else { self.first_match(&self.forms, spelling) }
    }

    pub(crate) fn first_match<'r>(&'r self, forms: &'r [Form], spelling: &Spelling) -> Option<Match<'r>> {
        forms.iter().find_map(|form| {
            let uri = spelling.keeping(&form.query);
            Some(Match { recipe: self, form: Some(form), fit: form.fit, values: form.pattern.values(&uri)?, uri })
        })
    }

    /// Every step, at any depth, with its place in the file.
    pub(crate) fn all_steps(&self) -> Vec<(String, &Step)> {
        fn walk<'r>(path: &str, steps: &'r [Step], out: &mut Vec<(String, &'r Step)>) {
            for (n, step) in steps.iter().enumerate() {
                out.push((format!("{path}[{n}]"), step));
                walk(&format!("{path}[{n}].steps"), &step.steps, out);
            }
        }
        let mut out = Vec::new();
        walk("verification.steps", &self.verification.steps, &mut out);
        for (name, steps) in &self.verification.flows {
            walk(&format!("verification.flows.{name}"), steps, &mut out);
        }
        out
    }
}

impl Pattern {
    pub(crate) fn regex(&self) -> Result<&Regex, &String> {
        let compile = || RegexBuilder::new(&self.0).case_insensitive(true).build().map_err(|error| error.to_string());
        self.1.get_or_init(compile).as_ref()
    }

    /// The named groups, if `text` matches.
    pub(crate) fn values(&self, text: &str) -> Option<Vec<(String, String)>> {
        let regex = self.regex().ok()?;
        let found = regex.captures(text)?;
        let named = regex.capture_names().flatten();
        Some(named.filter_map(|name| Some((name.to_owned(), found.name(name)?.as_str().to_owned()))).collect())
    }
}

impl From<String> for Pattern {
    fn from(source: String) -> Self {
        Self(source, OnceLock::new())
    }
}

pub(crate) fn value_in(values: &[(String, String)], name: &str) -> Option<String> {
    values.iter().find(|(key, _)| key == name).map(|(_, value)| value.clone())
}

/// The values that describe whoever is claiming. `claimId` is the DID without its method: a check happens before
/// any record exists, and must give the same answer later.
pub(crate) fn owner_value(name: &str, did: &Did, handle: Option<&Handle>) -> Option<String> {
    match name {
        "did" => Some(did.to_string()),
        "claimId" => did.as_str().splitn(3, ':').nth(2).map(Into::into),
        "handle" => handle.map(Handle::to_string),
        _ => None,
    }
}

pub(crate) fn default_rate() -> u32 {
    600
}
