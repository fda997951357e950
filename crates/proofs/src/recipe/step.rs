//! One step of a recipe's check.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    Outcome,
    matcher::Matcher,
    proof_text,
    template::{Syntax, Template},
};

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct Step {
    pub action: Action,
    /// The step is skipped unless each of these values passes its test.
    #[serde(default)]
    pub when: BTreeMap<String, Matcher>,
    /// The value to read, in place of the last document fetched.
    pub from: Option<String>,
    /// The name to keep the result under.
    #[serde(rename = "as")]
    pub name: Option<String>,
    pub expect: Option<Matcher>,
    /// Finding nothing is no failure.
    #[serde(default)]
    pub optional: bool,
    /// The outcome if the step fails, and the reason to give.
    pub otherwise: Option<Outcome>,
    pub hint: Option<Template>,
    /// If the step leaves us unable to tell, waiting will not help.
    #[serde(default)]
    pub lasting: bool,

    pub url: Option<Template>,
    #[serde(default)]
    pub headers: BTreeMap<String, Template>,
    pub body: Option<Template>,
    #[serde(default)]
    pub status: BTreeMap<String, Reply>,
    #[serde(default)]
    pub redirects: Redirects,
    /// The service answers in JSON even when it finds nothing, so a 404 that is a web page is not its own.
    #[serde(default)]
    pub json_errors: bool,
    /// The most that the reply may hold, where that is more than the usual.
    pub max_mib: Option<usize>,
    pub pagination: Option<Pagination>,
    /// How long a successful reply may be reused. For access tokens, never for proofs.
    pub cache_seconds: Option<u32>,
    /// Sign the request as this server's ActivityPub actor.
    #[serde(default)]
    pub sign: bool,
    /// A JSONPath to the seconds that the reply asks us to wait, or to a message that gives them.
    pub retry_after: Option<Template>,

    pub selector: Option<Template>,
    pub attribute: Option<String>,
    /// Yield the names of the members that a JSONPath finds, not their values.
    #[serde(default)]
    pub keys: bool,
    /// Yield the items of each array that a JSONPath finds, for data that has one value or many.
    #[serde(default)]
    pub flatten: bool,
    pub pattern: Option<Template>,
    pub value: Option<Template>,
    pub place: Option<proof_text::Place>,
    #[serde(default)]
    pub format: Format,

    #[serde(default)]
    pub steps: Vec<Step>,
    pub flow: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Action {
    HttpGet,
    HttpPost,
    HttpPaginate,
    DnsTxt,
    ResolveActor,
    CssSelect,
    JsonPath,
    XmlPath,
    RegexMatch,
    MaxBy,
    Set,
    Require,
    FindProof,
    VerifyPgp,
    VerifySsh,
    Group,
    AnyOf,
    Fallback,
    Run,
    Finish,
}

/// What an HTTP status means at this service.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Reply {
    /// Later steps will read the reply and decide.
    Read,
    Missing,
    Unreachable,
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Redirects {
    None,
    #[default]
    SameHost,
    AnyHost,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Format {
    #[default]
    Text,
    Html,
    Markdown,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct Pagination {
    /// A JSONPath or CSS selector for the next page's address, or a URL with `{page}` in it.
    pub next_url: Option<Template>,
    pub max_pages: Option<usize>,
}

impl Action {
    pub(crate) fn name(self) -> String {
        serde_json::to_value(self).ok().and_then(|name| name.as_str().map(Into::into)).unwrap_or_default()
    }
}

impl Step {
    /// Each template in this step, with its field's name and the place its values are escaped for.
    pub(crate) fn templates(&self) -> Vec<(&'static str, &Template, Syntax)> {
        let selector = if self.action == Action::CssSelect { Syntax::Css } else { Syntax::Json };
        let next_url = self.pagination.as_ref().and_then(|pages| pages.next_url.as_ref());
        let fields = [
            ("url", self.url.as_ref(), Syntax::Text),
            ("body", self.body.as_ref(), Syntax::Text),
            ("hint", self.hint.as_ref(), Syntax::Text),
            ("value", self.value.as_ref(), Syntax::Text),
            ("pagination.nextUrl", next_url, Syntax::Text),
            ("retryAfter", self.retry_after.as_ref(), Syntax::Json),
            ("selector", self.selector.as_ref(), selector),
            ("pattern", self.pattern.as_ref(), Syntax::Regex),
        ];
        let mut all: Vec<_> =
            fields.into_iter().filter_map(|(field, template, place)| Some((field, template?, place))).collect();
        all.extend(self.headers.values().map(|template| ("headers", template, Syntax::Text)));
        all.extend(self.expect.iter().map(|test| ("expect", &test.operand, test.syntax())));
        all.extend(self.when.values().map(|test| ("when", &test.operand, test.syntax())));
        all
    }

    /// Whether it reads or tests this value, other than in a template.
    pub(crate) fn reads(&self, name: &str) -> bool {
        self.from.as_deref() == Some(name) || self.when.contains_key(name)
    }

    /// Whether this step's success means that the proof was found.
    pub(crate) fn proves(&self) -> bool {
        let seeks = self.expect.as_ref().is_some_and(Matcher::seeks_did)
            || self.pattern.as_ref().is_some_and(|p| p.uses("did"));
        !self.optional && (seeks || matches!(self.action, Action::FindProof | Action::VerifyPgp | Action::VerifySsh))
    }
}
