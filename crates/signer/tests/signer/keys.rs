use selfsame_signer::KEY_CAPACITY;
use selfsame_store::Signed;

use super::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_crowd_across_midnight_gets_one_key_a_day() {
    let rig = Rig::new().await;
    rig.scratch.clock.advance(HOUR * 12 - Duration::from_millis(20));
    let rig = &rig;
    let sign = async |n| {
        let claim = rig.sign(n).await.unwrap();
        rig.scratch.clock.advance(Duration::from_millis(10));
        claim
    };
    let crowds =
        [futures::future::join_all((0..20).map(sign)).await, futures::future::join_all((20..40).map(sign)).await];
    assert_eq!(rig.published_keys(), ["2026-06-01", "2026-06-02"]);
    for claim in crowds.iter().flatten() {
        assert_eq!(rig.verdict(claim).await, Verdict::Verified);
        assert!(claim["sigs"][0]["signedAt"].as_str().unwrap().starts_with(key_of(claim)));
    }
}

#[tokio::test]
async fn a_private_key_leaves_the_disk_when_its_day_ends() {
    let rig = Rig::new().await;
    rig.signer.roll().await.unwrap();
    let sealed = rig.store.day_keys().await.unwrap()[0].sealed_key.clone().unwrap();
    let on_disk = || {
        let files = std::fs::read_dir(rig.scratch.folder.path()).unwrap();
        files
            .map(|file| std::fs::read(file.unwrap().path()).unwrap())
            .any(|bytes| String::from_utf8_lossy(&bytes).contains(&sealed[..40]))
    };
    assert!(on_disk());
    rig.scratch.clock.advance(HOUR * 12);
    assert_eq!(rig.signer.roll().await.unwrap(), "2026-06-02");
    assert!(!on_disk());
}

#[tokio::test]
async fn nothing_is_signed_until_the_key_is_known_to_be_published() {
    let rig = Rig::new().await;
    rig.network.state().repos.get_mut(SIGNER).unwrap().down = true;
    assert!(rig.sign(1).await.is_err());
    rig.network.state().repos.get_mut(SIGNER).unwrap().down = false;
    rig.network.state().lose_replies = true;
    assert!(rig.sign(1).await.is_err());
    assert_eq!(rig.store.day_keys().await.unwrap()[0].signed, 0);

    rig.network.state().lose_replies = false;
    let rig = rig.restart().await;
    assert_eq!(rig.verdict(&rig.sign(1).await.unwrap()).await, Verdict::Verified);
    assert_eq!(rig.published_keys(), ["2026-06-01"]);
}

#[tokio::test]
async fn a_new_database_never_overwrites_a_published_key() {
    let rig = Rig::new().await;
    let old = rig.sign(1).await.unwrap();
    let rig = Rig::on(Scratch::sqlite(), rig.network).await;
    let new = rig.sign(2).await.unwrap();
    assert_eq!(key_of(&new), "2026-06-01.2");
    assert_eq!([rig.verdict(&old).await, rig.verdict(&new).await], [Verdict::Verified; 2]);
}

#[tokio::test]
async fn a_key_that_is_withdrawn_or_deleted_by_hand_stays_gone() {
    let rig = Rig::new().await;
    let first = rig.sign(1).await.unwrap();
    rig.store.withdraw_key("2026-06-01").await.unwrap();
    let second = rig.sign(2).await.unwrap();
    assert_eq!([rig.verdict(&first).await, rig.verdict(&second).await], [Verdict::Invalid, Verdict::Verified]);

    rig.network.state().write(SIGNER, &format!("{KEY_COLLECTION}/2026-06-01.2"), None);
    assert_eq!(rig.signer.roll().await.unwrap(), "2026-06-01.3");
    assert_eq!(rig.verdict(&second).await, Verdict::Invalid);
    assert_eq!(rig.published_keys(), ["2026-06-01.3"]);
}

#[tokio::test]
async fn a_full_key_gives_way_and_its_record_stays_small() {
    let rig = Rig::new().await;
    let key_id = rig.signer.roll().await.unwrap();
    for n in 0..KEY_CAPACITY {
        let [did, kind, subject, claim_uri, payload] =
            [ALICE, "dns", "a.example", "dns:a.example", "{}"].map(String::from);
        let entry = Signed {
            key_id: key_id.clone(),
            digest: format!("{n:022}"),
            payload,
            signed_at: 1,
            did,
            kind,
            subject,
            claim_uri,
            account_id: None,
            recheck_at: 1,
        };
        rig.store.record_signed(entry, KEY_CAPACITY).await.unwrap().unwrap();
    }
    assert_eq!(key_of(&rig.sign(1).await.unwrap()), "2026-06-01.2");
    let proof = rig.store.signed_proofs("dns:a.example").await.unwrap().remove(0);
    assert_eq!(rig.store.revoke(proof.id, 1, "operator").await.unwrap(), KEY_CAPACITY);
    rig.signer.flush().await.unwrap();
    let size = rig.network.state().repos[SIGNER].records[&format!("{KEY_COLLECTION}/{key_id}")].to_string().len();
    assert!((KEY_CAPACITY * 22..150 << 10).contains(&size), "{size}");
}

#[tokio::test]
async fn an_account_has_two_hundred_proofs_signed_in_a_day() {
    let rig = Rig::new().await;
    for n in 0..200 {
        rig.sign(n).await.unwrap();
    }
    assert!(matches!(rig.sign(200).await, Err(Error::TooMany)));
    rig.sign(0).await.unwrap();
    rig.scratch.clock.advance(HOUR * 24);
    rig.network.state().write(ALICE, "dev.keytrace.claim/7", None);
    rig.sign(200).await.unwrap();
}
