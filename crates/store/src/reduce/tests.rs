use selfsame_claims::Verdict;

use super::*;
use crate::model::{
    account::{Account, Status},
    block::Blocks,
    claim::{Assertion, Assessment, JudgedRecord, KeyUse, Vouch},
    event::{ReadOutcome, RepoRead, RepoRecords},
    opinion::Opinion,
    proof::{MAX_FINDINGS, ProofKey, ProofState},
    quota::{self, Usage},
    task::Task,
};

const DID: &str = "did:plc:alice";

/// One account with all its rows loaded, and a clock.
#[derive(Clone)]
struct Bench {
    held: Holdings,
    head: Head,
    now: i64,
}

impl Bench {
    fn new() -> Self {
        Self { held: Holdings::new(Account::new(1, DID.parse().unwrap()), false), head: Head::default(), now: 1 << 40 }
    }

    fn reduce(&mut self, events: &[Event]) -> Vec<Task> {
        let context = Context { now: self.now, blocks: &Blocks::default() };
        let after = reduce(&self.held, events, &context, &mut self.head);
        self.held = after.held;
        after.effects.tasks
    }

    fn stream(&mut self, events: &[RepoEvent]) -> Vec<Task> {
        self.reduce(&events.iter().map(Event::Stream).collect::<Vec<_>>())
    }

    fn listed(&self) -> Vec<&str> {
        self.held.claims.iter().filter(|(_, claim)| claim.change.is_some()).map(|(rkey, _)| rkey.as_str()).collect()
    }
}

fn record(verdict: Verdict, size: usize) -> JudgedRecord {
    let assertion = Assertion { kind: "github".into(), subject: "alice".into(), claim_uri: "https://a.example".into() };
    let vouch = Vouch { signer: "did:plc:signer".into(), verified_at: 1, uri_signed: true, needs_check: false };
    let assessment = Assessment {
        verdict,
        assertion: Some(assertion),
        vouch: (verdict == Verdict::Verified).then_some(vouch),
        keys: vec![KeyUse { src: "at://did:plc:signer/dev.keytrace.key/k".into(), version: 1 }],
        inconclusive: false,
    };
    JudgedRecord::new("x".repeat(size), assessment)
}

fn write(rkey: impl ToString, rev: usize, record: Option<JudgedRecord>) -> RepoEvent {
    RepoEvent::Claim { rkey: rkey.to_string(), rev: format!("{rev:06}"), record: record.map(Box::new) }
}

fn say(rkey: usize, rev: usize, size: usize) -> RepoEvent {
    let opinion = Opinion { subject: (rkey % 3).to_string(), kind: "dispute".into(), record: "x".repeat(size) };
    let opinion = Some(opinion).filter(|_| size > 0);
    RepoEvent::Opinion { rkey: rkey.to_string(), rev: format!("{rev:06}"), opinion, is_signer: false }
}

fn status(status: Status) -> RepoEvent {
    RepoEvent::Account { status, at: None }
}

fn due_at(tasks: &[Task]) -> Option<i64> {
    tasks.iter().find_map(|task| if let Task::ReadRepo { due_at, .. } = task { Some(*due_at) } else { None })
}

#[test]
fn whatever_an_account_writes_it_is_counted_stays_within_its_quota_and_does_not_depend_on_batching() {
    for seed in 0..6 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let addresses = [20, 3000][seed as usize % 2];
        let event = |rev| {
            let rkey = rng.usize(..addresses);
            let size = *rng.choice(&[0, 1500, 8000, 30_000]).unwrap();
            let verdict = *rng.choice(&[Verdict::Verified, Verdict::Unknown, Verdict::Untrusted]).unwrap();
            match rng.u16(..3000) {
                0 => status(Status::Deleted),
                1..4 => status(Status::Active),
                4..1500 => write(rkey, rev, Some(record(verdict, size))),
                1500..2300 => write(rkey, rev, None),
                _ => say(rkey, rev, size),
            }
        };
        let events: Vec<_> = (1..5000).map(event).collect();
        let mut whole = Bench::new();
        whole.stream(&events);
        let mut parts = Bench::new();
        for batch in events.chunks(250) {
            parts.stream(batch);
            let Holdings { account, claims, opinions, .. } = &parts.held;
            let rows = claims.values().map(|claim| claim.usage()).chain(opinions.values().map(|held| held.usage()));
            let usage = rows.fold(Usage::default(), |sum, row| sum.exchange(Usage::default(), row));
            assert_eq!((account.usage, parts.head.shared_bytes), (usage, account.shared_bytes()), "seed {seed}");
            assert!(Usage::default().may_become(&usage, account.tier(), 0), "seed {seed}: {usage:?}");
            assert!(claims.values().all(|claim| claim.record.is_some() || !claim.is_attested()), "seed {seed}");
            assert!(opinions.values().filter(|held| held.is_shown).count() <= 3 * 5, "seed {seed}");
        }
        assert_eq!((whole.listed(), &whole.held.opinions), (parts.listed(), &parts.held.opinions), "seed {seed}");
    }
}

