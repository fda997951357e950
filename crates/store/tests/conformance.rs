//! What every engine must do. PostgreSQL takes part when `tests/run` has started it.

// These go through the deprecated wrappers, which have to keep working.
#![allow(deprecated)]

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures::future::join_all;
use selfsame_store::*;
use selfsame_testkit::{Scratch, on_each_engine};

const TERM: Duration = Duration::from_secs(10);
const DID: &str = "did:plc:alice";
const KEY: &str = "at://did:plc:signer/dev.keytrace.serverPublicKey/k";

on_each_engine!(
    the_newest_revision_wins_in_any_order,
    a_deposed_leader_changes_nothing,
    a_slow_read_undoes_nothing_newer,
    only_the_relay_ends_a_takedown_and_a_pds_erases_nothing,
    the_rotation_reaches_every_repo_that_is_held,
    processes_agree_on_what_may_happen_once,
    a_job_is_held_by_one_worker_and_is_never_lost,
    a_changed_key_outdates_its_claims,
    a_change_of_trust_outlasts_a_rolling_restart,
    a_proof_is_checked_by_one_process_at_a_shared_pace,
    jobs_go_on_while_every_connection_is_in_use,
    odd_text_stays_text,
);

fn judged(subject: &str) -> Judged {
    let [kind, subject, claim_uri, signer] =
        ["github", subject, "https://gist.github.com/a/1", "did:plc:signer"].map(String::from);
    let claim = Attested { kind, subject, claim_uri, uri_signed: true, signer, verified_at: 1, disclaimed: false };
    Judged { verdict: "verified", claim: Some(claim), keys: vec![(KEY.into(), 1)], inconclusive: false }
}

/// A write of the claim to `subject`, or a delete if that is empty.
fn change(rkey: &str, rev: &str, subject: &str) -> Change {
    let [did, rkey, rev, record] = [DID, rkey, rev, "{}"].map(String::from);
    if subject.is_empty() {
        Change::Delete { did, rkey, rev }
    } else {
        Change::Put { did, rkey, rev, record, judged: judged(subject) }
    }
}

async fn leader(scratch: &Scratch) -> (Store, Fence) {
    let store = scratch.open().await;
    let fence = store.lease_stream(None, TERM).await.unwrap().unwrap();
    (store, fence)
}

async fn subjects(store: &Store) -> Vec<String> {
    let mut subjects: Vec<_> =
        store.listings_of(DID).await.unwrap().into_iter().map(|listing| listing.subject).collect();
    subjects.sort();
    subjects
}

async fn the_newest_revision_wins_in_any_order(scratch: &Scratch) {
    let ((store, fence), mut rng, mut expected) = (leader(scratch).await, fastrand::Rng::with_seed(1), Vec::new());
    for record in 0..30 {
        let versions: Vec<_> =
            (2..7).map(|rev| if rng.bool() { format!("v{record:02}-{rev}") } else { String::new() }).collect();
        let mut changes: Vec<_> = versions
            .iter()
            .zip(2..)
            .map(|(subject, rev)| change(&record.to_string(), &rev.to_string(), subject))
            .cycle()
            .take(10)
            .collect();
        rng.shuffle(&mut changes);
        store.apply(fence, Arc::new(changes), None).await.unwrap();
        expected.extend(versions.last().filter(|subject| !subject.is_empty()).cloned());
    }
    assert_eq!(subjects(&store).await, expected);
}

async fn a_deposed_leader_changes_nothing(scratch: &Scratch) {
    let ((old, fence), heir) = (leader(scratch).await, scratch.open().await);
    let position = |seq| Some(Position { source: "wss://a.example".into(), seq: Some(seq), time_us: None });
    old.apply(fence, Arc::new(vec![change("a", "2", "first")]), position(1)).await.unwrap();
    assert_eq!(heir.lease_stream(None, TERM).await.unwrap(), None);
    scratch.clock.advance(TERM);
    heir.lease_stream(None, TERM).await.unwrap().unwrap();

    assert!(matches!(
        old.apply(fence, Arc::new(vec![change("a", "3", "late")]), position(2)).await,
        Err(Error::Fenced)
    ));
    assert_eq!(old.lease_stream(Some(fence), TERM).await.unwrap(), None);
    assert_eq!((subjects(&heir).await, heir.position().await.unwrap()), (vec!["first".into()], position(1)));
}

