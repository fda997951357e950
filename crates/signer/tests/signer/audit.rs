use selfsame_signer::internal::Outlook;
use selfsame_store::Query;

use super::*;

async fn paused(rig: &Rig) -> bool {
    rig.store.services().await.unwrap()[0].0.paused
}

#[tokio::test]
async fn three_misses_over_two_days_revoke() {
    let rig = Rig::new().await;
    let (gone, kept) = (rig.sign(1).await.unwrap(), rig.sign(2).await.unwrap());
    rig.page(1, GONE);
    rig.wait(66).await;
    assert_eq!(rig.verdict(&gone).await, Verdict::Verified);
    rig.wait(7).await;
    assert_eq!([rig.verdict(&gone).await, rig.verdict(&kept).await], [Verdict::Revoked, Verdict::Verified]);
    assert_eq!(rig.asked("gists/1"), 1 + 3);
}

#[tokio::test]
async fn a_proof_that_comes_back_starts_the_count_again() {
    let rig = Rig::new().await;
    let claim = rig.sign(1).await.unwrap();
    for _ in 0..3 {
        rig.page(1, GONE);
        rig.wait(40).await;
        rig.gist(1, "User1", 1, ALICE);
        rig.wait(25).await;
    }
    assert_eq!(rig.verdict(&claim).await, Verdict::Verified);
}

#[tokio::test]
async fn could_not_tell_is_no_miss() {
    let rig = Rig::new().await;
    let claim = rig.sign(1).await.unwrap();
    for reply in [(500, None, Value::Null), (403, Some(60), Value::Null), (200, None, json!({ "log": "in" }))] {
        rig.page(1, reply);
        rig.wait(100).await;
    }
    assert_eq!(rig.verdict(&claim).await, Verdict::Verified);
}

#[tokio::test]
async fn another_name_or_another_account_is_revoked_at_the_second_check() {
    let rig = Rig::new().await;
    let claims = [rig.sign(1).await.unwrap(), rig.sign(2).await.unwrap()];
    rig.gist(1, "renamed", 1, ALICE);
    rig.gist(2, "user2", 99, ALICE);
    rig.wait(25).await;
    assert_eq!([rig.verdict(&claims[0]).await, rig.verdict(&claims[1]).await], [Verdict::Revoked; 2]);
}

#[tokio::test]
async fn one_reply_that_names_another_account_revokes_nothing() {
    let rig = Rig::new().await;
    let claim = rig.sign(1).await.unwrap();
    let another = json!({ "owner": { "login": "another", "id": 99 }, "files": { "a": { "content": ALICE } } });
    rig.network.state().once.insert("https://api.github.com/gists/1".into(), (200, None, another));
    rig.wait(25).await;
    assert!(rig.network.state().once.is_empty());
    assert_eq!(rig.verdict(&claim).await, Verdict::Verified);
}

#[tokio::test]
async fn a_confirmed_name_outlasts_an_outage_and_ends_with_the_handle() {
    let (mut rig, subject) = (Rig::new().await, "did:plc:tangler");
    let claim_uri = format!("https://tangled.org/strings/{subject}/3kabc");
    rig.network.state().pages.insert(format!("{claim_uri}/raw"), (200, None, json!({ "did": ALICE })));
    rig.index_foreign_claim("tangled", subject, &claim_uri).await;

    let query = || Query { kind: "tangled".into(), subject: "tangler.example".into(), exact: false };
    for (status, found) in [(200, 1), (503, 1), (404, 0)] {
        let handle = "https://tangler.example/.well-known/atproto-did";
        rig.network.state().pages.insert(handle.into(), (status, None, subject.into()));
        // Handles are cached by the real clock.
        rig = rig.restart().await;
        rig.wait(24).await;
        assert_eq!(rig.store.lookup(vec![query()]).await.unwrap()[0].len(), found, "after {status}");
    }
}

#[tokio::test]
async fn a_service_that_changes_is_paused_and_costs_nobody_their_claim() {
    let rig = Rig::new().await;
    rig.serve_probe();
    rig.sign_crowd(12).await;
    (0..12).for_each(|n| rig.page(n, GONE));
    rig.wait(200).await;
    assert!(paused(&rig).await);
    assert_eq!(rig.standing(12).await.len(), 12);
    (1..12).for_each(|n| rig.gist(n, &format!("user{n}"), n, &member(n)));
    rig.wait(120).await;
    assert!(!paused(&rig).await);
    assert_eq!(rig.standing(12).await, Vec::from_iter(1..12));
}

