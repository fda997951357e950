//! The outside hosts, with their own limits, by the injected clock.
//!
//! GitHub's limits and headers are those in its REST documentation, and Mastodon's those in its documentation of rate
//! limits, here applied to every request. The other hosts publish none, and are held to their recipes' figures.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard},
};

use bytes::Bytes;
use selfsame_net::{Error, HttpClient, Net, NetConfig, TxtResolver, registrable_domain};
use selfsame_store::{Clock, Millis, to_time};
use selfsame_testkit::{Network, PDS};
use serde_json::{Value, json};
use url::Url;

const MINUTE: Millis = 60_000;
const HOUR: Millis = 60 * MINUTE;

/// What a proof's host does when it is asked for it.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(super) enum Answer {
    Proof,
    Gone,
    /// The proof, on an account with another name and id.
    AnotherOwner,
    Failure,
    /// It asks for a day's rest.
    Throttle,
}

/// The page of the person numbered by its place. Each has the name `u<number>`.
pub(super) struct Page {
    pub did: String,
    pub answer: Answer,
    pub asked_at: Millis,
    pub longest_gap: Millis,
    /// A wrong answer that the next request starts, and when that ends.
    pub glitch: Option<Answer>,
    pub glitch_until: Millis,
}

#[derive(Default)]
pub(super) struct State {
    pub pages: Vec<Page>,
    /// Until this is set, nothing is counted.
    pub has_limits: bool,
    /// By limit, the start of its window and the requests in that.
    windows: HashMap<String, (Millis, u32)>,
    /// By limit, the greatest part of it that a window has used.
    pub fullest: HashMap<String, f64>,
    pub requests: usize,
    pub unchanged: usize,
    pub wrong_replies: usize,
}

#[derive(Clone)]
pub(super) struct Hosts {
    clock: Clock,
    state: Arc<Mutex<State>>,
    /// The directory, and everybody's PDS.
    network: Network,
}

impl Hosts {
    pub(super) fn new(clock: Clock, network: Network) -> Self {
        Self { clock, state: Arc::default(), network }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub(super) fn net(&self) -> Net {
        let mut config = NetConfig::default();
        config.http_client = Some(Arc::new(self.clone()));
        config.txt_resolver = Some(Arc::new(self.clone()));
        config.plc_url = PDS.parse().unwrap();
        config.requests_per_second = 0;
        config.timeout *= 100;
        Net::new(config).unwrap()
    }
}

impl State {
    /// Counts `cost` requests in a fixed window. Gives what remains of the limit, and the window's end.
    fn count(&mut self, name: &str, cost: u32, (limit, length): (u32, Millis), now: Millis) -> (u32, Millis) {
        let start = now - now % length;
        if !self.has_limits {
            return (limit, start + length);
        }
        let window = self.windows.entry(name.into()).or_default();
        *window = (start, cost + if window.0 == start { window.1 } else { 0 });
        let used = window.1;
        let fullest = self.fullest.entry(name.into()).or_default();
        *fullest = fullest.max(f64::from(used) / f64::from(limit));
        (limit.saturating_sub(used), start + length)
    }

    /// The page of the first name like `u12` or `f00012` in `text`.
    fn visit(&mut self, text: &str, now: Millis) -> Option<(usize, Answer, String)> {
        self.requests += 1;
        let number = |word: &str| word.strip_prefix(['u', 'f'])?.parse::<usize>().ok();
        let n = text.split(|c: char| !c.is_ascii_alphanumeric()).find_map(number)?;
        let page = self.pages.get_mut(n)?;
        page.longest_gap = page.longest_gap.max(now - page.asked_at);
        page.asked_at = now;
        if page.glitch.is_some() && now - page.glitch_until > 12 * HOUR {
            page.glitch_until = now + 9 * MINUTE;
        }
        let wrong = page.glitch.filter(|_| now < page.glitch_until);
        self.wrong_replies += usize::from(wrong.is_some());
        Some((n, wrong.unwrap_or(page.answer), page.did.clone()))
    }

