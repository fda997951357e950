//! Tests that an account's own host, slow or shifting, holds up nobody else.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTION, Trust, Verifier};
use selfsame_net::{Did, Error, HttpClient, Net, NetConfig, Request};
use selfsame_store::{Job, Limits, Next, Queue, RepoEvent, Update};
use selfsame_testkit::{Network, PDS, RELAY, Scratch, TestKey};
use serde_json::json;
use tokio::{sync::oneshot, time::timeout};

use crate::{
    Indexer,
    events::Events,
    frame::{Event, RecordPath},
    repos::Purpose,
};

const SIGNER: &str = "did:plc:signer";
/// Only a test that has failed waits this long.
const FOR_EVER: Duration = Duration::from_secs(30);

/// The network, with two more habits.
#[derive(Clone, Default)]
struct Hosts {
    network: Network,
    /// Whether DID documents name another PDS.
    has_moved: Arc<AtomicBool>,
}

#[async_trait::async_trait]
impl HttpClient for Hosts {
    async fn send(&self, mut request: http::Request<Bytes>, limit: usize) -> Result<http::Response<Bytes>, Error> {
        if request.uri().path() == "/.well-known/did.json" {
            tokio::time::sleep(Duration::from_millis(300)).await;
            *request.uri_mut() = format!("{PDS}/did:web:{}", request.uri().host().unwrap()).parse().unwrap();
        }
        let pds = if self.has_moved.load(Relaxed) { "https://slow.example" } else { PDS };
        let is_document = request.uri().path().starts_with("/did:");
        let reply = self.network.send(request, limit).await?;
        Ok(reply.map(|body| if is_document { String::from_utf8_lossy(&body).replace(PDS, pds).into() } else { body }))
    }
}

impl Hosts {
    async fn indexer(&self, scratch: &Scratch, adjust: impl FnOnce(&mut NetConfig)) -> Indexer {
        let mut config = NetConfig::default();
        config.http_client = Some(Arc::new(self.clone()));
        config.txt_resolver = Some(Arc::new(self.network.clone()));
        config.plc_url = PDS.parse().unwrap();
        adjust(&mut config);
        let net = Net::new(config).unwrap();
        let verifier = Verifier::new(net.clone(), Trust::default().with(SIGNER.parse::<Did>().unwrap()));
        Indexer::new(scratch.open().await, net, verifier, RELAY.parse().unwrap()).await.unwrap()
    }
}

async fn take(indexer: &Indexer, queue: Queue) -> Job {
    indexer.0.store.take(queue, Limits { total: 1, per_lane: 1 }, &HashMap::new()).await.unwrap().remove(0)
}

#[tokio::test]
async fn a_read_gives_up_its_place_when_the_account_moves_to_another_pds() {
    let scratch = Scratch::sqlite();
    let hosts = Hosts::default();
    let indexer = hosts.indexer(&scratch, |_| {}).await;
    let did: Did = "did:plc:shifty".parse().unwrap();
    hosts.network.log_in(did.as_str());
    let (reached, is_listing) = oneshot::channel();
    let (_never_sent, release) = oneshot::channel();
    hosts.network.state().hold_listing = Some((reached, release));
    indexer.0.store.request(Queue::Repos, did.to_string(), String::new()).await.unwrap();
    let mut job = take(&indexer, Queue::Repos).await;
    job.lane = "pds.example".into();

    let moving = async {
        is_listing.await.unwrap();
        hosts.has_moved.store(true, Relaxed);
        indexer.0.net.forget(&did).await;
    };
    let (next, ()) = tokio::join!(timeout(FOR_EVER, indexer.read_job(job.clone(), Purpose::Read)), moving);
    assert!(matches!(next, Ok(Next::Retry(Duration::ZERO))), "{next:?}");
    assert!(matches!(indexer.read_job(job, Purpose::Read).await, Next::Lane(lane) if lane == "slow.example"));
}

#[tokio::test]
async fn a_firehose_does_not_wait_for_a_host_that_the_account_chose() {
    let scratch = Scratch::sqlite();
    let hosts = Hosts::default();
    let indexer = hosts.indexer(&scratch, |_| {}).await;
    let did: Did = "did:web:slow.example".parse().unwrap();
    hosts.network.state().write(did.as_str(), &format!("{CLAIM_COLLECTION}/a"), Some(json!({})));
    let url = format!("{PDS}/xrpc/com.atproto.sync.getRecord?did={did}&collection={CLAIM_COLLECTION}&rkey=a");
    let car = hosts.send(http::Request::get(url).body(Bytes::new()).unwrap(), 0).await.unwrap().into_body();
    let read_commit = async || {
        let paths = vec![RecordPath { collection: CLAIM_COLLECTION, rkey: "a".into() }];
        let mut events = Events::default();
        events.push(Event::Commit { did: did.clone(), paths, car: car.to_vec() });
        indexer.updates(events).await.unwrap()
    };

    assert!(matches!(read_commit().await[..], [Update::Repo(_, RepoEvent::Unproven)]));
    indexer.0.net.document(&did).await.unwrap();
    assert!(matches!(read_commit().await[..], [Update::Repo(_, RepoEvent::Claim { .. })]));
}

#[tokio::test]
async fn keys_are_listed_when_reads_have_used_up_their_turns_at_the_signers_pds() {
    let scratch = Scratch::sqlite();
    let hosts = Hosts::default();
    let impatient = |config: &mut NetConfig| {
        config.requests_per_second = 1;
        config.timeout = Duration::from_millis(200);
    };
    let indexer = hosts.indexer(&scratch, impatient).await;
    let key = TestKey::new(SIGNER, "key");
    hosts.network.state().write(SIGNER, &format!("{KEY_COLLECTION}/key"), Some(key.record(&[])));
    indexer.0.store.watch_keys(&SIGNER.parse().unwrap()).await.unwrap();
    let job = take(&indexer, Queue::Keys).await;

    while !matches!(indexer.0.net.send(Request::get(PDS.parse().unwrap())).await, Err(Error::Busy { .. })) {}
    assert!(matches!(indexer.key_job(job).await, Next::Repeat(..)));
    assert!(indexer.0.store.signer_key(&key.src()).await.unwrap().record.is_some());
}