async fn a_slow_read_undoes_nothing_newer(scratch: &Scratch) {
    let (store, fence) = leader(scratch).await;
    let apply = async |changes| store.apply(fence, Arc::new(changes), None).await.unwrap();
    let snapshot = || Snapshot::Claims {
        rev: "4".into(),
        claims: ["deleted", "listed"].map(|name| (name.into(), "{}".into(), judged(name))).into(),
        opinions: None,
    };
    apply(vec![change("stale", "2", "stale")]).await;
    let read = store.begin_read(DID, "").await.unwrap();
    apply(vec![change("deleted", "5", ""), change("newer", "6", "newer")]).await;
    assert!(store.finish_read(read, snapshot()).await.unwrap());
    apply(vec![change("stale", "3", "replayed")]).await;
    assert_eq!(subjects(&store).await, ["listed", "newer"]);
    assert_eq!(store.read_held(String::new(), 0).await.unwrap().as_deref(), Some(DID));

    let read = store.begin_read(DID, "listed").await.unwrap();
    apply(vec![Change::Account { did: DID.into(), inactive: Some("deleted".into()), at: None }]).await;
    assert!(!store.finish_read(read, snapshot()).await.unwrap());
    assert_eq!(store.verified_count().await.unwrap(), 0);
}

async fn only_the_relay_ends_a_takedown_and_a_pds_erases_nothing(scratch: &Scratch) {
    let (store, fence) = leader(scratch).await;
    let served =
        || Snapshot::Claims { rev: "4".into(), claims: vec![("a".into(), "{}".into(), judged("a"))], opinions: None };
    let listed_after = async |snapshot, relay_says_active| {
        let mut read = store.begin_read(DID, "listed").await.unwrap();
        if relay_says_active {
            read.clear();
        }
        assert!(store.finish_read(read, snapshot).await.unwrap());
        subjects(&store).await.len()
    };
    assert_eq!(listed_after(served(), false).await, 1);
    assert_eq!(listed_after(Snapshot::Inactive(UNSERVED.into()), false).await, 0);
    assert_eq!(store.held_records(DID, "4").await.unwrap().claims, ["a"]);
    assert_eq!(listed_after(served(), false).await, 1);

    for status in ["takendown", "suspended"] {
        let takedown = Change::Account { did: DID.into(), inactive: Some(status.into()), at: None };
        store.apply(fence, Arc::new(vec![takedown]), None).await.unwrap();
        assert_eq!(listed_after(Snapshot::Inactive(UNSERVED.into()), false).await, 0);
        assert_eq!([listed_after(served(), false).await, listed_after(served(), true).await], [0, 1]);
    }
}

async fn the_rotation_reaches_every_repo_that_is_held(scratch: &Scratch) {
    let (store, fence) = leader(scratch).await;
    let [did, rkey, rev] = ["did:plc:critic", "a", "2"].map(String::from);
    let opinion = Change::Opinion { did, rkey, rev, opinion: None, unlimited: false };
    store.apply(fence, Arc::new(vec![change("a", "2", "a"), change("b", "2", "b"), opinion]), None).await.unwrap();
    store.begin_read("did:plc:empty", "").await.unwrap();
    assert_eq!(store.queue_comparisons(String::new(), 2, 1000).await.unwrap(), [DID, "did:plc:critic"]);
    assert_eq!(store.depth(Queue::Comparisons).await.unwrap(), (1, 0));
    assert_eq!(store.queue_comparisons("did:plc:critic".into(), 2, 1000).await.unwrap(), ["did:plc:empty"]);
}

