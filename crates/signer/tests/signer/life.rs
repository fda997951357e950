//! The states of a proof, as lookups, the ledger and the history show them.

use selfsame_claims::CLAIM_COLLECTION;
use selfsame_signer::internal::{End, Lapse, State};
use selfsame_store::{Happening, ProofState, internal::params};

use super::*;

const DAY: u32 = 24;
const LOGIN_WALL: (u16, Option<u32>, Value) = (403, None, Value::Null);

rig_on_each_engine!(
    an_unreadable_proof_is_called_unchecked_then_revoked_and_can_come_back,
    a_claim_that_leaves_its_repo_is_revoked_and_forgotten,
    rows_from_before_states_were_stored_come_through_in_theirs
);

impl Rig {
    /// What lookups say of the proof of the GitHub account `user1`, if they list it.
    async fn listed(&self) -> Option<ProofState> {
        self.store.lookup_exact("github".into(), "user1".into()).await.unwrap().first().map(|listing| listing.proof)
    }

    async fn happenings(&self) -> Vec<&'static str> {
        self.store.history(ALICE).await.unwrap().iter().rev().map(|event| event.happening.name()).collect()
    }

    /// Alice's claim to `user1`, signed by us and indexed.
    async fn sign_and_index(&self) -> Value {
        self.serve_probe();
        let claim = self.sign(1).await.unwrap();
        self.index_foreign_claim("github", "user1", "https://gist.github.com/user1/1").await;
        claim
    }

    fn delete_claim(&self, n: usize) {
        self.network.state().write(ALICE, &format!("{CLAIM_COLLECTION}/{n}"), None);
    }

    fn set_inactive(&self, status: Option<&'static str>) {
        self.network.state().repos.get_mut(ALICE).unwrap().inactive = status;
    }
}

async fn an_unreadable_proof_is_called_unchecked_then_revoked_and_can_come_back(rig: Rig) {
    let claim = rig.sign_and_index().await;
    rig.page(1, LOGIN_WALL);
    rig.wait(7 * DAY).await;
    assert_eq!(rig.listed().await, Some(ProofState::Confirmed));
    rig.wait(DAY + 1).await;
    assert_eq!(rig.listed().await, Some(ProofState::Unchecked));
    rig.wait_days(51).await;
    assert_eq!(rig.verdict(&claim).await, Verdict::Verified);
    rig.wait_days(3).await;
    assert_eq!((rig.verdict(&claim).await, rig.listed().await), (Verdict::Revoked, None));

    rig.gist(1, "user1", 1, ALICE);
    rig.wait_days(2).await;
    assert_eq!((rig.verdict(&claim).await, rig.listed().await), (Verdict::Verified, Some(ProofState::Confirmed)));
    assert_eq!(rig.happenings().await, ["linked", "unread", "revoked", "restored"]);
}

#[tokio::test]
async fn a_proof_grows_stale_on_time_while_its_provider_allows_no_check() {
    let rig = Rig::new().await;
    rig.sign_and_index().await;
    rig.page(1, LOGIN_WALL);
    rig.wait(DAY).await;
    rig.scratch.clock.advance(HOUR * 7 * DAY);
    let asked = rig.asked("gists/1");
    while rig.auditor.upkeep().await.unwrap() {}
    assert_eq!((rig.listed().await, rig.asked("gists/1")), (Some(ProofState::Unchecked), asked));
}

#[tokio::test]
async fn a_proof_whose_recipe_has_gone_grows_stale_and_is_not_revoked() {
    let rig = Rig::new().await;
    let claim = rig.sign_and_index().await;
    let sql = "UPDATE proofs SET type = 'retired'";
    rig.store.write_index_later(|index| index.tx.execute(sql, params![])).await.unwrap();
    rig.wait_days(70).await;
    assert!(matches!(rig.watched(ALICE, 1).await.unwrap().life.state, State::Stale { .. }));
    assert_eq!(rig.verdict(&claim).await, Verdict::Verified);
}

#[tokio::test]
async fn another_owner_for_nine_minutes_hides_a_claim_and_revokes_nothing() {
    let rig = Rig::new().await;
    let claim = rig.sign_and_index().await;
    rig.scratch.clock.advance(HOUR * DAY);
    rig.gist(1, "ghost", 9, ALICE);
    for _ in 0..10 {
        rig.check_due().await;
        assert_eq!(rig.listed().await, None);
        rig.scratch.clock.advance(HOUR / 60);
    }
    rig.gist(1, "user1", 1, ALICE);
    rig.check_due().await;
    assert_eq!((rig.verdict(&claim).await, rig.listed().await), (Verdict::Verified, Some(ProofState::Confirmed)));
    assert_eq!(rig.happenings().await, ["linked"]);
}