#[test]
fn a_full_shared_room_keeps_out_junk_and_no_honest_claim() {
    for (taken, unattested) in [(0, 20), (quota::SHARED_BYTES / 2, 4), (quota::SHARED_BYTES, 0)] {
        let mut bench = Bench::new();
        bench.head.shared_bytes = taken;
        let junk = (0..20).map(|n| write(n, 1, Some(record(Verdict::Untrusted, 1500))));
        let honest = (100..200).map(|n| write(n, 1, Some(record(Verdict::Verified, 1500))));
        bench.stream(&junk.chain(honest).collect::<Vec<_>>());
        let kept = bench.held.claims.values().filter(|claim| claim.record.is_some()).count();
        assert_eq!((bench.listed().len(), kept), (100, 100 + unattested));
    }
}

#[test]
fn a_claim_whose_key_is_unknown_and_that_has_no_room_is_read_again() {
    let mut bench = Bench::new();
    bench.stream(&[write("a", 1, Some(record(Verdict::Unknown, 60_000)))]);
    assert_eq!(bench.held.claims["a"].record_size(), 60_000);
    bench.stream(&[write("a", 2, None)]);
    bench.head.shared_bytes = quota::SHARED_BYTES / 2;
    let tasks = bench.stream(&[write("b", 3, Some(record(Verdict::Unknown, 9000)))]);
    assert_eq!(due_at(&tasks), Some(bench.now + 10_000));
    assert_eq!(bench.held.account.whole_rev(), None);
}

#[test]
fn a_read_that_removed_records_is_repeated_once() {
    let mut bench = Bench::new();
    let read = |bench: &mut Bench, rkeys: &[&str]| {
        let did = DID.parse().unwrap();
        let read = RepoRead { did, epoch: 0, ends_deactivation: false, ends_takedown: false, known_rev: None };
        let claims = rkeys.iter().map(|rkey| (rkey.to_string(), record(Verdict::Verified, 10))).collect();
        let records = RepoRecords { rev: "000005".into(), claims, opinions: None, is_signer: None };
        due_at(&bench.reduce(&[Event::Read(&read, &ReadOutcome::Served(records))]))
    };
    bench.stream(&[write("a", 1, Some(record(Verdict::Verified, 10))), write("tombstone", 2, None)]);
    assert_eq!(read(&mut bench, &["a"]), None);

    let second_read_at = bench.now + 600_000;
    assert_eq!(read(&mut bench, &[]), Some(second_read_at));
    bench.now += 5000;
    assert_eq!(read(&mut bench, &[]), Some(second_read_at));
    bench.now = second_read_at;
    assert_eq!((read(&mut bench, &["a"]), bench.listed()), (None, vec!["a"]));
}

#[test]
fn an_edit_that_does_not_fit_leaves_nothing_of_the_old_claim_listed() {
    let mut bench = Bench::new();
    bench.stream(&[write("a", 1, Some(record(Verdict::Verified, 1500)))]);
    bench.stream(&[write("a", 2, Some(record(Verdict::Verified, quota::MAX_ATTESTED_BYTES)))]);
    assert!(bench.listed().is_empty());
}

#[test]
fn an_account_that_keeps_asking_is_read_once_in_half_a_minute() {
    let mut bench = Bench::new();
    let waits: Vec<_> = (0..100).map(|_| due_at(&bench.stream(&[RepoEvent::Sync])).unwrap() - bench.now).collect();
    assert_eq!(waits, [[0; 6].as_slice(), &[30_000; 94]].concat());
    bench.now += 3_600_000;
    assert_eq!(due_at(&bench.stream(&[RepoEvent::Sync])), Some(bench.now));
}

#[test]
fn an_account_with_many_claims_comes_back_only_by_a_read() {
    for (claims, back_at_once) in [(50, 50), (51, 0)] {
        let mut bench = Bench::new();
        bench.stream(&(0..claims).map(|n| write(n, 1, Some(record(Verdict::Verified, 10)))).collect::<Vec<_>>());
        bench.stream(&[status(Status::Deactivated)]);
        let tasks = bench.stream(&[status(Status::Active)]);
        assert_eq!((bench.listed().len(), due_at(&tasks)), (back_at_once, Some(bench.now)));
    }
}

#[test]
fn an_account_that_has_filled_its_part_of_the_log_gets_no_new_claim() {
    let mut bench = Bench::new();
    bench.stream(&[write("old", 1, Some(record(Verdict::Verified, 10)))]);
    bench.held.removals = quota::MAX_REMOVALS;
    bench.stream(&["old", "new"].map(|rkey| write(rkey, 2, Some(record(Verdict::Verified, 20)))));
    assert_eq!(bench.listed(), ["old"]);
}

#[test]
fn beyond_the_limit_on_findings_every_claim_waits_for_its_own_check() {
    let mut bench = Bench::new();
    bench.stream(&[write("a", 1, Some(record(Verdict::Verified, 10)))]);
    for subject in (0..MAX_FINDINGS).map(|n| n.to_string()) {
        let proof = ProofKey { did: DID, kind: "github", subject: &subject, claim_uri: "" };
        bench.reduce(&[Event::Checked(proof, ProofState::Moved)]);
    }
    assert_eq!((bench.held.findings.0.len(), bench.listed().len()), (MAX_FINDINGS + 1, 0));
}