async fn processes_agree_on_what_may_happen_once(scratch: &Scratch) {
    let first = scratch.open().await;
    let stores = join_all((0..4).map(|_| scratch.open())).await;
    first.save_login("cookie", "sealed".into(), TERM).await.unwrap();
    let race = async |store: &Store| {
        let key = store.key_for_day("2026-06-01".into(), 10, |_| Ok((Vault::random(), "sealed".into()))).await.unwrap();
        let fact = store.settle_fact("name", Vault::random()).await.unwrap();
        let token = store.spend_token(DID, "jti", store.now() + 1).await.unwrap();
        let refresh = store.lease_login("cookie", "sealed".into(), TERM).await.unwrap();
        ((key.public_jwk, fact), [token, refresh, store.lease_stream(None, TERM).await.unwrap().is_some()])
    };
    let (agreed, won): (Vec<_>, Vec<_>) = join_all(stores.iter().map(race)).await.into_iter().unzip();
    assert!(agreed.iter().all(|answer| *answer == agreed[0]));
    assert_eq!([0, 1, 2].map(|n| won.iter().filter(|won| won[n]).count()), [1; 3]);
}

async fn a_job_is_held_by_one_worker_and_is_never_lost(scratch: &Scratch) {
    let (stores, idle) = ([scratch.open().await, scratch.open().await], HashMap::new());
    let (store, limits) = (&stores[0], Limits { total: 10, per_lane: 1 });
    let take = async |running| store.take(Queue::Repos, limits, running).await.unwrap();
    for name in ["again", "done", "failed", "orphan"] {
        store.request(Queue::Repos, name.into(), String::new()).await.unwrap();
    }
    let mut jobs = join_all(stores.iter().map(|store| store.take(Queue::Repos, limits, &idle)))
        .await
        .into_iter()
        .flat_map(Result::unwrap)
        .collect::<Vec<_>>();
    jobs.sort_by_key(|job| job.name.clone());
    assert_eq!(jobs.len(), 4);

    store.request(Queue::Repos, "again".into(), String::new()).await.unwrap();
    store.finish(jobs.into_iter().zip([Next::Done, Next::Done, Next::Retry(TERM)]).collect()).await.unwrap();
    let again = take(&idle).await;
    assert_eq!(again.iter().map(|job| &job.name).collect::<Vec<_>>(), ["again"]);
    store.finish(vec![(again[0].clone(), Next::Lane("pds.example".into()))]).await.unwrap();
    scratch.clock.advance(TERM * 10);
    let busy = HashMap::from([("pds.example".into(), 1)]);
    assert_eq!(
        take(&busy).await.iter().map(|job| (job.name.as_str(), job.attempts)).collect::<Vec<_>>(),
        [("orphan", 0), ("failed", 1)]
    );
}

async fn a_changed_key_outdates_its_claims(scratch: &Scratch) {
    let (store, fence) = leader(scratch).await;
    store.apply(fence, Arc::new(vec![change("a", "2", "alice")]), None).await.unwrap();
    assert!(store.outdated_claims(10).await.unwrap().0.is_empty());
    store.save_signer_key(KEY, KeyFetch::Found("{}".into())).await.unwrap();
    let (claims, mark) = store.outdated_claims(10).await.unwrap();
    let revoked = Judged {
        verdict: "revoked",
        keys: vec![(KEY.into(), store.signer_key(KEY).await.unwrap().version)],
        ..judged("alice")
    };
    store.save_verdicts(claims.into_iter().zip([revoked]).collect(), mark).await.unwrap();
    assert!(subjects(&store).await.is_empty() && store.outdated_claims(10).await.unwrap().0.is_empty());
    assert!(!store.forget_signer_key(KEY).await.unwrap());
}

