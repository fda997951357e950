//! Turns, quotas, findings and blocks.

use std::collections::HashMap;

use futures::future::join_all;
use selfsame_testkit::on_each_engine;

use super::*;

on_each_engine!(
    owners_take_turns_with_the_backfill_and_each_other,
    an_account_has_a_quota_of_jobs,
    slow_jobs_stand_aside,
    a_finding_outlasts_its_account_and_ends_with_a_later_check,
    only_empty_accounts_that_nothing_needs_are_forgotten,
    edits_leave_a_bounded_number_of_proofs,
    a_key_that_keeps_changing_starves_no_claim,
    claims_cannot_cut_short_the_wait_that_a_signers_pds_wants,
    a_block_takes_a_claim_by_the_name_that_a_check_confirmed,
    a_block_reaches_another_process_and_later_claims,
    copies_do_not_crowd_out_another_owner,
    lookups_that_wait_together_get_their_own_answers,
);

async fn owners_take_turns_with_the_backfill_and_each_other(scratch: &Scratch) {
    let index = Index::open(scratch).await;
    index.store.read_listed((0..50).map(|n| did(format!("listed{n}")).into()).collect(), false).await.unwrap();
    scratch.clock.advance(Duration::from_secs(1));
    let mut order = String::new();
    for _ in 0..9 {
        index.commit(["a", "b"].map(|name| Update::Repo(did(name), RepoEvent::Sync))).await;
        let job = index.store.take(Queue::Repos, Limits { total: 1, per_lane: 1 }, &HashMap::new()).await.unwrap();
        order.push_str(&job[0].name[8..9]);
        index.store.finish(vec![(job[0].clone(), Next::Done)]).await.unwrap();
        scratch.clock.advance(Duration::from_secs(60));
    }
    assert_eq!(order, "lablablab");
}

async fn an_account_has_a_quota_of_jobs(scratch: &Scratch) {
    let index = Index::open(scratch).await;
    let key = index.store.key_for_day("2026-06-01".into(), 9, |_| Ok(Default::default())).await.unwrap();
    index.store.key_published(key.id.clone(), true).await.unwrap();
    for (owner, copies) in [("a", 300), ("b", 1)] {
        let signed = Signed {
            key_id: key.id.clone(),
            digest: owner.into(),
            payload: String::new(),
            signed_at: 1,
            did: did(owner).into(),
            kind: "github".into(),
            subject: "name".into(),
            claim_uri: "uri".into(),
            account_id: None,
            recheck_at: 1,
        };
        assert_eq!(index.store.record_attestation(signed, None, 9).await.unwrap(), Recorded::New);
        index.commit((0..copies).map(|n| claim(owner, &n.to_string(), "2", "name", "uri", Verdict::Retracted))).await;
    }
    assert_eq!(index.store.depth(Queue::Retractions).await.unwrap(), (100 + 1, 0));
    let taken = index.store.take(Queue::Retractions, Limits { total: 8, per_lane: 8 }, &HashMap::new()).await.unwrap();
    assert_eq!(taken.iter().map(|job| &job.name[13..14]).collect::<String>(), "aba");
}

async fn slow_jobs_stand_aside(scratch: &Scratch) {
    let store = scratch.open().await;
    for name in ["slow1", "slow2", "slow3", "quick"] {
        store.request(Queue::Repos, name.into(), String::new()).await.unwrap();
        scratch.clock.advance(Duration::from_secs(1));
    }
    let reached = tokio::sync::Notify::new();
    let run = async |job: Job| match job.name.as_str() {
        _ if job.lane.is_empty() => Next::Lane(job.name.clone()),
        "quick" => {
            reached.notify_one();
            Next::Done
        }
        _ => std::future::pending().await,
    };
    tokio::select! {
        () = store.work_with_strangers(Queue::Repos, Limits { total: 2, per_lane: 1 }, run) => unreachable!(),
        () = reached.notified() => {}
    }
    assert!(store.depth(Queue::Repos).await.unwrap().0 >= 3);
}

