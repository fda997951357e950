//! Running one recipe: its values, and what each step does to them.

mod conclude;
mod extract;
mod failure;
mod fetch;
mod flow;
mod openpgp;
mod possession;
mod read_back;
mod reply;
mod ssh;
mod unchanged;
mod words;

use std::{collections::HashMap, sync::Arc, time::Duration};

use bytes::Bytes;
use selfsame_claims::Step as Trace;
use selfsame_net::syntax::printable;
use serde_json::Value;

use failure::{Failure, Retry, Whereabouts};
pub(crate) use fetch::{ReplyCache, without_login};
use flow::Next;
pub(crate) use openpgp::NO_USER_ID;
pub(crate) use reply::CHALLENGE_HEADERS;
use unchanged::Grounds;

use crate::{
    Check, Checker, Outcome, Purpose, Recipe, Report, Settings,
    meter::Metering,
    proof_text::{self, Finding},
    recipe::{Action, Match, Step, owner_value},
    template::{Syntax, Template},
};

const TIME_LIMIT: Duration = Duration::from_secs(25);

/// Checks the address in `found` by its recipe.
pub(crate) async fn run(checker: &Checker, found: &Match<'_>, check: Check<'_>) -> Report {
    let mut run = Run {
        checker,
        metering: Metering::new(checker, Some(found.recipe)),
        grounds: Grounds::Nothing,
        recipe: found.recipe,
        check,
        values: HashMap::new(),
        given: &found.values,
        body: None,
        doubt: None,
        trace: Vec::new(),
        looked_at: Vec::new(),
        requests: 0,
        proved: false,
        unresolved: false,
        addresses: Vec::new(),
        revoked_keys: Vec::new(),
    };
    let late = || Err(Failure::unreachable(format!("the check took more than {} s", TIME_LIMIT.as_secs())));
    let result = tokio::time::timeout(TIME_LIMIT, run.start(found)).await.unwrap_or_else(|_| late());
    let result = match result {
        Ok(()) => run.read_back(found).await,
        failed => failed,
    };
    match run.metering.refusal.get().cloned() {
        Some(refusal) => run.conclude(found, Err(refusal.into())),
        None => run.conclude(found, result),
    }
}

struct Run<'a> {
    checker: &'a Checker,
    metering: Arc<Metering>,
    grounds: Grounds,
    recipe: &'a Recipe,
    check: Check<'a>,
    /// Each name holds a list, since a selector can match many times.
    values: HashMap<String, Vec<Value>>,
    /// The parts of the address that was given.
    given: &'a [(String, String)],
    /// The last reply as it came, since signatures are over bytes.
    body: Option<Bytes>,
    /// Set while the last reply may not be, or may not hold all of, the place where the proof would be.
    doubt: Option<Failure>,
    trace: Vec<Trace>,
    looked_at: Vec<String>,
    requests: usize,
    proved: bool,
    /// Whether a handle or DID could not be resolved for the moment.
    unresolved: bool,
    /// Each `claimUri` that the recipe has set, oldest first.
    addresses: Vec<String>,
    /// The fingerprints of the keys that it met with a good revocation.
    revoked_keys: Vec<String>,
}

