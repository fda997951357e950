use selfsame_claims::CLAIM_COLLECTION;
use selfsame_store::Queue;

use super::*;

async fn revoke(rig: &Rig, claim: &Value) {
    let proof = rig.store.signed_proofs(claim["claimUri"].as_str().unwrap()).await.unwrap().remove(0);
    rig.store.revoke(proof.id, i64::MAX, "operator").await.unwrap();
}

#[tokio::test]
async fn revocations_outlast_an_outage_and_go_out_in_one_write() {
    let (rig, mut claims) = (Rig::new().await, Vec::new());
    for n in 0..6 {
        claims.push(rig.sign(n).await.unwrap());
        rig.scratch.clock.advance(HOUR * 8);
    }
    rig.network.state().repos.get_mut(SIGNER).unwrap().down = true;
    for claim in &claims[1..] {
        revoke(&rig, claim).await;
    }
    rig.signer.flush().await.unwrap();
    rig.network.state().repos.get_mut(SIGNER).unwrap().down = false;
    let rig = rig.restart().await;
    rig.scratch.clock.advance(Duration::from_secs(2));
    for (n, claim) in claims.iter().enumerate() {
        assert_eq!(rig.verdict(claim).await, if n == 0 { Verdict::Verified } else { Verdict::Revoked });
    }
    assert_eq!(rig.asked("applyWrites"), 1);
}

#[tokio::test]
async fn signing_afresh_unlists_a_payload_only_under_the_key_that_signs() {
    let rig = Rig::new().await;
    let yesterday = rig.sign(1).await.unwrap();
    rig.scratch.clock.advance(HOUR * 24);
    let today = rig.sign(1).await.unwrap();
    revoke(&rig, &today).await;
    assert_eq!([rig.verdict(&yesterday).await, rig.verdict(&today).await], [Verdict::Revoked; 2]);
    let again = rig.sign(1).await.unwrap();
    assert_eq!(rig.verdict_now(&again).await, Verdict::Verified);
    assert_eq!(rig.verdict(&yesterday).await, Verdict::Revoked);
}

#[tokio::test]
async fn writes_keep_to_the_budget_and_revocations_go_first() {
    let rig = Rig::new().await;
    let claim = rig.sign(1).await.unwrap();
    rig.store.write_debt(700 * 2600).await.unwrap();
    rig.store.request(Queue::Publications, "dev.keytrace.recipe/dns".into(), String::new()).await.unwrap();
    revoke(&rig, &claim).await;
    let published = || rig.network.state().repos[SIGNER].records.contains_key("dev.keytrace.recipe/dns");
    assert_eq!(rig.verdict(&claim).await, Verdict::Revoked);
    assert!(!published());
    rig.scratch.clock.advance(HOUR);
    rig.signer.flush().await.unwrap();
    assert!(published());
}

#[tokio::test]
async fn linking_again_leaves_room_for_revocations() {
    let rig = Rig::new().await;
    let relinked = rig.sign(1).await.unwrap();
    let other = rig.sign(2).await.unwrap();
    revoke(&rig, &relinked).await;
    assert_eq!(rig.verdict(&relinked).await, Verdict::Revoked);

    rig.store.write_debt(800 * 2600).await.unwrap();
    assert!(matches!(rig.sign(1).await, Err(Error::NoKey)));
    revoke(&rig, &other).await;
    assert_eq!(rig.verdict(&other).await, Verdict::Revoked);
    rig.scratch.clock.advance(HOUR);
    assert_eq!(rig.verdict_now(&rig.sign(1).await.unwrap()).await, Verdict::Verified);
}

#[tokio::test]
async fn a_retraction_counts_only_from_the_repo_and_only_for_what_came_before_it() {
    let rig = Rig::new().await;
    let (claim, path) = (rig.sign(1).await.unwrap(), format!("{CLAIM_COLLECTION}/a"));
    let uri = format!("at://{ALICE}/{path}").parse().unwrap();
    let mut record = claim.clone();
    rig.network.state().denies_records = true;
    for (status, expected) in [("verified", Verdict::Verified), ("retracted", Verdict::Revoked)] {
        record["status"] = status.into();
        rig.network.state().write(ALICE, &path, Some(record.clone()));
        rig.signer.honour_retraction(&uri).await.unwrap();
        assert_eq!(rig.verdict(&claim).await, expected);
    }
    rig.scratch.clock.advance(HOUR);
    let again = rig.sign(1).await.unwrap();
    rig.signer.honour_retraction(&uri).await.unwrap();
    assert_eq!(rig.verdict(&again).await, Verdict::Verified);
}
