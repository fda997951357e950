//! One PDS that is also the PLC directory, a relay, and any number of outside pages.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::{Arc, Mutex, MutexGuard},
};

use bytes::Bytes;
use selfsame_net::{Did, Error, HttpClient, Net, NetConfig, Session, TxtResolver, syntax::tid};
use serde_json::{Value, json};
use tokio::sync::oneshot;
use url::Url;

use crate::commit;

pub const PDS: &str = "https://pds.example";
pub const RELAY: &str = "https://relay.example";
const PAGE: usize = 100;

/// Clones share one network.
#[derive(Clone, Default)]
pub struct Network(Arc<Mutex<State>>);

#[derive(Default)]
pub struct State {
    pub repos: BTreeMap<String, Repo>,
    /// Outside pages by URL: status, `Retry-After` and body, where a string is plain text, and also where a 302 leads.
    /// Any other is a 404.
    pub pages: HashMap<String, (u16, Option<u32>, Value)>,
    /// Replies that are given once, ahead of those.
    pub once: HashMap<String, (u16, Option<u32>, Value)>,
    /// Every URL that has been asked for.
    pub requests: Vec<String>,
    /// Writes take effect, but their replies never arrive.
    pub lose_replies: bool,
    /// Each `getRecord` says that there is no such record.
    pub denies_records: bool,
    /// The status for a record that is not there, in place of `RecordNotFound`. millipds gives 401.
    pub absent_status: Option<u16>,
    /// The directory answers 404 for these.
    pub unknown_dids: Vec<&'static str>,
    /// A write that names a commit is refused, as by arroba.
    pub refuses_swaps: bool,
    /// No record can be changed or deleted once it is there.
    pub refuses_rewrites: bool,
    /// The next list of records is made at once, reported on the first channel, and sent on a word from the second.
    pub hold_listing: Option<(oneshot::Sender<()>, oneshot::Receiver<()>)>,
    revs: u64,
}

#[derive(Default)]
pub struct Repo {
    /// By `collection/rkey`.
    pub records: BTreeMap<String, Value>,
    pub rev: String,
    pub inactive: Option<&'static str>,
    pub down: bool,
    /// The relay has taken it down. Its PDS goes on serving it.
    pub banned: bool,
    /// Each collection that it has ever written to. The relay forgets none.
    collections: BTreeSet<String>,
}

impl Repo {
    /// Why the relay says that it is not active.
    pub fn status_at_relay(&self) -> Option<&'static str> {
        if self.banned { Some("takendown") } else { self.inactive }
    }
}

impl Network {
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("no test has panicked")
    }

    /// A client with empty caches, that reaches nothing but this network.
    pub fn net(&self) -> Net {
        let mut config = NetConfig::default();
        config.http_client = Some(Arc::new(self.clone()));
        config.txt_resolver = Some(Arc::new(self.clone()));
        (config.plc_url, config.requests_per_second) = (PDS.parse().expect("a URL"), 0);
        config.timeout *= 100;
        Net::new(config).expect("a client")
    }

    /// Makes the account if need be, and logs in to it.
    pub fn log_in(&self, did: &str) -> Session {
        self.state().write(did, "app.example.profile/self", None);
        Session::new(self.net(), did.parse::<Did>().expect("a DID"), String::new())
    }
}

impl State {
    /// Writes or deletes a record, and returns the new revision.
    pub fn write(&mut self, did: &str, path: &str, record: Option<Value>) -> String {
        self.revs += 1;
        let repo = self.repos.entry(did.into()).or_default();
        repo.collections.extend(path.split('/').next().map(Into::into));
        match record {
            Some(record) => repo.records.insert(path.into(), record),
            None => repo.records.remove(path),
        };
        repo.rev = tid(self.revs);
        repo.rev.clone()
    }

    /// The status and JSON for a request to the relay.
    fn answer_as_relay(&self, url: &Url) -> (u16, Value) {
        let param = |name: &str| param_of(url, name).unwrap_or_default();
        if url.path().ends_with("getRepoStatus") {
            let Some(repo) = self.repos.get(&param("did")) else { return (404, json!({ "error": "RepoNotFound" })) };
            let status = repo.status_at_relay();
            return (200, json!({ "did": param("did"), "active": status.is_none(), "status": status }));
        }
        let listed = self.repos.iter().filter(|(_, repo)| repo.collections.contains(&param("collection")));
        let page: Vec<_> = listed.map(|(did, _)| did).filter(|did| **did > param("cursor")).take(2).collect();
        let repos: Vec<_> = page.iter().map(|did| json!({ "did": did })).collect();
        (200, json!({ "cursor": page.last(), "repos": repos }))
    }

    /// The CAR file for a `com.atproto.sync.getRecord`, if this is one and the repo is served.
    fn proof(&self, url: &Url) -> Option<Vec<u8>> {
        let did = param_of(url, "did").filter(|_| url.path().ends_with("sync.getRecord"))?;
        let repo = self.repos.get(&did).filter(|repo| !repo.down && repo.inactive.is_none())?;
        let path = format!("{}/{}", param_of(url, "collection")?, param_of(url, "rkey")?);
        Some(commit::proof(&did, &repo.rev, &path, repo.records.get(&path)))
    }

