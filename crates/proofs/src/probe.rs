//! Running a recipe against a page that is known to be there, to learn whether it works on the live service.

use futures::future::join_all;
use selfsame_net::Did;
use serde::{Deserialize, Serialize};

use crate::{Check, Checker, Outcome, Recipe, Settings, report::Reach};

/// What a recipe can be tried on.
#[derive(Debug, Deserialize)]
#[serde(untagged, deny_unknown_fields, expecting = "give uri and subject, or else none with the reason")]
pub(crate) enum Probe {
    /// A long-lived public page, and the account that is to be read there. With `did`, it holds a proof of that DID.
    Page { uri: String, subject: String, did: Option<Did> },
    /// Why the service has no such page.
    None { none: String },
}

/// How a probe went.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Ok,
    Failed,
    /// The recipe lacks a setting that it needs.
    Skipped,
    /// The recipe has no probe.
    None,
}

impl State {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Failed => "failed",
            Self::Skipped => "skipped",
            Self::None => "none",
        }
    }
}

/// The result of one recipe's probe.
#[derive(Debug, Serialize)]
pub struct Probed {
    #[serde(rename = "type")]
    pub kind: String,
    pub state: State,
    pub uri: Option<String>,
    pub detail: String,
}

impl Checker {
    /// Runs every recipe's probe at once, so that it takes no longer than the slowest check.
    #[doc(hidden)]
    pub async fn probe_all(&self) -> Vec<Probed> {
        join_all(self.catalog().iter().map(|recipe| self.probe(recipe))).await
    }

    #[doc(hidden)]
    pub async fn probe(&self, recipe: &Recipe) -> Probed {
        let (uri, (state, detail)) = match &recipe.probe {
            Some(Probe::Page { uri, subject, did }) => {
                (Some(uri.clone()), self.read_page(recipe, uri, subject, did.as_ref()).await)
            }
            Some(Probe::None { none }) => (None, (State::None, format!("no probe: {none}"))),
            None => (None, (State::None, "no probe: the recipe names none".into())),
        };
        Probed { kind: recipe.kind.clone(), state, uri, detail }
    }

    async fn read_page(&self, recipe: &Recipe, uri: &str, subject: &str, did: Option<&Did>) -> (State, String) {
        if let Some(name) = self.lacking(recipe) {
            return (State::Skipped, format!("it needs {} to be set", Settings::variable(name)));
        }
        let nobody = Did::placeholder();
        let report = self.check(Check::again(uri, did.unwrap_or(&nobody), &recipe.kind)).await;
        let cause = report.steps.iter().rev().find_map(|step| step.error.clone()).or(report.hint).unwrap_or_default();
        // A page with no proof passes if it was read up to where one would be.
        let was_read = report.outcome == Outcome::Confirmed
            || did.is_none() && report.outcome == Outcome::Missing && report.reach == Reach::Place;
        let key = |subject: &str| self.catalog().filing_key(&recipe.kind, subject, "");
        match report.seen.map(|seen| seen.subject).filter(|_| was_read) {
            Some(seen) if key(&seen) == key(subject) => (State::Ok, format!("read {seen} at {uri}")),
            Some(seen) => (State::Failed, format!("{uri}: read {seen}, where {subject} should be")),
            None => (State::Failed, format!("{uri}: {cause}")),
        }
    }
}