async fn a_change_of_trust_outlasts_a_rolling_restart(scratch: &Scratch) {
    let ((old, fence), new) = (leader(scratch).await, scratch.open().await);
    let pass = async |store: &Store| {
        let mut count = 0;
        while let (claims, mark @ Some(_)) = store.outdated_claims(1).await.unwrap() {
            count += claims.len();
            store.save_verdicts(Vec::new(), mark).await.unwrap();
        }
        count
    };
    old.set_trust("a".into()).await.unwrap();
    old.apply(fence, Arc::new(vec![change("a", "2", "before")]), None).await.unwrap();
    new.set_trust("a b".into()).await.unwrap();
    assert_eq!([pass(&old).await, pass(&new).await, pass(&new).await], [0, 1, 0]);
    old.apply(fence, Arc::new(vec![change("b", "3", "after")]), None).await.unwrap();
    assert_eq!([pass(&new).await, pass(&new).await], [2, 0]);

    old.restore_trust().await.unwrap();
    let (_, slow) = old.outdated_claims(10).await.unwrap();
    assert_eq!([pass(&new).await, pass(&old).await], [0, 2]);
    old.save_verdicts(Vec::new(), slow).await.unwrap();
    assert_eq!(old.outdated_claims(10).await.unwrap().1, None);
}

async fn a_proof_is_checked_by_one_process_at_a_shared_pace(scratch: &Scratch) {
    let (store, fence) = leader(scratch).await;
    store.apply(fence, Arc::new(["a", "b", "c"].map(|name| change(name, "2", name)).into()), None).await.unwrap();
    let stores = join_all((0..4).map(|_| scratch.open())).await;
    let race = async || {
        let taken = join_all(stores.iter().map(|store| store.take_proof("github", 1000, 2))).await;
        let mut taken: Vec<_> = taken.into_iter().filter_map(Result::unwrap).collect();
        taken.sort_by_key(|proof| proof.subject.clone());
        taken
    };
    let first = race().await;
    scratch.clock.advance(TERM);
    let all = [first, race().await];
    assert_eq!(
        all.each_ref().map(|taken| taken.iter().map(|proof| proof.subject.as_str()).collect::<String>()),
        ["bc", "a"]
    );
    assert_eq!(store.record_on(&all[1][0]).await.unwrap().as_deref(), Some("{}"));
    let moved = |proof: &mut Proof, _: &mut Service, _| (None, proof.state = ProofState::Moved);
    stores[0].conclude_check(&all[1][0], moved).await.unwrap().unwrap();
    assert_eq!(subjects(&store).await, ["b", "c"]);
}

async fn jobs_go_on_while_every_connection_is_in_use(scratch: &Scratch) {
    let store = scratch.open().await;
    store.read_listed((0..60).map(|n| format!("did:plc:{n}")).collect(), false).await.unwrap();
    let run = async |_| {
        join_all((0..20).map(|_| store.position())).await.into_iter().for_each(|read| drop(read.unwrap()));
        Next::Done
    };
    let emptied = async {
        while store.depth(Queue::Repos).await.unwrap() != (0, 0) {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::select! {
        () = store.work(Queue::Repos, Limits { total: 32, per_lane: 4 }, run) => unreachable!(),
        () = emptied => {}
    }
}

async fn odd_text_stays_text(scratch: &Scratch) {
    let (store, fence) = leader(scratch).await;
    let long: String = std::iter::repeat_with(|| fastrand::char('\u{20000}'..'\u{2a000}')).take(5000).collect();
    let odd = ["'; DROP TABLE claims; --", "%_\\?1$1", "nul\0", "Ünï", &long];
    store
        .apply(
            fence,
            Arc::new(odd.iter().zip(0..).map(|(subject, n)| change(&n.to_string(), "2", subject)).collect()),
            None,
        )
        .await
        .unwrap();
    let ask = |subject: &str, exact| Query { kind: "github".into(), subject: subject.into(), exact };
    let queries =
        odd.iter().map(|subject| ask(subject, true)).chain([ask("%", false), ask("üNÏ", true), ask("üNÏ", false)]);
    assert_eq!(
        store.lookup(queries.collect()).await.unwrap().iter().map(Vec::len).collect::<Vec<_>>(),
        [1, 1, 1, 1, 1, 0, 0, 1]
    );
    for (subject, count) in odd.iter().map(|subject| (*subject, 1)).chain([("%", 0), ("üNÏ", 0)]) {
        assert_eq!(store.lookup_exact("github".into(), subject.into()).await.unwrap().len(), count);
    }
}
