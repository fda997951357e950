//! What one account or one visitor can do to everybody else's checks.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use selfsame_net::{Net, TxtResolver};
use selfsame_signer::internal::{Allowances, Outlook, Share};
use selfsame_store::{MAX_PROOFS, ProofState, Target};

use super::*;

rig_on_each_engine!(
    accounts_take_turns_and_a_backlog_leaves_audits_their_share,
    processes_share_one_allowance,
    the_outlook_names_the_setting_that_would_let_checks_keep_up,
    domains_that_only_visitors_asked_about_are_forgotten
);

impl Rig {
    fn without_token(&self) -> Checker {
        Checker::new(self.network.net(), Arc::new(Catalog::built_in()), Settings::default())
    }

    /// The numbers of the gists that have been asked for since this was last called.
    fn gists_asked(&self) -> Vec<usize> {
        let requests = std::mem::take(&mut self.network.state().requests);
        requests.iter().filter_map(|url| url.split_once("/gists/")?.1.parse().ok()).collect()
    }

    /// Another signer's claim to the account `user<n>`, whose proof is there.
    async fn foreign_gist(&self, did: &str, n: usize) {
        self.gist(n, &format!("user{n}"), n, did);
        let claim_uri = format!("https://gist.github.com/x/{n}");
        self.index(foreign_claim(did, &n.to_string(), "2", "github", &format!("user{n}"), &claim_uri)).await;
    }
}

/// How many of so many checks at this address are not refused.
async fn admitted(
    checker: &Checker,
    allowances: &Allowances,
    who: (Share, &str),
    address: &str,
    tries: usize,
) -> usize {
    let mut admitted = 0;
    for _ in 0..tries {
        let checker = checker.metered(allowances.meter(who.0, who.1.into()));
        let report = checker.check(Check::link(address, &ALICE.parse().unwrap(), None)).await;
        admitted += usize::from(report.retry_after.is_none());
    }
    admitted
}

async fn accounts_take_turns_and_a_backlog_leaves_audits_their_share(rig: Rig) {
    for n in 100..160 {
        rig.sign(n).await.unwrap();
    }
    rig.scratch.clock.advance(HOUR * 6);
    rig.sign_crowd(3).await;
    rig.scratch.clock.advance(HOUR * 24);
    rig.foreign_gist("did:plc:audited", 50).await;
    rig.gists_asked();

    Auditor::new(rig.store.clone(), rig.without_token(), Schedule::default()).check_due().await.unwrap();
    let asked = rig.gists_asked();
    assert!([0, 1, 2, 50].iter().all(|n| asked[..8].contains(n)), "{asked:?}");
    assert!(asked.len() < 60);
}

async fn processes_share_one_allowance(rig: Rig) {
    let checker = rig.without_token();
    let flood = async |n: usize| {
        let allowances = Allowances::new(rig.scratch.open().await);
        admitted(&checker, &allowances, (Share::Visitors, &n.to_string()), "gist.github.com/x/1", 20).await
    };
    assert_eq!(futures::future::join_all((0..4).map(flood)).await.iter().sum::<usize>(), 30 + 3);
}

#[tokio::test]
async fn one_accounts_failures_pause_nothing() {
    let rig = Rig::new().await;
    rig.serve_probe();
    rig.sign_crowd(1).await;
    for n in 100..130 {
        rig.sign(n).await.unwrap();
        rig.page(n, (500, None, Value::Null));
    }
    rig.page(0, GONE);
    rig.wait(74).await;
    assert!(Providers(&rig.store).paused(9).await.unwrap().is_empty());
    assert!(rig.standing(1).await.is_empty());
}

#[tokio::test]
async fn floods_by_a_visitor_and_by_one_account_leave_linking_and_re_checks_their_shares() {
    let rig = Rig::new().await;
    rig.sign_crowd(10).await;
    rig.scratch.clock.advance(HOUR * 24);
    let checker = rig.without_token();
    let allowances = Allowances::new(rig.store.clone());
    let moved = (302, None, "https://api.github.com/zen".into());
    rig.network.state().pages.insert("https://hostile.example/key".into(), moved);
    rig.gists_asked();
    for address in ["gist.github.com/x/1", "ssh:https://api.github.com/zen", "ssh:https://hostile.example/key"] {
        admitted(&checker, &allowances, (Share::Visitors, "visitor"), address, 40).await;
        admitted(&checker, &allowances, (Share::Linking, "hostile"), address, 40).await;
    }
    assert_eq!(rig.asked("api.github.com"), 30 + 2 + 4);
    assert_eq!(admitted(&checker, &allowances, (Share::Linking, ALICE), "gist.github.com/x/1", 3).await, 3);
    assert_eq!(Auditor::new(rig.store.clone(), checker, Schedule::default()).check_due().await.unwrap(), 10);
}