impl<'a> Run<'a> {
    async fn start(&mut self, found: &'a Match<'a>) -> Result<(), Failure> {
        if let Some(why) = found.form.and_then(|form| form.refuse.as_ref()) {
            return Err(Failure::new(Outcome::Unsupported, why));
        }
        if let Some(name) = self.checker.lacking(self.recipe) {
            let how = format!("--set {name}=VALUE or {}", Settings::variable(name));
            let what = &self.recipe.settings[name].description;
            return Err(Failure::new(
                Outcome::Unsupported,
                format!("This check needs the setting {name} ({how}). {what}"),
            ));
        }
        let mut handle = None;
        if self.recipe.needs_handle() {
            let found = self.checker.net.handle_of(self.check.did).await;
            handle = found.map_err(|error| Failure::unreachable(error.to_string()))?;
        }
        let owner = ["did", "claimId", "handle"].map(|name| (name, owner_value(name, self.check.did, handle.as_ref())));
        let linking = (self.check.purpose == Purpose::Link).then(|| "true".to_owned());
        let captured = found.values.iter().map(|(name, value)| (name.as_str(), Some(value.clone())));
        let settings =
            self.recipe.settings.keys().map(|name| (name.as_str(), self.checker.settings.0.get(name).cloned()));
        let all = captured.chain(settings).chain(owner).chain([
            ("did", Some(self.check.sought().into())),
            ("uri", Some(found.uri.clone())),
            ("linking", linking),
            ("canSign", self.checker.actor.as_ref().map(|_| "true".into())),
            ("earlierAccountId", self.check.account_id.map(Into::into)),
        ]);
        self.values = all.filter_map(|(name, value)| Some((name.to_owned(), vec![value?.into()]))).collect();

        let steps = self.flow(found.form.and_then(|form| form.flow.as_deref()));
        self.sequence(steps, 0).await.map(drop)
    }

    async fn step(&mut self, step: &'a Step, depth: usize) -> Result<Next, Failure> {
        let found = match step.action {
            Action::Finish => return Ok(Next::Finish),
            Action::Group => return self.sequence(&step.steps, depth + 1).await,
            Action::Run => return self.sequence(self.flow(step.flow.as_deref()), depth + 1).await,
            Action::AnyOf => return self.any_of(step, depth).await,
            Action::Fallback => return self.fallback(step, depth).await,
            Action::HttpGet | Action::HttpPost | Action::HttpPaginate => self.http(step).await,
            Action::DnsTxt => self.dns(step).await,
            Action::ResolveActor => self.resolve_actor(step).await,
            Action::CssSelect => self.css_select(step).await,
            Action::XmlPath => self.xml_path(step).await,
            Action::JsonPath => self.json_path(step),
            Action::MaxBy => self.max_by(step),
            Action::RegexMatch => self.regex_match(step),
            Action::FindProof => self.find_proof(step).await,
            Action::VerifyPgp => self.verify_pgp(step).await,
            Action::VerifySsh => self.verify_ssh(step).await,
            Action::Set => self.fill(step.value.as_ref(), Syntax::Text).map(|text| vec![text.into()]),
            Action::Require => Ok(self.input(step).to_vec()),
        };
        let found = match found {
            Err(_) if step.optional && matches!(step.action, Action::Set | Action::ResolveActor) => Vec::new(),
            Err(failure) if step.action == Action::Set => return Err(self.explained(step, failure)),
            other => other?,
        };
        let found = if step.proves() && step.expect.is_some() { self.unhash(found).await } else { found };
        self.accept(step, found).map(|()| Next::Continue)
    }

    /// Holds a step's result to its expectation, and keeps it.
    fn accept(&mut self, step: &Step, found: Vec<Value>) -> Result<(), Failure> {
        let texts: Vec<_> = found.iter().map(text_of).collect();
        let passed = match &step.expect {
            Some(test) => step.optional && found.is_empty() || test.holds(&texts, |name| self.text(name)),
            None => step.optional || !found.is_empty() || step.action == Action::DnsTxt,
        };
        if !passed {
            let failure = if step.proves() {
                let did = self.check.sought();
                let nearest = texts.iter().map(|text| proof_text::find(text, did, proof_text::Place::Exact)).max();
                Failure::no_proof(nearest.unwrap_or(Finding::Nothing), proof_text::Place::Exact)
            } else if step.selector.as_ref().is_some_and(|selector| selector.uses("did")) && step.otherwise.is_some() {
                Failure::no_proof(Finding::Nothing, proof_text::Place::Exact)
            } else if step.expect.is_some() {
                Failure::missing("the reply is not what a proof looks like")
            } else {
                let what = step.selector.as_ref().or(step.pattern.as_ref()).map_or("", Template::source);
                Failure::unreachable(format!(
                    "the reply lacks the part we read ({what}); it may be a login page, or the service may have changed"
                ))
                .plainly("it sent something that we did not expect, perhaps a login page")
            };
            return Err(self.explained(step, failure));
        }
        if step.proves() {
            self.proved = true;
            self.note(Trace::passed("find-proof", format!("found {}", self.check.sought())));
        }
        // An optional step that finds nothing leaves the name as it was, so that steps can offer fallbacks.
        if let Some(name) = step.name.as_ref().filter(|_| !step.optional || !found.is_empty()) {
            self.addresses.extend(texts.into_iter().next().filter(|_| name == "claimUri"));
            self.values.insert(name.clone(), found);
        }
        Ok(())
    }