#[tokio::test]
async fn another_signers_claim_is_listed_through_two_misses_and_again_when_its_proof_is_back() {
    let rig = Rig::new().await;
    rig.serve_probe();
    rig.gist(1, "user1", 1, ALICE);
    rig.index_foreign_claim("github", "user1", "https://gist.github.com/user1/1").await;
    rig.check_due().await;
    rig.page(1, GONE);
    rig.wait(66).await;
    assert_eq!(rig.listed().await, Some(ProofState::Missing));
    rig.wait(7).await;
    assert_eq!(rig.listed().await, None);
    let unlisted = Happening::Unlisted { reason: "missing".into() };
    assert_eq!(rig.store.history(ALICE).await.unwrap()[0].happening, unlisted);

    rig.page(1, LOGIN_WALL);
    rig.wait(2 * DAY).await;
    assert_eq!(rig.listed().await, None);
    rig.gist(1, "user1", 1, ALICE);
    rig.wait(DAY).await;
    assert_eq!(rig.listed().await, Some(ProofState::Confirmed));
    assert_eq!(rig.happenings().await, ["linked", "missed", "unlisted", "found"]);
}

async fn a_claim_that_leaves_its_repo_is_revoked_and_forgotten(rig: Rig) {
    let claims = [rig.sign(1).await.unwrap(), rig.sign(2).await.unwrap()];
    rig.delete_claim(1);
    rig.wait(66).await;
    assert_eq!(rig.verdict(&claims[0]).await, Verdict::Verified);
    rig.wait(7).await;
    assert_eq!([rig.verdict(&claims[0]).await, rig.verdict(&claims[1]).await], [Verdict::Revoked, Verdict::Verified]);
    assert_eq!(rig.asked("gists/1"), 1);

    let mentions = async |name: &'static str| {
        let sql = "SELECT subject FROM proofs UNION ALL SELECT payload FROM ledger";
        let texts: Vec<String> = rig.store.read(|tx| tx.all(sql, params![])).await.unwrap();
        texts.iter().filter(|text| text.contains(name)).count()
    };
    assert_eq!([mentions("user1").await, mentions("user2").await], [0, 2]);
    assert_eq!(rig.verdict(&rig.sign(1).await.unwrap()).await, Verdict::Verified);
}

#[tokio::test]
async fn of_the_accounts_that_are_not_served_only_a_deleted_one_has_left() {
    for (status, is_kept) in [("deleted", false), ("deactivated", true), ("takendown", true)] {
        let rig = Rig::new().await;
        rig.sign(1).await.unwrap();
        rig.set_inactive(Some(status));
        rig.wait_days(5).await;
        assert_eq!(rig.watched(ALICE, 1).await.is_some(), is_kept, "{status}");
    }
}

#[tokio::test]
async fn a_claim_that_is_back_in_time_or_whose_pds_is_down_has_not_left() {
    let rig = Rig::new().await;
    let claim = rig.sign(1).await.unwrap();
    rig.set_inactive(Some("deleted"));
    rig.wait(DAY).await;
    rig.set_inactive(None);
    rig.network.state().repos.get_mut(ALICE).unwrap().down = true;
    rig.wait_days(10).await;
    assert!(matches!(rig.watched(ALICE, 1).await.unwrap().life.state, State::Abandoned { .. }));
    rig.network.state().repos.get_mut(ALICE).unwrap().down = false;
    rig.wait_days(1).await;
    assert_eq!(rig.watched(ALICE, 1).await.unwrap().life.state, State::Confirmed);
    assert_eq!(rig.verdict(&claim).await, Verdict::Verified);
}

#[tokio::test]
async fn a_pds_that_falls_silent_does_not_shelter_a_missing_proof() {
    let rig = Rig::new().await;
    rig.serve_probe();
    let claim = rig.sign(1).await.unwrap();
    rig.delete_claim(1);
    rig.wait_days(1).await;
    rig.network.state().repos.get_mut(ALICE).unwrap().down = true;
    rig.page(1, GONE);
    rig.wait_days(3).await;
    assert_eq!(rig.verdict(&claim).await, Verdict::Revoked);
}

#[tokio::test]
async fn an_account_that_only_the_stream_calls_deleted_is_forgotten_once_its_pds_has_long_been_silent() {
    for is_silent in [false, true] {
        let rig = Rig::new().await;
        rig.sign_and_index().await;
        rig.index(Change::Account { did: ALICE.into(), inactive: Some("deleted".into()), at: None }).await;
        rig.network.state().repos.get_mut(ALICE).unwrap().down = is_silent;
        rig.wait_days(60).await;
        assert!(rig.watched(ALICE, 1).await.is_some());
        rig.wait_days(2).await;
        assert_eq!(rig.watched(ALICE, 1).await.is_none(), is_silent);
    }
}

#[tokio::test]
async fn a_did_has_ended_only_if_the_directory_still_knows_the_signer() {
    for (lost, is_kept) in [(vec![ALICE], false), (vec![ALICE, SIGNER], true)] {
        let rig = Rig::new().await;
        rig.sign(1).await.unwrap();
        rig.network.state().unknown_dids = lost;
        rig.wait_days(5).await;
        assert_eq!(rig.watched(ALICE, 1).await.is_some(), is_kept);
    }
}