    /// The status and JSON for a request to the PDS.
    pub fn answer(&mut self, url: &Url, body: &Value) -> (u16, Value) {
        let param = |name: &str| param_of(url, name).or(body[name].as_str().map(Into::into));
        let (did, collection) =
            (param("repo").or(param("did")).unwrap_or_default(), param("collection").unwrap_or_default());
        let (method, path) = (
            url.path().rsplit('.').next().unwrap_or_default(),
            format!("{collection}/{}", param("rkey").unwrap_or_default()),
        );
        let refuse = |name: &str| (400, json!({ "error": name }));
        let entry = |path: &str, value: &Value| json!({ "uri": format!("at://{did}/{path}"), "cid": value.to_string(), "value": value });
        let reply = match (method, self.repos.get(&did)) {
            _ if self.unknown_dids.contains(&&url.path()[1..]) => return (404, Value::Null),
            _ if url.path().starts_with("/did:") => document(&url.path()[1..]),
            ("createSession", _) => json!({ "accessJwt": "a", "refreshJwt": "r" }),
            ("listReposByCollection", _) => return self.answer_as_relay(url),
            (_, Some(Repo { down: true, .. })) => return (502, Value::Null),
            (_, None | Some(Repo { inactive: Some("deleted"), .. })) => return refuse("RepoNotFound"),
            ("getRepoStatus", Some(repo)) => {
                json!({ "did": did, "active": repo.inactive.is_none(), "status": repo.inactive })
            }
            (_, Some(Repo { inactive: Some(_), .. })) => return refuse("InvalidRequest"),
            ("getLatestCommit", Some(repo)) => json!({ "cid": repo.rev, "rev": repo.rev }),
            ("getRecord", _) if self.denies_records => return refuse("RecordNotFound"),
            ("getRecord", Some(repo)) => {
                let absent = self.absent_status.map_or(refuse("RecordNotFound"), |status| (status, Value::Null));
                return repo.records.get(&path).map_or(absent, |value| (200, entry(&path, value)));
            }
            ("listRecords", Some(repo)) => {
                let is_wanted =
                    |held: &str| held.starts_with(&path) && param("cursor").is_none_or(|after| *held < *after);
                let page: Vec<_> = repo.records.iter().rev().filter(|(held, _)| is_wanted(held)).take(PAGE).collect();
                let records: Vec<_> = page.iter().map(|(path, value)| entry(path, value)).collect();
                json!({ "records": records, "cursor": page.get(PAGE - 1).map(|(path, _)| path) })
            }
            ("applyWrites", _) if self.refuses_swaps || self.refuses_rewrites => return refuse("InvalidRequest"),
            ("putRecord" | "deleteRecord", Some(repo)) if self.refuses_rewrites && repo.records.contains_key(&path) => {
                return refuse("InvalidRequest");
            }
            ("deleteRecord", _) => json!({ "rev": self.write(&did, &path, None) }),
            ("putRecord", Some(repo))
                if body.get("swapRecord").is_some()
                    && repo.records.get(&path).map(Value::to_string) != param("swapRecord") =>
            {
                return refuse("InvalidSwap");
            }
            ("putRecord", _) => json!({ "rev": self.write(&did, &path, Some(body["record"].clone())) }),
            ("applyWrites", Some(repo)) if body["swapCommit"] != repo.rev => return refuse("InvalidSwap"),
            ("applyWrites", _) => {
                let apply = |write: &Value| {
                    let [collection, rkey] =
                        ["collection", "rkey"].map(|name| write[name].as_str().unwrap_or_default());
                    self.write(&did, &format!("{collection}/{rkey}"), write.get("value").cloned())
                };
                json!({ "commit": { "cid": body["writes"].as_array().into_iter().flatten().map(apply).max() } })
            }
            _ => return (501, Value::Null),
        };
        (if self.lose_replies && matches!(method, "putRecord" | "applyWrites") { 504 } else { 200 }, reply)
    }
}

fn param_of(url: &Url, name: &str) -> Option<String> {
    url.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
}

fn document(did: &str) -> Value {
    json!({
        "id": did,
        "alsoKnownAs": [format!("at://{}.example", did.rsplit(':').next().unwrap_or_default())],
        "verificationMethod": [commit::verification_method()],
        "service": [{ "id": "#atproto_pds", "type": "AtprotoPersonalDataServer", "serviceEndpoint": PDS }],
    })
}

#[async_trait::async_trait]
impl HttpClient for Network {
    async fn send(&self, request: http::Request<Bytes>, _: usize) -> Result<http::Response<Bytes>, Error> {
        let url = request.uri().to_string();
        let ((status, wait, body), hold) = {
            let mut state = self.state();
            state.requests.push(url.clone());
            let page = state.once.remove(&url).or_else(|| state.pages.get(&url).cloned());
            let mut reply = page.unwrap_or((404, None, Value::Null));
            let parsed = url.parse().expect("a URL");
            if let Some(car) = state.proof(&parsed) {
                return Ok(http::Response::new(car.into()));
            } else if url.starts_with(PDS) {
                (reply.0, reply.2) = state.answer(&parsed, &serde_json::from_slice(request.body()).unwrap_or_default());
            } else if url.starts_with(RELAY) {
                (reply.0, reply.2) = state.answer_as_relay(&parsed);
            }
            (reply, state.hold_listing.take_if(|_| url.contains("listRecords") && url.contains("keytrace.claim")))
        };
        if let Some((reached, release)) = hold {
            drop((reached.send(()), release.await));
        }
        let response = wait
            .iter()
            .fold(http::Response::builder().status(status), |response, wait| response.header("retry-after", *wait));
        let text: String = body.as_str().map_or_else(|| body.to_string(), Into::into);
        let response = if status == 302 { response.header("location", &text) } else { response };
        Ok(response.body(text.into()).expect("a response"))
    }
}

#[async_trait::async_trait]
impl TxtResolver for Network {
    async fn txt(&self, _: &str) -> Result<Vec<String>, Error> {
        Ok(Vec::new())
    }
}
