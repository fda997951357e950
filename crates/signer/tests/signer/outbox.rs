use selfsame_claims::CLAIM_COLLECTION;
use selfsame_store::{KeyFetch, Queue};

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
    rig.network.state().requests.clear();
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

#[tokio::test]
async fn revocations_and_withdrawals_reach_a_pds_with_other_habits() {
    let habits: [fn(&mut selfsame_testkit::State); 4] = [
        |pds| pds.refuses_swaps = true,
        |pds| pds.absent_status = Some(401),
        |pds| pds.absent_status = Some(404),
        |pds| pds.absent_status = Some(500),
    ];
    for (n, habit) in habits.into_iter().enumerate() {
        let rig = Rig::new().await;
        habit(&mut rig.network.state());
        let claims = [rig.sign(1).await.unwrap(), rig.sign(2).await.unwrap()];
        revoke(&rig, &claims[0]).await;
        assert_eq!(rig.verdict(&claims[0]).await, Verdict::Revoked, "habit {n}");
        rig.store.withdraw_key(key_of(&claims[1])).await.unwrap();
        assert_eq!(rig.verdict(&claims[1]).await, Verdict::Invalid, "habit {n}");
        assert_eq!(rig.store.depth(Queue::Outbox).await.unwrap(), (0, 0));
    }
}

#[tokio::test]
async fn recipes_reach_a_pds_that_answers_401_for_what_is_not_there() {
    let rig = Rig::new().await;
    rig.network.state().absent_status = Some(401);
    let net = rig.network.net();
    assert!(net.get_record(rig.signer.did(), "dev.keytrace.recipe", "dns").await.unwrap().is_none());
    rig.store.request(Queue::Publications, "dev.keytrace.recipe/dns".into(), String::new()).await.unwrap();
    rig.signer.flush().await.unwrap();
    assert!(net.get_record(rig.signer.did(), "dev.keytrace.recipe", "dns").await.unwrap().is_some());
}

#[tokio::test]
async fn a_signer_that_could_not_revoke_signs_nothing_until_it_can() {
    let rig = Rig::new().await;
    rig.network.state().refuses_rewrites = true;
    let refusal = rig.sign(1).await.unwrap_err().to_string();
    assert!(refusal.contains("refuses the writes that revoking needs") && refusal.contains("InvalidRequest"));
    assert!(matches!(rig.signer.roll().await, Err(Error::CannotRevoke(_))));

    rig.network.state().refuses_rewrites = false;
    rig.signer.roll().await.unwrap();
    let claim = rig.sign(1).await.unwrap();

    // The same, when the refusals begin after the day's key was published.
    rig.network.state().refuses_rewrites = true;
    revoke(&rig, &claim).await;
    rig.signer.flush().await.unwrap();
    assert!(matches!(rig.sign(2).await, Err(Error::CannotRevoke(_))));
    rig.network.state().refuses_rewrites = false;
    rig.scratch.clock.advance(HOUR);
    assert_eq!(rig.verdict(&claim).await, Verdict::Revoked);
    rig.signer.roll().await.unwrap();
    rig.sign(2).await.unwrap();
}

#[tokio::test]
async fn our_own_index_judges_by_the_ledger_before_the_pds_has_heard() {
    let rig = Rig::new().await;
    let claim = rig.sign(1).await.unwrap();
    let src = claim["sigs"][0]["src"].as_str().unwrap();
    let published = rig.network.state().repos[SIGNER].records[&format!("{KEY_COLLECTION}/{}", key_of(&claim))].clone();
    rig.store.save_signer_key(src, KeyFetch::Found(published.to_string())).await.unwrap();
    let judged_by = async || rig.store.key_to_judge_by(src).await.unwrap();
    let before = judged_by().await;

    revoke(&rig, &claim).await;
    let after = judged_by().await;
    assert!(after.version > before.version && after.record.unwrap().contains("selfsameRevoked"));
    rig.store.withdraw_key(key_of(&claim)).await.unwrap();
    assert_eq!(judged_by().await.record, None);
}
