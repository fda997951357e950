//! The signer and the auditor, on a real database with a clock that the tests turn.

// Claims of other signers are put in through the deprecated wrappers, which have to keep working.
#![allow(deprecated)]

mod audit;
mod keys;
mod outbox;

use std::{sync::Arc, time::Duration};

use selfsame_claims::{KEY_COLLECTION, Trust, TrustRule, Verdict, Verifier};
use selfsame_net::Did;
use selfsame_proofs::{Catalog, Check, Checker, Settings};
use selfsame_signer::{Auditor, Error, Schedule, Signer};
use selfsame_store::{Attested, Change, Judged, Store};
use selfsame_testkit::{Network, Scratch};
use serde_json::{Value, json};

const SIGNER: &str = "did:plc:signer";
const ALICE: &str = "did:plc:alice";
const HOUR: Duration = Duration::from_secs(3600);

struct Rig {
    scratch: Scratch,
    network: Network,
    store: Store,
    signer: Signer,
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
        Self { scratch, network, store, signer }
    }

    async fn restart(self) -> Self {
        Self::on(self.scratch, self.network).await
    }

    fn checker(&self) -> Checker {
        let mut settings = Settings::default();
        settings.set("github.token", "token");
        Checker::new(self.network.net(), Arc::new(Catalog::built_in()), settings)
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
        self.gist(n, &format!("user{n}"), n, ALICE);
        let report = self
            .checker()
            .check(Check::link(&format!("https://gist.github.com/x/{n}"), &ALICE.parse().unwrap(), None))
            .await;
        self.signer.sign(report.confirmed().unwrap()).await
    }

    /// Puts another signer's verified claim of Alice's in the index.
    async fn index_foreign_claim(&self, kind: &str, subject: &str, claim_uri: &str) {
        let [kind, subject, claim_uri, signer] = [kind, subject, claim_uri, "did:plc:other"].map(String::from);
        let claim = Attested { kind, subject, claim_uri, uri_signed: true, signer, verified_at: 1, disclaimed: false };
        let judged = Judged { verdict: "verified", claim: Some(claim), keys: Vec::new(), inconclusive: false };
        let [did, rkey, rev, record] = [ALICE, "a", "2", "{}"].map(String::from);
        let fence = self.store.lease_stream(None, HOUR).await.unwrap().unwrap();
        self.store.apply(fence, Arc::new(vec![Change::Put { did, rkey, rev, record, judged }]), None).await.unwrap();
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
            Auditor::new(self.store.clone(), self.checker(), Schedule::default()).check_due().await.unwrap();
        }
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

fn key_of(claim: &Value) -> &str {
    claim["sigs"][0]["src"].as_str().unwrap().rsplit('/').next().unwrap()
}