#[tokio::test]
async fn checks_of_several_requests_take_no_more_of_the_share_for_linking() {
    let rig = Rig::new().await;
    let checker = rig.without_token();
    let allowances = Allowances::new(rig.store.clone());
    let organisation = json!({ "login": "acme", "type": "Organization" });
    rig.network.state().pages.insert("https://api.github.com/users/acme".into(), (200, None, organisation));
    for minute in 0..120 {
        rig.scratch.clock.advance(Duration::from_secs(60));
        admitted(&checker, &allowances, (Share::Linking, "hostile"), "github.com/acme", 20).await;
        if minute % 10 == 9 {
            let honest = (Share::Linking, &*member(minute));
            assert_eq!(admitted(&checker, &allowances, honest, "gist.github.com/x/1", 1).await, 1, "minute {minute}");
        }
    }
}

#[tokio::test]
async fn a_rest_that_a_strangers_address_asks_for_holds_up_no_re_check() {
    let rig = Rig::new().await;
    let allowances = Allowances::new(rig.store.clone());
    rig.sign_crowd(1).await;
    for (n, host) in [(1, "shared.example"), (2, "honest.shared.example"), (3, "hostile.shared.example")] {
        rig.network
            .state()
            .pages
            .insert(format!("https://{host}/.well-known/atproto-did"), (200, None, member(n).into()));
        rig.link(&member(n), &format!("https://{host}")).await.unwrap();
    }
    let throttled = ["api.github.com/zen", "shared.example/media", "hostile.shared.example/.well-known/atproto-did"];
    for address in throttled.map(|address| format!("https://{address}")) {
        rig.network.state().pages.insert(address, (429, Some(86_400), Value::Null));
    }
    for _ in 0..24 * 3 {
        for address in &throttled[..2] {
            admitted(&rig.checker, &allowances, (Share::Visitors, "visitor"), &format!("ssh:https://{address}"), 1)
                .await;
        }
        rig.wait(1).await;
    }
    let asked = ["gists/0", "//shared.example/.well", "honest.shared.example/.well"].map(|part| rig.asked(part));
    assert!(asked.iter().all(|count| *count > 3), "{asked:?}");
}

#[tokio::test]
async fn an_account_that_keeps_editing_an_address_soon_has_to_wait() {
    let rig = Rig::new().await;
    for n in 100..200 {
        let claim_uri = format!("https://gist.github.com/x/{n}");
        rig.index(foreign_claim(ALICE, "a", &n.to_string(), "github", "name", &claim_uri)).await;
        rig.scratch.clock.advance(Duration::from_secs(2));
        rig.check_due().await;
    }
    assert_eq!(rig.gists_asked().len(), 21);
}

/// Never answers for a name with `slow` in it, and counts the lookups that are waiting.
struct SlowDns(AtomicUsize);

