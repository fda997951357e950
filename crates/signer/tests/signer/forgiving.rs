//! A claim that was revoked because its proof was missing comes back with the proof, and no other does.

use selfsame_signer::internal::Renamed;
use selfsame_store::{Happening, Job, Limits, Next, Queue};

use super::*;

const DAY: u32 = 24;

rig_on_each_engine!(a_proof_that_returns_restores_its_claim_and_the_history_says_so);

impl Rig {
    /// Alice's claim, published, and revoked just now for being missing.
    async fn lapsed(&self) -> Value {
        self.serve_probe();
        let claim = self.sign(1).await.unwrap();
        self.publish(&claim, "2", "verified").await;
        self.page(1, GONE);
        while self.verdict(&claim).await != Verdict::Revoked {
            self.wait(1).await;
        }
        claim
    }

    /// Writes Alice's record of gist 1 to her repo and to the index.
    async fn publish(&self, record: &Value, rev: &str, verdict: &'static str) {
        self.network.state().write(ALICE, "dev.keytrace.claim/a", Some(record.clone()));
        let mut change = foreign_claim(ALICE, "a", rev, "github", "user1", "https://gist.github.com/user1/1");
        if let Change::Put { record: text, judged, .. } = &mut change {
            *text = record.to_string();
            judged.verdict = verdict;
        }
        self.index(change).await;
    }

    /// The retractions that wait to be confirmed, each marked as done.
    async fn retractions(&self) -> Vec<(Job, Next)> {
        let limits = Limits { total: 9, per_lane: 9 };
        let jobs = self.store.take(Queue::Retractions, limits, &Default::default()).await.unwrap();
        jobs.into_iter().map(|job| (job, Next::Done)).collect()
    }

    async fn verdict_with_the_proof_back(&self, claim: &Value) -> Verdict {
        self.gist(1, "user1", 1, ALICE);
        self.wait(3 * DAY).await;
        self.verdict(claim).await
    }
}

async fn a_proof_that_returns_restores_its_claim_and_the_history_says_so(rig: Rig) {
    let claim = rig.lapsed().await;
    let revoked_at = rig.store.now();
    assert_eq!(rig.verdict_with_the_proof_back(&claim).await, Verdict::Verified);
    let history = rig.store.history(ALICE).await.unwrap();
    let happenings: Vec<_> = history.into_iter().rev().map(|event| event.happening).collect();
    let missed = Happening::Missed { deadline: Some(revoked_at) };
    let revoked = Happening::Revoked { reason: "missing".into() };
    assert_eq!(happenings, [Happening::Linked, missed, revoked, Happening::Restored]);

    rig.page(1, GONE);
    rig.wait(3 * DAY + 2).await;
    assert_eq!(rig.verdict(&claim).await, Verdict::Revoked);
    rig.index(Change::Account { did: ALICE.into(), inactive: Some("deactivated".into()), at: None }).await;
    assert!(rig.store.history(ALICE).await.unwrap().is_empty());
}

#[tokio::test]
async fn it_is_looked_for_less_and_less_often_and_for_thirty_days() {
    for (back_after_hours, verdict) in [(30 * DAY - 1, Verdict::Verified), (30 * DAY + 1, Verdict::Revoked)] {
        let rig = Rig::new().await;
        let claim = rig.lapsed().await;
        rig.publish(&claim, "3", "revoked").await;
        rig.store.finish(rig.retractions().await).await.unwrap();
        let before = rig.asked("gists/1");
        rig.wait(10 * DAY).await;
        let early = rig.asked("gists/1") - before;
        rig.wait(back_after_hours - 10 * DAY).await;
        assert_eq!((early, rig.asked("gists/1") - before - early <= 4), (7, true));
        assert_eq!(rig.verdict_with_the_proof_back(&claim).await, verdict);
    }
}

#[tokio::test]
async fn a_last_look_that_could_not_tell_is_made_again() {
    let rig = Rig::new().await;
    let claim = rig.lapsed().await;
    rig.wait(29 * DAY).await;
    rig.page(1, (500, None, Value::Null));
    rig.wait(DAY + 1).await;
    assert_eq!(rig.verdict_with_the_proof_back(&claim).await, Verdict::Verified);
}

#[tokio::test]
async fn a_proof_on_another_account_ends_the_second_chance() {
    let rig = Rig::new().await;
    let claim = rig.lapsed().await;
    rig.gist(1, "user1", 99, ALICE);
    rig.wait(DAY + 1).await;
    assert_eq!(rig.verdict_with_the_proof_back(&claim).await, Verdict::Revoked);
}

#[tokio::test]
async fn a_reply_that_does_not_say_which_account_it_is_restores_nothing() {
    let rig = Rig::new().await;
    let claim = rig.lapsed().await;
    rig.page(1, (200, None, json!({ "owner": { "login": "user1" }, "files": { "a": { "content": ALICE } } })));
    rig.wait(2 * DAY).await;
    assert_eq!(rig.verdict(&claim).await, Verdict::Revoked);
    assert_eq!(rig.verdict_with_the_proof_back(&claim).await, Verdict::Verified);
}

#[tokio::test]
async fn the_operators_revocation_is_never_lifted() {
    let rig = Rig::new().await;
    let claim = rig.lapsed().await;
    assert_eq!(rig.store.revoke(proof_id(ALICE, 1), i64::MAX, "operator").await.unwrap(), 1);
    assert_eq!(rig.verdict_with_the_proof_back(&claim).await, Verdict::Revoked);
}

#[tokio::test]
async fn a_withdrawn_key_is_not_brought_back() {
    let rig = Rig::new().await;
    let claim = rig.lapsed().await;
    rig.store.withdraw_key(key_of(&claim)).await.unwrap();
    assert_ne!(rig.verdict_with_the_proof_back(&claim).await, Verdict::Verified);
    assert!(WatchedProof::kept_for(&rig.store, ALICE).await.unwrap().is_empty());
}

#[tokio::test]
async fn a_retraction_of_a_revoked_claim_is_never_lifted() {
    let rig = Rig::new().await;
    let claim = rig.lapsed().await;
    let mut retracted = claim.clone();
    retracted["status"] = "retracted".into();
    rig.publish(&retracted, "3", "revoked").await;
    // Not while the retraction is waiting to be confirmed, and not after.
    assert_eq!(rig.verdict_with_the_proof_back(&claim).await, Verdict::Revoked);
    let jobs = rig.retractions().await;
    rig.signer.honour_retraction(&jobs[0].0.name.parse().unwrap()).await.unwrap();
    rig.store.finish(jobs).await.unwrap();
    assert_eq!(rig.verdict_with_the_proof_back(&claim).await, Verdict::Revoked);
}

#[tokio::test]
async fn a_new_name_is_noted_only_for_the_same_account() {
    let rig = Rig::new().await;
    rig.sign_crowd(2).await;
    rig.gist(0, "renamed", 0, &member(0));
    rig.gist(1, "another", 99, &member(1));
    rig.wait(DAY).await;
    let renamed = async |n| rig.watched(&member(n), n).await.unwrap().renamed;
    let expected = Renamed { subject: "renamed".into(), claim_uri: "https://gist.github.com/renamed/0".into() };
    assert_eq!([renamed(0).await, renamed(1).await], [Some(expected), None]);
}