    /// Puts the recipe's own outcome and words on a failure, where it has them.
    fn explained(&self, step: &Step, failure: Failure) -> Failure {
        let own_words = self.fill(step.hint.as_ref(), Syntax::Text).map(|hint| (hint, None));
        let (reason, plain) = own_words.unwrap_or((failure.reason, failure.plain));
        let retry = if step.lasting { Retry::No } else { failure.retry };
        Failure { outcome: step.otherwise.unwrap_or(failure.outcome), reason, plain, retry, ..failure }
    }

    /// Notes where a failure arose. If the reply there may not have been the real place, that is the cause.
    fn placed(&self, failure: Failure) -> Failure {
        if failure.at.is_some() {
            return failure;
        }
        let at = Some(Whereabouts { places: self.looked_at.len(), status: self.text("response.status") });
        let stands = failure.outcome == Outcome::Unsupported || failure.retry_after().is_some();
        Failure { at, ..self.doubt.clone().filter(|_| !stands).unwrap_or(failure) }
    }

    /// Puts a Keyoxide profile's name in place of each hash of it, if one is what we look for.
    async fn unhash(&mut self, values: Vec<Value>) -> Vec<Value> {
        let Some(token) = self.check.token else { return values };
        let mut plain = Vec::new();
        for value in values {
            let text = token.unhash(&text_of(&value)).await;
            if let Err(why) = &text {
                self.doubt = Some(Failure::lasting(why));
            }
            plain.push(text.map_or(value, Value::from));
        }
        plain
    }

    fn list(&self, name: &str) -> &[Value] {
        self.values.get(name).map_or(&[], Vec::as_slice)
    }

    fn input(&self, step: &Step) -> &[Value] {
        self.list(step.from.as_deref().unwrap_or("document"))
    }

    fn text(&self, name: &str) -> Option<String> {
        self.list(name).first().map(text_of)
    }

    fn fill(&self, template: Option<&Template>, syntax: Syntax) -> Result<String, Failure> {
        let filled =
            template.ok_or("a field of the step").and_then(|template| template.fill(syntax, |name| self.text(name)));
        filled.map_err(|name| Failure::unreachable(format!("there is no usable value for {name}")))
    }

    fn note(&mut self, mut step: Trace) {
        for text in step.detail.iter_mut().chain(&mut step.error) {
            *text = self.presentable(text);
        }
        self.check.on_step.inspect(|tell| tell(&step));
        self.trace.push(step);
    }

    /// Text that is safe to show: no secret, no control character, and not so long as to be a way to read pages.
    fn presentable(&self, text: &str) -> String {
        let secrets = self.recipe.settings.iter().filter(|(_, setting)| setting.secret);
        let mut text = text.to_owned();
        for secret in
            secrets.filter_map(|(name, _)| self.checker.settings.0.get(name)).filter(|secret| !secret.is_empty())
        {
            let in_url = crate::template::escape_for_query(secret);
            text = text.replace(secret, "[secret]").replace(&in_url, "[secret]");
        }
        printable(&text).chars().take(600).collect()
    }
}

fn text_of(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), Into::into)
}