#[async_trait::async_trait]
impl TxtResolver for SlowDns {
    async fn txt(&self, name: &str) -> Result<Vec<String>, selfsame_net::Error> {
        if name.contains("slow") {
            self.0.fetch_add(1, SeqCst);
            std::future::pending::<()>().await;
        }
        Ok(vec![member(0)])
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_account_with_slow_hosts_holds_only_four_places() {
    let rig = Rig::new().await;
    let claim = |did: &str, name: &str| foreign_claim(did, name, "2", "dns", name, &format!("dns:{name}"));
    for n in 0..40 {
        rig.index(claim(ALICE, &format!("slow{n}.example"))).await;
    }
    let dns = Arc::new(SlowDns(0.into()));
    let mut config = rig.network.net().config().clone();
    config.txt_resolver = Some(dns.clone());
    let checker = Checker::new(Net::new(config).unwrap(), Arc::new(Catalog::built_in()), Settings::default());
    let auditor = Auditor::new(rig.store.clone(), checker, Schedule::default());
    let honest_is_checked = async {
        while dns.0.load(SeqCst) < 4 {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        rig.index(claim(&member(0), "honest.example")).await;
        let key = ProofKey { did: &member(0), kind: "dns", subject: "honest.example", claim_uri: "dns:honest.example" };
        while rig.store.proof(key.id()).await.unwrap().is_none_or(|proof| proof.state != ProofState::Confirmed) {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::select! { () = auditor.run() => {}, () = honest_is_checked => {} }
    assert_eq!(dns.0.load(SeqCst), 4);
}

#[tokio::test]
async fn a_blocked_account_is_not_audited_but_what_we_signed_is_still_re_checked() {
    let rig = Rig::new().await;
    rig.sign(1).await.unwrap();
    rig.foreign_gist(ALICE, 2).await;
    rig.store.block(Target::Account(ALICE.parse().unwrap()), String::new()).await.unwrap();
    rig.gists_asked();
    rig.wait(24).await;
    assert_eq!(rig.gists_asked(), [1]);
    rig.store.unblock(Target::Account(ALICE.parse().unwrap())).await.unwrap();
    rig.wait(6).await;
    assert_eq!(rig.gists_asked(), [2]);
}

#[tokio::test]
async fn at_the_cap_only_a_revoked_or_deleted_claim_makes_room() {
    let rig = Rig::new().await;
    for n in 0..MAX_PROOFS {
        rig.sign(n).await.unwrap();
    }
    rig.scratch.clock.advance(HOUR * 25);
    assert!(matches!(rig.sign(1000).await, Err(Error::NoRoom)));
    rig.sign(3).await.unwrap();

    let deleted = rig.network.state().repos[ALICE].records["dev.keytrace.claim/7"].clone();
    rig.network.state().write(ALICE, "dev.keytrace.claim/7", None);
    rig.sign(1000).await.unwrap();
    assert_eq!(rig.verdict(&deleted).await, Verdict::Revoked);
    assert!(matches!(rig.sign(1001).await, Err(Error::NoRoom)));

    rig.store.revoke(proof_id(ALICE, 8), i64::MAX, "missing").await.unwrap();
    rig.sign(1001).await.unwrap();
    assert_eq!(WatchedProof::kept_for(&rig.store, ALICE).await.unwrap().len(), MAX_PROOFS);
}

#[tokio::test]
async fn an_account_with_more_claims_than_the_cap_gets_no_more_audits() {
    let rig = Rig::new().await;
    let claim = |n: usize| {
        let name = format!("n{n}.example");
        foreign_claim(ALICE, &n.to_string(), "2", "dns", &name, &format!("dns:{name}"))
    };
    for n in 0..MAX_PROOFS + 20 {
        rig.index(claim(n)).await;
    }
    assert_eq!(rig.check_due().await, MAX_PROOFS);
    let key = ProofKey { did: ALICE, kind: "dns", subject: "n0.example", claim_uri: "dns:n0.example" };
    let proof = rig.store.proof(key.id()).await.unwrap().unwrap();
    assert_eq!((proof.state, proof.due_at), (ProofState::Missing, Some(rig.store.now() + 86_400_000 * 11 / 10)));
}

async fn the_outlook_names_the_setting_that_would_let_checks_keep_up(rig: Rig) {
    rig.sign_crowd(5).await;
    rig.check_due().await;
    let warnings = async |checker: &Checker, seconds| {
        Outlook::survey(&rig.store, checker, Duration::from_secs(seconds)).await.unwrap().warnings().concat()
    };
    assert_eq!(warnings(&rig.without_token(), 150).await, "");
    assert!(warnings(&rig.without_token(), 149).await.contains("5 proofs takes 5 minutes. Set SELFSAME_GITHUB_TOKEN"));
    assert_eq!(warnings(&rig.checker, 149).await, "");
    assert!(warnings(&rig.checker, 2).await.contains("Raise --recheck-interval"));
}

async fn domains_that_only_visitors_asked_about_are_forgotten(rig: Rig) {
    let allowances = Allowances::new(rig.store.clone());
    rig.index_foreign_claim("dns", "kept.example", "dns:kept.example").await;
    rig.check_due().await;
    admitted(&rig.checker, &allowances, (Share::Visitors, "visitor"), "passing.example", 1).await;
    assert_eq!(Providers(&rig.store).forget_idle().await.unwrap(), 0);
    rig.scratch.clock.advance(HOUR);
    assert_eq!(Providers(&rig.store).forget_idle().await.unwrap(), 1);
}
