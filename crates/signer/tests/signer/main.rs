//! The signer and the auditor, on a real database with a clock that the tests turn.

// Claims of other signers are put in through the deprecated wrappers, which have to keep working.
#![allow(deprecated)]

/// Makes each of these functions, which take a [`Rig`], a test on both engines.
macro_rules! rig_on_each_engine {
    ($($case:ident),*) => {$(
        mod $case {
            use super::*;

            #[tokio::test(flavor = "multi_thread")]
            async fn on_each_engine() {
                for scratch in [Some(Scratch::sqlite()), Scratch::postgres().await].into_iter().flatten() {
                    super::$case(Rig::on(scratch, Network::default()).await).await;
                }
            }
        }
    )*};
}

mod audit;
mod fairness;
mod forgiving;
mod keys;
mod life;
mod outbox;
mod simulation;

use std::{sync::Arc, time::Duration};

use selfsame_claims::{KEY_COLLECTION, Trust, TrustRule, Verdict, Verifier};
use selfsame_net::Did;
use selfsame_proofs::{Catalog, Check, Checker, Settings};
use selfsame_signer::{
    Auditor, Error, Schedule, Signer,
    internal::{Providers, Signature, WatchedProof},
};
use selfsame_store::{Attested, Change, Fence, Judged, ProofKey, Store};
use selfsame_testkit::{Network, Scratch};
use serde_json::{Value, json};
use tokio::sync::OnceCell;

const SIGNER: &str = "did:plc:signer";
const ALICE: &str = "did:plc:alice";
const PROBE: &str = "6cad326836d38bd3a7ae";
const GONE: (u16, Option<u32>, Value) = (404, None, Value::Null);
const HOUR: Duration = Duration::from_secs(3600);

struct Rig {
    scratch: Scratch,
    network: Network,
    store: Store,
    signer: Signer,
    checker: Checker,
    auditor: Auditor,
    fence: OnceCell<Fence>,
}

impl Rig {
    async fn new() -> Self {
        Self::on(Scratch::sqlite(), Network::default()).await
    }

    async fn on(scratch: Scratch, network: Network) -> Self {
        let store = scratch.open().await;
        let (login, vault) = (Arc::new(network.log_in(SIGNER)), store.vault("a secret for tests").await.unwrap());
        let signer =
            Signer::new(store.clone(), network.net(), login, vault, Arc::new(Catalog::built_in()), Schedule::default())
                .await
                .unwrap();
        let mut settings = Settings::default();
        settings.set("github.token", "token");
        let checker = Checker::new(network.net(), Arc::new(Catalog::built_in()), settings);
        let auditor = Auditor::new(store.clone(), checker.clone(), Schedule::default());
        Self { scratch, network, store, signer, checker, auditor, fence: OnceCell::new() }
    }

    async fn restart(self) -> Self {
        Self::on(self.scratch, self.network).await
    }

    fn gist(&self, n: usize, owner: &str, id: usize, text: &str) {
        self.page(
            n,
            (200, None, json!({ "owner": { "login": owner, "id": id }, "files": { "a": { "content": text } } })),
        );
    }

    fn page(&self, n: usize, reply: (u16, Option<u32>, Value)) {
        self.network.state().pages.insert(format!("https://api.github.com/gists/{n}"), reply);
    }

    /// Posts the proof for the account `user<n>`, and has it signed.
    async fn sign(&self, n: usize) -> Result<Value, Error> {
        self.sign_as(ALICE, n).await
    }

    async fn sign_as(&self, did: &str, n: usize) -> Result<Value, Error> {
        self.gist(n, &format!("user{n}"), n, did);
        self.link(did, &format!("https://gist.github.com/x/{n}")).await
    }

    /// The claim is written to its repo, under the last part of its address.
    async fn link(&self, did: &str, address: &str) -> Result<Value, Error> {
        let report = self.checker.check(Check::link(address, &did.parse().unwrap(), None)).await;
        let claim = self.signer.sign(report.confirmed().unwrap()).await?;
        let path = format!("dev.keytrace.claim/{}", address.rsplit('/').next().unwrap());
        self.network.state().write(did, &path, Some(claim.clone()));
        Ok(claim)
    }

