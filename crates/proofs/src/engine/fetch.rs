//! The steps that use the network.

use std::time::{Duration, Instant};

use selfsame_claims::Step as Trace;
use selfsame_net::{Actor, Error, Request, Response, Turnstile};
use serde_json::{Value, json};
use url::Url;

use super::{Failure, Grounds, Retry, Run, extract, reply};
use crate::{
    Outcome, Purpose, html, http_signature,
    provider::fixed_host,
    recipe::{Action, Redirects, Step},
    template::Syntax,
    text::decode_as,
};

const MAX_REQUESTS: usize = 20;
const MAX_PAGES: usize = 10;
const MAX_SIGNED_REDIRECTS: usize = 3;

/// Replies that a recipe may reuse, by URL, with the time they were fetched.
pub(crate) type ReplyCache = moka::future::Cache<Url, (Instant, Response)>;

impl Run<'_> {
    pub(super) async fn http(&mut self, step: &Step) -> Result<Vec<Value>, Failure> {
        let wanted = step.pagination.as_ref().and_then(|pages| pages.max_pages).unwrap_or(5).clamp(1, MAX_PAGES);
        let most = if step.action == Action::HttpPaginate { wanted } else { 1 };
        self.values.insert("page".into(), vec![1.into()]);
        let first = self.fill(step.url.as_ref(), Syntax::Url)?;
        let first = Url::parse(&first).map_err(|_| Failure::missing("it leads to an address that is not a URL"))?;
        let (mut pages, mut next) = (Vec::<Value>::new(), Some(first.clone()));
        while let Some(url) = next.take() {
            let response = match self.exchange(step, url).await {
                // A page past the last is the end of the list, not a sign that the account has gone.
                Err(failure) if failure.outcome == Outcome::Missing && !pages.is_empty() => break,
                other => other?,
            };
            let content_type = response.header("content-type").map(str::to_ascii_lowercase);
            let page = decode_as(&response.body, content_type.as_deref());
            for (name, value) in [
                ("response.status", Some(response.status.as_u16().to_string())),
                ("response.url", Some(response.url.to_string())),
                ("response.type", content_type),
                ("response.location", response.location().map(Into::into)),
                ("response.link", response.header("link").map(Into::into)),
                ("page", Some((pages.len() + 2).to_string())),
            ] {
                self.values.insert(name.into(), value.into_iter().map(Into::into).collect());
            }
            if pages.len() + 1 < most {
                next = self.next_page(step, &response, &page).filter(|url| url.origin() == first.origin());
            }
            pages.push(page.into());
            self.body = Some(response.body);
        }
        self.values.insert("document".into(), pages.clone());
        Ok(pages)
    }

    /// A plain recipe may name the domain in `pattern`; with both fields, `pattern` picks among the records.
    pub(super) async fn dns(&mut self, step: &Step) -> Result<Vec<Value>, Failure> {
        let name = self.fill(step.url.as_ref().or(step.pattern.as_ref()), Syntax::Text)?;
        let name = name.trim_start_matches("dns:").trim_start_matches('/');
        self.spend(format!("the TXT records of {name}"))?;
        let fits = name.len() <= 253 && name.split('.').all(|label| (1..=63).contains(&label.len()));
        if let Ok(url) = format!("https://{name}").parse() {
            self.metering.enter(&url).await?;
        }
        let records = if fits { self.checker.net.txt(name).await? } else { Vec::new() };
        self.note(Trace::passed("dns-txt", format!("{name} has {} TXT records", records.len())));
        let records: Vec<_> = records.into_iter().map(Value::from).collect();
        self.values.insert("document".into(), records.clone());
        if step.url.is_some() && step.pattern.is_some() { self.regex_match(step) } else { Ok(records) }
    }

    /// Yields `{did, handle}` for an ATProto handle or DID.
    pub(super) async fn resolve_actor(&mut self, step: &Step) -> Result<Vec<Value>, Failure> {
        let name = self.fill(step.value.as_ref(), Syntax::Text)?;
        let actor = Actor::from_input(&name).map_err(|error| Failure::new(Outcome::Unsupported, error.to_string()))?;
        self.note_other_source();
        let net = &self.checker.net;
        let identity = net.resolve(&actor).await;
        let error = match &identity {
            Ok(identity) if identity.handle.is_none() => net.handle_of(&identity.did).await.err(),
            identity => identity.as_ref().err().cloned(),
        };
        self.unresolved |= error.is_some_and(|error| !matches!(error, selfsame_net::Error::NotFound(_)));
        let identity = identity?;
        self.note(Trace::passed("resolve-actor", format!("{actor} is {}", identity.did)));
        Ok(vec![json!({ "did": identity.did, "handle": identity.handle })])
    }

    async fn exchange(&mut self, step: &Step, url: Url) -> Result<Response, Failure> {
        let lifetime = step.cache_seconds.map(|seconds| Duration::from_secs(seconds.into()));
        let cached = self.checker.replies.get(&url).await;
        if let Some((_, response)) = cached.filter(|(at, _)| lifetime.is_some_and(|lifetime| at.elapsed() < lifetime)) {
            self.note_other_source();
            return Ok(response);
        }
        let shown = without_login(&url);
        self.spend(shown.clone())?;
        let host = url.host_str().unwrap_or_default();
        let rest = self.checker.resting.get(host).await.and_then(|until| until.checked_duration_since(Instant::now()));
        if let Some(rest) = rest.filter(|_| self.check.purpose == Purpose::Recheck) {
            return Err(Failure { retry: Retry::After(rest), ..Failure::unreachable("it has asked us to slow down") });
        }
        let response = self.send(step, url.clone()).await.map_err(|failure| self.blame_host(host, failure))?;
        let wait = self.wait_asked(step, &response);
        if let Some(wait) = wait.filter(|_| self.checker.meter.is_none()) {
            self.checker.resting.insert(host.into(), Instant::now() + wait).await;
        }
        let is_named = step.url.as_ref().and_then(|url| fixed_host(url.source())) == Some(response.host());
        self.metering.heard(&response, is_named || self.recipe.has_one_operator(), wait).await;
        self.note_reply(step, &url, &response);
        self.doubt = reply::doubt(&response);
        reply::judge(step, &response, wait)?;
        self.note(Trace::passed(&step.action.name(), format!("{shown} answered {}", response.status.as_u16())));
        if lifetime.is_some() && response.status.is_success() {
            self.checker.replies.insert(url, (Instant::now(), response.clone())).await;
        }
        Ok(response)
    }

    /// A host that does not exist takes its proofs with it only if the user named it. Otherwise it is an outage.
    fn blame_host(&self, host: &str, failure: Failure) -> Failure {
        let is_users = self.given.iter().any(|(_, part)| part.contains(host));
        if failure.outcome != Outcome::Missing || is_users {
            return failure;
        }
        Failure::unreachable(failure.reason).plainly("we got no usable answer")
    }

    fn wait_asked(&self, step: &Step, response: &Response) -> Option<Duration> {
        let in_body = || {
            let selector = self.fill(step.retry_after.as_ref(), Syntax::Json).ok()?;
            extract::query(&[response.json().ok()?], &selector).ok()?.iter().find_map(reply::wait_in)
        };
        in_body().or_else(|| response.unexpected().retry_after().filter(|_| !response.status.is_success()))
    }

    /// A signature covers the path, so each redirect of a signed request is signed afresh.
    async fn send(&self, step: &Step, url: Url) -> Result<Response, Failure> {
        let net = self.metering.net();
        let mut request = self.ask_if_changed(step, self.request(step, url)?)?;
        if !step.sign {
            return net.send(request).await.map_err(|error| match error {
                Error::BadReply(endless_redirects) => Failure::lasting(endless_redirects),
                error => error.into(),
            });
        }
        let unsigned = || {
            Failure::lasting("it answers only signed requests, and only a server with a --public-url can make those")
        };
        let (actor, mut hops) = (self.checker.actor.as_deref().ok_or_else(unsigned)?, 0);
        let allowed = std::mem::replace(&mut request.redirects, selfsame_net::Redirects::None);
        loop {
            let response = net.send(http_signature::sign(request.clone(), actor)?).await?;
            match response.location().filter(|next| hops < MAX_SIGNED_REDIRECTS && allowed.permit(&request.url, next)) {
                Some(next) => (request.url, request.from_operator, hops) = (next, false, hops + 1),
                None => return Ok(response),
            }
        }
    }

    fn request(&self, step: &Step, url: Url) -> Result<Request, Failure> {
        let mut request = Request::get(url);
        request.max_bytes = step.max_mib.map_or(request.max_bytes, |mib| mib << 20);
        request.may_cut = true;
        request.redirects = match step.redirects {
            Redirects::None => selfsame_net::Redirects::None,
            Redirects::SameHost => selfsame_net::Redirects::SameHost,
            Redirects::AnyHost => selfsame_net::Redirects::AnyHost,
        };
        let from_setting =
            |name: &String| step.url.as_ref().is_some_and(|url| url.source().starts_with(&format!("{{{name}}}")));
        request.from_operator = self.recipe.settings.keys().any(from_setting);
        // A header that needs a setting which is not there is left out: that is how tokens are optional.
        for (name, value) in &step.headers {
            if let Ok(value) = self.fill(Some(value), Syntax::Text) {
                request = request.header(name, &value).map_err(|error| Failure::unreachable(error.to_string()))?;
            }
        }
        if step.action == Action::HttpPost {
            request.method = http::Method::POST;
            let json = step.body.as_ref().is_some_and(|body| body.source().starts_with("{\""));
            let (place, kind) = if json {
                (Syntax::Json, "application/json")
            } else {
                (Syntax::FormBody, "application/x-www-form-urlencoded")
            };
            request.body =
                step.body.as_ref().map(|body| self.fill(Some(body), place)).transpose()?.unwrap_or_default().into();
            request = request.header("content-type", kind)?;
        }
        Ok(request)
    }

    fn next_page(&self, step: &Step, response: &Response, page: &str) -> Option<Url> {
        let next = match step.pagination.as_ref().and_then(|pages| pages.next_url.as_ref()) {
            Some(next) if next.uses("page") => self.fill(Some(next), Syntax::Url).ok()?,
            Some(next) if next.source().starts_with('$') => {
                extract::query(&[page.into()], &self.fill(Some(next), Syntax::Json).ok()?)
                    .ok()?
                    .first()?
                    .as_str()?
                    .into()
            }
            Some(next) => {
                html::select(page, &self.fill(Some(next), Syntax::Css).ok()?, &html::Take::Attribute("href".into()))
                    .ok()?
                    .texts
                    .pop()?
            }
            None => {
                let link =
                    response.header("link")?.split(',').find(|link| link.replace('"', "").contains("rel=next"))?;
                link.split(['<', '>']).nth(1)?.into()
            }
        };
        response.url.join(&next).ok()
    }

    /// Moves on to another place, and forgets what was known of the last reply.
    pub(super) fn look_at(&mut self, place: String) {
        self.looked_at.push(place);
        self.values.remove("response.status");
        (self.body, self.doubt) = (None, None);
    }

    fn spend(&mut self, place: String) -> Result<(), Failure> {
        if self.grounds == Grounds::Unchanged {
            return Err(Failure::lasting("nothing has changed, so nothing more is read"));
        }
        self.look_at(place);
        self.requests += 1;
        if self.requests > MAX_REQUESTS {
            return Err(Failure::lasting(format!("the check needs more than {MAX_REQUESTS} requests")));
        }
        Ok(())
    }
}

/// An operator's address may carry a password.
pub(crate) fn without_login(url: &Url) -> String {
    format!("{}://{}", url.scheme(), &url[url::Position::BeforeHost..url::Position::AfterQuery])
}