#[tokio::test]
async fn a_pause_ends_even_if_only_one_account_still_has_a_proof_there() {
    let rig = Rig::new().await;
    rig.sign_crowd(6).await;
    (0..5).for_each(|n| rig.page(n, GONE));
    rig.wait(24 * 14).await;
    assert_eq!(rig.standing(6).await, [5]);
}

#[tokio::test]
async fn the_operator_can_say_that_the_failures_are_real() {
    let rig = Rig::new().await;
    rig.sign_crowd(6).await;
    (0..6).for_each(|n| rig.page(n, GONE));
    rig.wait(30).await;
    assert!(paused(&rig).await);
    rig.store.resume_service("github", rig.store.now() + 86_400_000).await.unwrap();
    rig.wait(80).await;
    assert!(rig.standing(6).await.is_empty());
}

#[tokio::test]
async fn checks_keep_to_the_rate_and_to_retry_after() {
    let rig = Rig::new().await;
    rig.sign_crowd(120).await;
    let checks_after = async |seconds| {
        rig.scratch.clock.advance(Duration::from_secs(seconds));
        rig.check_due().await
    };
    // What is spare and what their share has saved, and then one a second, since nobody else wants any.
    assert_eq!(checks_after(25 * 3600).await, 60 + 27);
    assert_eq!(checks_after(10).await, 10);

    (0..120).for_each(|n| rig.page(n, (429, Some(600), Value::Null)));
    assert_eq!([checks_after(3).await, checks_after(599).await, checks_after(1).await], [3, 0, 8]);
}

#[tokio::test]
async fn an_outage_before_a_change_does_not_get_round_the_pause() {
    let rig = Rig::new().await;
    rig.serve_probe();
    rig.sign_crowd(12).await;
    (0..12).for_each(|n| rig.page(n, (500, None, Value::Null)));
    rig.wait(48).await;
    rig.store.resume_service("github", 0).await.unwrap();
    (0..12).for_each(|n| rig.page(n, GONE));
    rig.wait(200).await;
    assert_eq!(rig.standing(12).await.len(), 12);
}

#[tokio::test]
async fn an_outage_that_looks_like_404_revokes_nothing_until_something_good_can_be_read() {
    for by_probe in [true, false] {
        let rig = Rig::new().await;
        rig.sign_crowd(2).await;
        (0..2).for_each(|n| rig.page(n, GONE));
        rig.wait(24 * 6).await;
        assert_eq!(rig.standing(2).await, [0, 1]);
        let outlook = Outlook::survey(&rig.store, &rig.checker, HOUR * 24).await.unwrap();
        assert_eq!(outlook.held["github"], 2);

        if by_probe {
            rig.serve_probe()
        } else {
            rig.gist(1, "user1", 1, &member(1))
        }
        rig.wait(49).await;
        assert_eq!(rig.standing(2).await, if by_probe { vec![] } else { vec![1] });
    }
}

#[tokio::test]
async fn a_proof_that_was_good_before_the_outage_shows_nothing() {
    let rig = Rig::new().await;
    rig.sign_crowd(2).await;
    rig.page(0, GONE);
    rig.wait(66).await;
    rig.page(1, GONE);
    rig.wait(8).await;
    assert_eq!(rig.standing(2).await, [0, 1]);
}

rig_on_each_engine!(a_domain_whose_accounts_all_fail_is_paused_for_a_week_at_most);

async fn a_domain_whose_accounts_all_fail_is_paused_for_a_week_at_most(rig: Rig) {
    let page = |n: usize| format!("https://user{n}.pages.example/.well-known/atproto-did");
    for n in 0..6 {
        rig.network.state().pages.insert(page(n), (200, None, member(n).into()));
        rig.link(&member(n), &format!("https://user{n}.pages.example")).await.unwrap();
    }
    rig.network.state().pages.clear();
    rig.wait(24 * 7).await;
    assert_eq!(Providers(&rig.store).paused(9).await.unwrap(), ["pages.example"]);
    assert_eq!(Providers(&rig.store).paused_for("website").await.unwrap(), ["pages.example"]);
    assert!(!paused(&rig).await);
    assert_eq!(rig.standing(6).await.len(), 6);
    rig.wait(24 * 5).await;
    assert!(rig.standing(6).await.is_empty());
}

#[tokio::test]
async fn a_proof_that_always_asks_for_a_short_wait_is_asked_less_and_less() {
    let rig = Rig::new().await;
    rig.sign(1).await.unwrap();
    rig.page(1, (429, Some(1), Value::Null));
    rig.wait(24 * 4).await;
    assert!((5..20).contains(&rig.asked("gists/1")), "{}", rig.asked("gists/1"));
}
