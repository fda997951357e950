//! Finding a name on every service.

use selfsame_claims::Verdict;
use selfsame_store::*;
use selfsame_testkit::Scratch;

use crate::{Index, did};

fn account(owner: &str, kind: &str, subject: &str, verified_at: Millis) -> Update {
    let assertion = Assertion { kind: kind.into(), subject: subject.into(), claim_uri: "https://a.example".into() };
    let vouch = Vouch { signer: "did:plc:signer".into(), verified_at, uri_signed: true, needs_check: false };
    let (verdict, assertion, vouch) = (Verdict::Verified, Some(assertion), Some(vouch));
    let assessment = Assessment { verdict, assertion, vouch, keys: Vec::new(), inconclusive: false };
    let record = Some(JudgedRecord::new(subject.into(), assessment).into());
    Update::Repo(did(owner), RepoEvent::Claim { rkey: kind.into(), rev: "2".into(), record })
}

async fn subjects(index: &Index, name: &str, kind: Option<&str>) -> Vec<String> {
    let query = NameQuery { name: name.into(), kind: kind.map(Into::into) };
    index.store.lookup_by_name(&[query]).await.unwrap().concat().into_iter().map(|found| found.subject).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_name_is_found_whole_on_any_service_and_a_crowded_service_hides_no_other() {
    for scratch in [Some(Scratch::sqlite()), Scratch::postgres().await].into_iter().flatten() {
        let index = Index::open(&scratch).await;
        index
            .commit([
                account("a", "github", "Alice", 3),
                account("b", "activitypub", "@alice@social.example", 2),
                account("c", "gitlab", "alice@gitlab.com", 1),
                account("d", "github", "alice2", 1),
                account("d", "activitypub", "malice@alice.example", 1),
                account("d", "gitlab", "alice.b@gitlab.com", 1),
            ])
            .await;
        assert_eq!(subjects(&index, "ALICE", None).await, ["Alice", "@alice@social.example", "alice@gitlab.com"]);
        assert_eq!(subjects(&index, "alice", Some("gitlab")).await, ["alice@gitlab.com"]);
        assert!(subjects(&index, "al_c%", None).await.is_empty());

        let crowd = (0..1100).map(|n| account(&format!("crowd{n}"), "forgejo", &format!("alice@{n}.example"), 9));
        index.commit(crowd).await;
        let found = subjects(&index, "alice", None).await;
        assert_eq!(found[997..], ["Alice", "@alice@social.example", "alice@gitlab.com"]);
    }
}
