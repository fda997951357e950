//! Honest claims among a hundred accounts that do their worst, on the stream and at their own PDSes.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use axum::http::Uri;
use futures::future::join_all;
use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTION};
use selfsame_net::syntax::tid;
use selfsame_testkit::{Menace, TestKey};
use serde_json::{Value, json};
use tokio::{
    io::AsyncWriteExt,
    net::TcpStream,
    time::{sleep, sleep_until},
};

use crate::{
    indexing::warm,
    load::Client,
    rig::{Database, Rig, SIGNER, commit, did, frame, name},
    row,
};

const ACCOUNTS: usize = 100;
const TICK: Duration = Duration::from_millis(50);
/// In each tick, each account sends an event.
const TICKS: u64 = 1000;
const HONEST_EVERY: u64 = 20;
const VISITORS: usize = 15;
const LINKED: &str = "com.linkedclaims.claim";
const PREFIX: &str = "did:plc:hostile";

/// The hostile accounts' records, as text.
pub(crate) struct Crowd(Vec<Account>);

struct Account {
    did: String,
    menace: Menace,
    claim: String,
    opinion: String,
}

pub(crate) async fn run(rig: &Rig) {
    let database = Database::new().await;
    let (server, mut stream) = warm(rig, &database, 0).await;
    let crowd = Arc::new(Crowd::new(&rig.key));
    *rig.crowd.lock().unwrap() = Some(crowd.clone());
    let port = server.port;
    let idle = server.megabytes("VmHWM");
    let visitors: Vec<_> = (0..VISITORS).map(|n| tokio::spawn(visit(port, n))).collect();

    let began = Instant::now();
    let mut waits = Vec::new();
    for tick in 1..=TICKS {
        // A wait counts from when the claim should have been sent, so that a stream which is held up shows.
        let due = began + TICK * tick as u32;
        sleep_until(due.into()).await;
        let mut frames: Vec<u8> = crowd.0.iter().flat_map(|account| account.event(tick)).collect();
        if tick.is_multiple_of(HONEST_EVERY) {
            frames.extend(honest_frame(rig, tick));
            waits.push(tokio::spawn(async move {
                Client::connect(port).await.until_found(tick, Duration::from_millis(20)).await;
                due.elapsed()
            }));
        }
        stream.get_mut().write_all(&frames).await.unwrap();
    }
    let waits: Vec<_> = join_all(waits).await.into_iter().map(Result::unwrap).collect();
    for visitor in visitors {
        visitor.abort();
    }

    for (parity, keys) in ["a known key", "a new key"].into_iter().enumerate() {
        let worst = waits.iter().skip(parity).step_by(2).max().unwrap().as_secs_f64();
        let work = format!("among hostile accounts, a claim under {keys}");
        row(&work, &format!("at worst {worst:.2} s"), "", "", "5 s", worst < 5.0);
    }
    let peak = server.megabytes("VmHWM");
    let times = format!("{:.1}×", peak / idle);
    row("peak memory among them", &format!("{peak:.0} MB"), &format!("{idle:.0} MB"), &times, "300 MB", peak < 300.0);
}

/// Every other one is under a key that has just been published, with no event to say so.
fn honest_frame(rig: &Rig, n: u64) -> Vec<u8> {
    if !n.is_multiple_of(2 * HONEST_EVERY) {
        return rig.claim_frame(n);
    }
    let key = TestKey::new(SIGNER, &format!("new{n:05}"));
    rig.network.state().write(SIGNER, &format!("{KEY_COLLECTION}/{}", key.rkey), Some(key.record(&[])));
    let (record, _) = key.claim(&did(n), "github", &name(n), "https://gist.github.com/a/1");
    commit(&did(n), n, CLAIM_COLLECTION, &record)
}

/// Asks, again and again, for the replies that the hostile accounts have made as large as they can.
async fn visit(port: u16, visitor: usize) {
    for account in visitor * 7.. {
        let mut socket = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
        let request = large_request(visitor, &format!("{PREFIX}{}", account % ACCOUNTS));
        socket.write_all(request.as_bytes()).await.unwrap();
        drop(tokio::io::copy(&mut socket, &mut tokio::io::sink()).await);
        sleep(Duration::from_secs(1)).await;
    }
}

fn large_request(visitor: usize, did: &str) -> String {
    let get = |path: String| (format!("GET {path}"), String::new());
    let (start, body) = match visitor % 5 {
        0 => get(format!("/api/linked-claims?subject={}&limit=100&depth=5", Menace::SUBJECT)),
        1 => get(format!("/api/claims/{did}")),
        2 => get(format!("/api/bundles/{did}")),
        3 => get(format!("/@{did}")),
        // As many as fit in one reply, with a thousand matches for each.
        _ => ("POST /api/lookup".into(), json!(vec![json!({ "q": "github:hostile" }); 50]).to_string()),
    };
    format!("{start} HTTP/1.1\r\nhost: bench\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}", body.len())
}

impl Crowd {
    fn new(key: &TestKey) -> Self {
        let account = |n: usize| {
            let did = format!("{PREFIX}{n}");
            let menace = Menace::ALL[n % Menace::ALL.len()];
            Account {
                claim: menace.claim(key, &did, n).to_string(),
                opinion: Menace::opinion().to_string(),
                did,
                menace,
            }
        };
        Self((0..ACCOUNTS).map(account).collect())
    }

    /// The reply of the PLC directory, the relay or a PDS, if the request is about one of these accounts.
    pub(crate) async fn answer(&self, uri: &Uri) -> Option<String> {
        let uri = uri.to_string().replace("%3A", ":");
        let number: usize = uri.split_once(PREFIX)?.1.split('&').next()?.parse().ok()?;
        let Account { did, menace, claim, opinion } = &self.0[number];
        let reply = if uri.starts_with("/did:") {
            let pds = format!("https://pds.hostile{number}.example");
            let service = json!({ "id": "#atproto_pds", "type": "AtprotoPersonalDataServer", "serviceEndpoint": pds });
            json!({ "id": did, "service": [service] })
        } else if uri.contains("getRepoStatus") {
            json!({ "did": did, "active": true })
        } else if *menace == Menace::Stalls {
            std::future::pending().await
        } else if uri.contains("getLatestCommit") {
            json!({ "cid": "a", "rev": tid(1 << 40) })
        } else if uri.contains("listRecords") {
            let page = uri.split_once("cursor=").map_or(0, |(_, page)| page.parse().unwrap());
            return Some(page_of(if uri.contains(LINKED) { opinion } else { claim }, page));
        } else {
            Value::Null
        };
        Some(reply.to_string())
    }
}

/// A collection that never ends.
fn page_of(record: &str, page: u64) -> String {
    let entry = |n| format!(r#"{{"uri":"at://a/b/{}","value":{record}}}"#, tid(page * 100 + n));
    format!(r#"{{"cursor":"{}","records":[{}]}}"#, page + 1, (0..100).map(entry).collect::<Vec<_>>().join(","))
}

impl Account {
    fn event(&self, tick: u64) -> Vec<u8> {
        let did = &self.did;
        let status = |active: bool| frame(did, tick, "account", &json!({ "did": did, "active": active }));
        match self.menace {
            Menace::Copies if tick % 4 == 2 => status(tick % 8 == 2),
            Menace::Padding if tick.is_multiple_of(2) => commit(did, tick, LINKED, &self.opinion),
            Menace::Stalls if tick.is_multiple_of(2) => status(true),
            _ if tick == 11 => status(true),
            _ => commit(did, tick, CLAIM_COLLECTION, &self.claim),
        }
    }
}