async fn a_finding_outlasts_its_account_and_ends_with_a_later_check(scratch: &Scratch) {
    let index = Index::open(scratch).await;
    let write = async |rev, uri| index.commit([claim("a", "r", rev, "famous", uri, Verdict::Verified)]).await;
    let take = async || index.store.take_proof("github", 0, 1).await.unwrap().unwrap();
    let conclude = async |proof: Proof, state| {
        let decide = move |proof: &mut Proof, _: &mut Service, _| (None, proof.state = state);
        index.store.conclude_check(&proof, decide).await.unwrap().unwrap();
        index.owners("famous").await.len()
    };
    write("2", "first").await;
    // The account is deleted while the check is under way.
    let checked = take().await;
    index.commit([status("a", Status::Deleted), status("a", Status::Active)]).await;
    conclude(checked.clone(), ProofState::Moved).await;
    assert!(index.store.proof(checked.id).await.unwrap().is_none());

    for (rev, uri) in [("3", "first"), ("4", "edited")] {
        write(rev, uri).await;
        assert!(index.owners("famous").await.is_empty());
        assert_eq!(conclude(take().await, ProofState::Missing).await, 0);
    }
    write("5", "theirs").await;
    assert_eq!(conclude(take().await, ProofState::Confirmed).await, 1);
    write("6", "edited again").await;
    assert!(index.owners("famous").await.is_empty());
}

async fn only_empty_accounts_that_nothing_needs_are_forgotten(scratch: &Scratch) {
    let index = Index::open(scratch).await;
    let known_after_forgetting = async |keep| {
        index.store.trim_log().await.unwrap();
        index.store.forget_empty_accounts(keep).await.unwrap();
        let known = index.store.known_repos(0).await.unwrap();
        known.into_iter().map(|(_, did)| did["did:plc:".len()..].to_owned()).collect::<Vec<_>>()
    };
    index.commit([verified("found", "a", "famous")]).await;
    let checked = index.store.take_proof("github", 0, 1).await.unwrap().unwrap();
    let decide = |proof: &mut Proof, _: &mut Service, _| (None, proof.state = ProofState::Moved);
    index.store.conclude_check(&checked, decide).await.unwrap().unwrap();
    index.commit([verified("logged", "a", "name"), verified("claims", "a", "name")]).await;
    index.commit([status("found", Status::Deleted), status("logged", Status::Deleted)]).await;
    index.store.read_listed(vec![did("queued").into()], true).await.unwrap();
    index.commit((0..6000).map(|n| Update::Repo(did(n), RepoEvent::Identity))).await;

    assert_eq!(known_after_forgetting(2).await, ["found", "logged", "claims", "queued", "5998", "5999"]);
    scratch.clock.advance(DAY * 8);
    assert_eq!(known_after_forgetting(0).await, ["found", "claims", "queued"]);

    index.commit([verified("logged", "b", "back")]).await;
    assert_eq!(index.owners("back").await, ["did:plc:logged"]);
}

async fn edits_leave_a_bounded_number_of_proofs(scratch: &Scratch) {
    let index = Index::open(scratch).await;
    let mut ids = Vec::new();
    for n in 100..210 {
        index.commit([claim("a", "r", &n.to_string(), "name", &n.to_string(), Verdict::Verified)]).await;
        ids.push(index.store.take_proof("github", 0, 1).await.unwrap().unwrap().id);
    }
    assert_eq!(index.store.proofs(ids).await.unwrap().into_iter().flatten().count(), 100 + 1);
}

async fn a_key_that_keeps_changing_starves_no_claim(scratch: &Scratch) {
    let index = Index::open(scratch).await;
    let src = "at://did:plc:signer/dev.keytrace.key/k";
    let judged = |version| {
        let keys = vec![KeyUse { src: src.into(), version }];
        Assessment { verdict: Verdict::Invalid, assertion: None, vouch: None, keys, inconclusive: false }
    };
    let write = |n: usize| {
        let record = Some(JudgedRecord::new(n.to_string(), judged(0)).into());
        Update::Repo(did("a"), RepoEvent::Claim { rkey: n.to_string(), rev: "2".into(), record })
    };
    index.commit((0..4).map(write)).await;
    let mut order = String::new();
    for change in 0..4 {
        index.store.save_signer_key(src, KeyFetch::Found(change.to_string())).await.unwrap();
        let version = index.store.signer_key(src).await.unwrap().version;
        let claim = index.store.outdated(1).await.unwrap().0.remove(0);
        order += &claim.record;
        index.store.save_assessments(vec![(claim, judged(version))], None).await.unwrap();
    }
    assert_eq!(order, "0123");
}