    /// Has each of so many accounts link a gist of its own number.
    async fn sign_crowd(&self, count: usize) {
        for n in 0..count {
            self.sign_as(&member(n), n).await.unwrap();
        }
    }

    /// Which of the crowd's claims still stand.
    async fn standing(&self, count: usize) -> Vec<usize> {
        let mut standing = Vec::new();
        for n in 0..count {
            let proofs = WatchedProof::kept_for(&self.store, &member(n)).await.unwrap();
            standing.extend(proofs.iter().any(|proof| proof.life.signature == Signature::Stands).then_some(n));
        }
        standing
    }

    /// Puts up the page that the recipe for GitHub has as its probe.
    fn serve_probe(&self) {
        let gist = json!({ "owner": { "login": "octocat" }, "files": {} });
        self.network.state().pages.insert(format!("https://api.github.com/gists/{PROBE}"), (200, None, gist));
    }

    async fn check_due(&self) -> usize {
        self.auditor.check_due().await.unwrap()
    }

    /// Puts another signer's verified claim of Alice's in the index.
    async fn index_foreign_claim(&self, kind: &str, subject: &str, claim_uri: &str) {
        self.index(foreign_claim(ALICE, "a", "2", kind, subject, claim_uri)).await;
    }

    async fn index(&self, change: Change) {
        let lease = async || self.store.lease_stream(None, HOUR).await.unwrap().unwrap();
        let fence = *self.fence.get_or_init(lease).await;
        self.store.apply(fence, Arc::new(vec![change]), None).await.unwrap();
    }

    /// What a stranger makes of a claim once the outbox is empty.
    async fn verdict(&self, claim: &Value) -> Verdict {
        while self.signer.flush().await.unwrap() {}
        self.verdict_now(claim).await
    }

    async fn verdict_now(&self, claim: &Value) -> Verdict {
        let trust = Trust::from_iter([TrustRule::from(SIGNER.parse::<Did>().unwrap())]);
        Verifier::new(self.network.net(), trust).verify_record(&ALICE.parse().unwrap(), claim.clone()).await.verdict
    }

    /// Lets time pass, an hour at a time, with the auditor at work.
    async fn wait(&self, hours: u32) {
        for _ in 0..hours {
            self.scratch.clock.advance(HOUR);
            self.check_due().await;
        }
    }

    /// The same, a day at a time.
    async fn wait_days(&self, days: u32) {
        for _ in 0..days {
            self.scratch.clock.advance(HOUR * 24);
            self.check_due().await;
        }
    }

    /// An account's proof in the gist numbered `n`.
    async fn watched(&self, did: &str, n: usize) -> Option<WatchedProof> {
        WatchedProof::by_ids(&self.store, vec![proof_id(did, n)]).await.unwrap().remove(0)
    }

    fn published_keys(&self) -> Vec<String> {
        self.network.state().repos[SIGNER]
            .records
            .keys()
            .filter_map(|path| Some(path.strip_prefix(KEY_COLLECTION)?[1..].to_owned()))
            .collect()
    }

    fn asked(&self, part: &str) -> usize {
        self.network.state().requests.iter().filter(|url| url.contains(part)).count()
    }
}

/// The id of an account's proof in the gist numbered `n`.
fn proof_id(did: &str, n: usize) -> String {
    let claim_uri = format!("https://gist.github.com/user{n}/{n}");
    ProofKey { did, kind: "github", subject: &format!("user{n}"), claim_uri: &claim_uri }.id()
}

fn member(n: usize) -> String {
    format!("did:plc:member{n}")
}

fn foreign_claim(did: &str, rkey: &str, rev: &str, kind: &str, subject: &str, claim_uri: &str) -> Change {
    let [kind, subject, claim_uri, signer] = [kind, subject, claim_uri, "did:plc:other"].map(String::from);
    let claim = Attested { kind, subject, claim_uri, uri_signed: true, signer, verified_at: 1, disclaimed: false };
    let judged = Judged { verdict: "verified", claim: Some(claim), keys: Vec::new(), inconclusive: false };
    Change::Put { did: did.into(), rkey: rkey.into(), rev: rev.into(), record: "{}".into(), judged }
}

fn key_of(claim: &Value) -> &str {
    claim["sigs"][0]["src"].as_str().unwrap().rsplit('/').next().unwrap()
}