#[tokio::test]
async fn an_unreadable_key_proof_does_not_lapse_while_a_key_server_is_out() {
    let rig = Rig::new().await;
    let fingerprint = "A".repeat(40);
    let claim_uri = "pgp:https://files.example/proof";
    let key_server = format!("https://keys.openpgp.org/vks/v1/by-fingerprint/{fingerprint}");
    for url in [&claim_uri[4..], &key_server] {
        rig.network.state().pages.insert(url.into(), (503, None, Value::Null));
    }
    rig.index_foreign_claim("pgp", &fingerprint, claim_uri).await;
    let id = ProofKey { did: ALICE, kind: "pgp", subject: &fingerprint, claim_uri }.id();
    let state =
        async || WatchedProof::by_ids(&rig.store, vec![id.clone()]).await.unwrap().remove(0).unwrap().life.state;
    rig.wait_days(65).await;
    assert!(matches!(state().await, State::Stale { .. }));
    rig.network.state().pages.remove(&key_server);
    rig.wait_days(1).await;
    assert!(matches!(state().await, State::Lapsed { .. }));
}

#[tokio::test]
async fn a_revoked_claims_name_is_kept_only_while_its_record_is() {
    let rig = Rig::new().await;
    rig.sign(1).await.unwrap();
    rig.store.revoke(proof_id(ALICE, 1), i64::MAX, "operator").await.unwrap();
    rig.wait_days(5).await;
    assert_eq!((rig.watched(ALICE, 1).await.is_some(), rig.asked("gists/1")), (true, 1));
    rig.delete_claim(1);
    rig.wait_days(4).await;
    assert!(rig.watched(ALICE, 1).await.is_none());
}

#[tokio::test]
async fn many_dids_in_one_account_pause_nothing() {
    let rig = Rig::new().await;
    rig.serve_probe();
    rig.gist(
        1,
        "one",
        1,
        &(0..6).map(|n| format!("I'm linking my atproto identity: {}\n", member(n))).collect::<String>(),
    );
    for n in 0..6 {
        rig.link(&member(n), "https://gist.github.com/one/1").await.unwrap();
    }
    rig.page(1, GONE);
    rig.wait(74).await;
    assert!(rig.standing(6).await.is_empty());
}

/// The columns are set as schemas 1 to 7 set them. `crates/store/tests/upgrade.rs` shows that migrations keep them.
async fn rows_from_before_states_were_stored_come_through_in_theirs(rig: Rig) {
    use Signature::{Stands, Suspended, Withdrawn};
    let missing = "state = 'missing', misses = 2, failures = 2, first_miss_at = 5";
    let revoked = "ours = 0, revoked_at = 7";
    let audited = "ours = 0, signed_at = NULL";
    let lapsed = State::Lapsed { since: 7, why: Lapse::Missing, deadline: 7 + 30 * 86_400_000 };
    let doubted = State::Doubted { since: 3, was: State::Unread { since: 3 }.into() };
    let cases = [
        ("failures = 0".into(), State::Confirmed, Stands),
        ("failures = 4".into(), State::Unread { since: 3 }, Stands),
        (format!("{missing}, deadline = 9"), State::Missing { since: 5, count: 2, deadline: 9 }, Stands),
        (
            format!("{missing}, {audited}"),
            State::Missing { since: 5, count: 2, deadline: 172_800_005 },
            Signature::None,
        ),
        (format!("{missing}, {revoked}, revoked_for = 'missing', restorable = 1"), lapsed, Suspended),
        (
            format!("{missing}, {revoked}, revoked_for = 'missing'"),
            State::Ended { why: End::Lapsed(Lapse::Missing) },
            Withdrawn,
        ),
        (
            format!("state = 'moved', {revoked}, revoked_for = 'moved'"),
            State::Ended { why: End::AnotherOwner },
            Withdrawn,
        ),
        ("state = 'moved'".into(), doubted, Stands),
        (format!("{revoked}, revoked_for = 'retracted'"), State::Confirmed, Withdrawn),
        (format!("state = 'unchecked', {audited}"), State::Unchecked, Signature::None),
    ];
    for (n, (columns, state, signature)) in cases.into_iter().enumerate() {
        rig.sign(n).await.unwrap();
        let sql = format!("UPDATE proofs SET life = NULL, checked_at = 3, {columns} WHERE subject = 'user{n}'");
        rig.store.write_index_later(move |index| index.tx.execute(&sql, params![])).await.unwrap();
        let life = rig.watched(ALICE, n).await.unwrap().life;
        assert_eq!((life.state, life.signature), (state, signature), "{columns}");
    }

    // The migration marks each proof that was failing, so that one which has long been unread need not wait its turn.
    let sql = "UPDATE proofs SET stale_at = 0 WHERE subject = 'user1'";
    rig.store.write_index_later(|index| index.tx.execute(sql, params![])).await.unwrap();
    while rig.auditor.upkeep().await.unwrap() {}
    let stale = State::Stale { since: 3, deadline: rig.store.now() + 2 * 86_400_000 };
    assert_eq!(rig.watched(ALICE, 1).await.unwrap().life.state, stale);
}