    fn limit_headers(&mut self, url: &Url, is_free: bool, has_token: bool, now: Millis) -> Option<(u32, String)> {
        match url.host_str()? {
            "api.github.com" => {
                self.count("GitHub, a minute", 1, (900, MINUTE), now);
                let limit = if has_token { 5000 } else { 60 };
                let (left, end) = self.count("GitHub, an hour", u32::from(!is_free), (limit, HOUR), now);
                Some((left, (end / 1000).to_string()))
            }
            host if host.contains("fedi") => {
                let (left, end) = self.count(&registrable_domain(url), 1, (300, 5 * MINUTE), now);
                Some((left, to_time(end).to_rfc3339()))
            }
            host => {
                // Each recipe's figure, and what can be saved of it.
                let limit = match host {
                    "api.fxtwitter.com" => 1200 + 60,
                    "hacker-news.firebaseio.com" => 3000 + 100,
                    _ => 6000 + 200,
                };
                self.count(&registrable_domain(url), 1, (limit, HOUR), now);
                None
            }
        }
    }
}

fn body(url: &Url, n: usize, did: &str) -> Value {
    let host = url.host_str().unwrap();
    let name = format!("u{n}");
    let proof = format!("I'm linking my atproto identity: {did}");
    let actor = format!("https://{host}/users/{name}");
    match host {
        "api.github.com" => json!({ "owner": { "login": name, "id": n }, "files": { "a": { "content": proof } } }),
        "api.fxtwitter.com" => {
            json!({ "code": 200, "tweet": { "text": proof, "author": { "screen_name": name, "id": n.to_string() } } })
        }
        "hacker-news.firebaseio.com" => json!({ "id": name, "about": did }),
        _ if url.path().ends_with("atproto-did") => did.into(),
        _ if url.path().ends_with("webfinger") => json!({
            "subject": format!("acct:{name}@{host}"),
            "links": [{ "rel": "self", "type": "application/activity+json", "href": actor }],
        }),
        _ => json!({ "id": actor, "type": "Person", "preferredUsername": name, "summary": did }),
    }
}

#[async_trait::async_trait]
impl HttpClient for Hosts {
    async fn send(&self, request: http::Request<Bytes>, most: usize) -> Result<http::Response<Bytes>, Error> {
        if request.uri().to_string().starts_with(PDS) {
            let reply = self.network.send(request, most).await;
            self.network.state().requests.clear();
            return reply;
        }
        let url: Url = request.uri().to_string().parse().unwrap();
        let now = self.clock.now();
        let mut state = self.state();
        let mut response = http::Response::builder().header("date", to_time(now).to_rfc2822());
        let is_github = url.host_str() == Some("api.github.com");
        let (status, json) = match state.visit(url.as_str(), now) {
            Some((n, Answer::Proof, did)) if is_github => {
                let etag = format!("W/\"{n}\"");
                let is_same = request.headers().get("if-none-match").is_some_and(|sent| *sent == etag);
                response = response.header("etag", etag);
                if is_same { (304, "".into()) } else { (200, body(&url, n, &did)) }
            }
            Some((n, Answer::Proof, did)) => (200, body(&url, n, &did)),
            Some((n, Answer::AnotherOwner, did)) => (200, body(&url, n + 1, &did)),
            Some((_, Answer::Failure, _)) => (500, Value::Null),
            Some((_, Answer::Throttle, _)) => {
                response = response.header("retry-after", 86_400);
                (429, Value::Null)
            }
            // The post by which the recipe for X tells an outage.
            None if url.path() == "/jack/status/20" => (200, body(&url, 0, "")),
            // At Hacker News the account stays, and its text goes.
            _ if url.path().starts_with("/v0/") => (200, json!({ "id": url.path()[9..].replace(".json", "") })),
            _ => (404, json!({ "code": 404, "message": "NOT_FOUND", "error": "Record not found" })),
        };
        state.unchanged += usize::from(status == 304);
        let has_token = request.headers().contains_key("authorization");
        if let Some((left, reset)) = state.limit_headers(&url, status == 304 && has_token, has_token, now) {
            response = response.header("x-ratelimit-remaining", left).header("x-ratelimit-reset", reset);
        }
        let kind = if url.path().contains('@') { "application/activity+json" } else { "application/json" };
        let text = json.as_str().map_or_else(|| json.to_string(), Into::into);
        Ok(response.status(status).header("content-type", kind).body(text.into()).unwrap())
    }
}

#[async_trait::async_trait]
impl TxtResolver for Hosts {
    async fn txt(&self, name: &str) -> Result<Vec<String>, Error> {
        match self.state().visit(name, self.clock.now()) {
            Some((_, Answer::Proof, did)) => Ok(vec![format!("keytrace-verification={did}")]),
            Some((_, Answer::Failure | Answer::Throttle, _)) => Err(Error::Unreachable("SERVFAIL".into())),
            _ => Ok(Vec::new()),
        }
    }
}
