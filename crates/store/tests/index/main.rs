//! The index, on every engine.

// Proofs are taken through the deprecated wrappers, which have to keep working.
#![allow(deprecated)]

mod fairness;
mod feed;
mod names;

use std::time::Duration;

use selfsame_claims::Verdict;
use selfsame_net::Did;
use selfsame_store::*;
use selfsame_testkit::Scratch;

const DAY: Duration = Duration::from_secs(86_400);

struct Index {
    store: Store,
    fence: Fence,
}

impl Index {
    async fn open(scratch: &Scratch) -> Self {
        let store = scratch.open().await;
        let fence = store.lease_stream(None, DAY).await.unwrap().unwrap();
        Self { store, fence }
    }

    async fn commit(&self, updates: impl IntoIterator<Item = Update>) {
        self.store.commit(self.fence, updates.into_iter().collect(), None).await.unwrap();
    }

    async fn owners(&self, subject: &str) -> Vec<String> {
        self.store.owners("github", subject).await.unwrap().into_iter().map(|owner| owner.did).collect()
    }
}

fn did(name: impl std::fmt::Display) -> Did {
    format!("did:plc:{name}").parse().unwrap()
}

/// A claim whose `claimUri` is not signed.
fn claim(owner: &str, rkey: &str, rev: &str, subject: &str, claim_uri: &str, verdict: Verdict) -> Update {
    let assertion = Assertion { kind: "github".into(), subject: subject.into(), claim_uri: claim_uri.into() };
    let vouch = Vouch { signer: "did:plc:signer".into(), verified_at: 1, uri_signed: false, needs_check: false };
    let assessment =
        Assessment { verdict, assertion: Some(assertion), vouch: Some(vouch), keys: Vec::new(), inconclusive: false };
    let record = Some(JudgedRecord::new(claim_uri.into(), assessment).into());
    Update::Repo(did(owner), RepoEvent::Claim { rkey: rkey.into(), rev: rev.into(), record })
}

fn verified(owner: &str, rkey: &str, subject: &str) -> Update {
    claim(owner, rkey, "2", subject, "https://a.example", Verdict::Verified)
}

fn status(owner: &str, status: Status) -> Update {
    Update::Repo(did(owner), RepoEvent::Account { status, at: None })
}