async fn claims_cannot_cut_short_the_wait_that_a_signers_pds_wants(scratch: &Scratch) {
    let index = Index::open(scratch).await;
    let name_a_new_key = async |rkey: &str| {
        let keys = vec![KeyUse { src: format!("at://did:plc:signer/dev.keytrace.key/{rkey}"), version: 0 }];
        let judged = Assessment { verdict: Verdict::Unknown, assertion: None, vouch: None, keys, inconclusive: true };
        let record = Some(JudgedRecord::new(rkey.into(), judged).into());
        index.commit([Update::Repo(did("a"), RepoEvent::Claim { rkey: rkey.into(), rev: "2".into(), record })]).await;
    };
    let take = async || index.store.take(Queue::Keys, Limits { total: 9, per_lane: 9 }, &HashMap::new()).await.unwrap();
    name_a_new_key("before").await;
    let job = take().await.remove(0);
    name_a_new_key("during").await;
    index.store.finish(vec![(job, Next::Retry(Duration::from_secs(60)))]).await.unwrap();
    name_a_new_key("after").await;

    scratch.clock.advance(Duration::from_secs(59));
    assert_eq!(take().await.len(), 0);
    scratch.clock.advance(Duration::from_secs(1));
    assert_eq!(take().await.len(), 1);
}

async fn a_block_takes_a_claim_by_the_name_that_a_check_confirmed(scratch: &Scratch) {
    let index = Index::open(scratch).await;
    let domain = || Target::Domain("bad.example".parse().unwrap());
    index.commit([verified("a", "1", "name")]).await;
    let checked = index.store.take_proof("github", 0, 1).await.unwrap().unwrap();
    let confirm = |proof: &mut Proof, _: &mut Service, _| {
        proof.state = ProofState::Confirmed;
        proof.alias = Some("name@bad.example".into());
        (None, ())
    };
    index.store.conclude_check(&checked, confirm).await.unwrap().unwrap();

    assert_eq!(index.store.block(domain(), String::new()).await.unwrap(), 1);
    assert!(index.owners("name").await.is_empty());
    assert_eq!(index.store.unblock(domain()).await.unwrap(), Some(1));
}

async fn a_block_reaches_another_process_and_later_claims(scratch: &Scratch) {
    let index = Index::open(scratch).await;
    let operator = scratch.open().await;
    let domain = || Target::Domain("bad.example".parse().unwrap());
    index.commit([verified("a", "1", "name"), verified("b", "1", "name"), verified("b", "2", "www.bad.example")]).await;
    assert_eq!(operator.block(Target::Account(did("a")), "spam".into()).await.unwrap(), 1);
    assert_eq!(operator.block(Target::Account(did("new")), String::new()).await.unwrap(), 0);
    assert_eq!(operator.block(domain(), String::new()).await.unwrap(), 1);
    index.commit([verified("new", "1", "name"), verified("b", "3", "bad.example")]).await;
    assert_eq!(index.store.recent(None, 10).await.unwrap().len(), 1);

    index.store.save_hosts(&did("b"), "pds.bad.example b.test".into()).await.unwrap();
    assert!(index.owners("name").await.is_empty());
    assert_eq!(operator.unblock(domain()).await.unwrap(), Some(3));
    assert_eq!(operator.unblock(domain()).await.unwrap(), None);
    assert_eq!(index.owners("name").await, ["did:plc:b"]);
}

async fn copies_do_not_crowd_out_another_owner(scratch: &Scratch) {
    let index = Index::open(scratch).await;
    let copies = |owner| (0..1000).map(move |n| verified(owner, &n.to_string(), "name"));
    index.commit(copies("before").chain([verified("honest", "a", "name")]).chain(copies("after"))).await;
    let owners = index.owners("name").await;
    assert_eq!((owners.len(), owners.contains(&did("honest").into())), (1000, true));
}

async fn lookups_that_wait_together_get_their_own_answers(scratch: &Scratch) {
    let index = Index::open(scratch).await;
    let names: Vec<_> = (0..300).map(|n| format!("{}{n}", ["name", "Name", &"N".repeat(70)][n % 3])).collect();
    index.commit(names.iter().step_by(2).map(|name| verified(name, "a", name))).await;
    for (n, owners) in join_all(names.iter().map(|name| index.owners(name))).await.into_iter().enumerate() {
        assert_eq!(owners, Vec::from_iter(n.is_multiple_of(2).then(|| did(&names[n]).to_string())));
    }
    assert!(index.owners("name4").await.is_empty() && index.owners("Name0").await.is_empty());
}
