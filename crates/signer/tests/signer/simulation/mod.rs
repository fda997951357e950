//! The auditor's own loop, with the real recipes and database, over weeks of the injected clock. There are hostile
//! accounts and visitors, hosts that give wrong replies for minutes or hide behind a login, and claims that leave.
//!
//! `SELFSAME_PROOFS` and `SELFSAME_DAYS` set its size. Every proof is signed at the same moment, so the first round is
//! the worst that a schedule can meet.

mod hosts;
mod people;

use std::collections::BTreeMap;

use futures::{StreamExt, stream};
use selfsame_signer::internal::{Allowances, Checks, Outlook, Share, State};
use selfsame_store::{MAX_PROOFS, Millis, ProofState};

use super::*;
use hosts::{Answer, Hosts, Page};
use people::{Fate, HOSTILE_PART, Person, REMOVED_ON_DAY};

const DAY: Millis = 86_400_000;
/// A large run needs steps in which no allowance fills up. A small one goes without GitHub's token, and so has a
/// limit to meet too.
const LARGE: usize = 2000;
const VISITORS: usize = 20;

struct World {
    rig: Rig,
    hosts: Hosts,
    checker: Checker,
    allowances: Allowances,
    people: Vec<Person>,
    /// Visitors' checks that were made, and honest links that were tried and refused.
    visits: usize,
    links: usize,
    refused_links: usize,
}

fn size(variable: &str, usual: usize) -> usize {
    std::env::var(variable).map_or(usual, |text| text.parse().expect("a number"))
}

#[tokio::test(flavor = "multi_thread")]
async fn every_honest_proof_is_checked_within_two_days_and_no_host_is_asked_too_much() {
    let proofs = size("SELFSAME_PROOFS", 250);
    let days = size("SELFSAME_DAYS", 10) as Millis;
    let step = Duration::from_secs(if proofs >= LARGE { 60 } else { 600 });
    let mut world = World::new(proofs).await;
    let auditor = Auditor::new(world.rig.store.clone(), world.checker.clone(), Schedule::default());
    let steps_a_day = DAY / step.as_millis() as Millis;
    let mut checks = 0;
    for day in 0..days {
        for (person, page) in world.people.iter().zip(&mut world.hosts.state().pages) {
            page.answer = person.answer_on(day);
            page.glitch = person.glitch_on(day);
        }
        if day == REMOVED_ON_DAY {
            world.delete_leavers_claims();
        }
        for step_of_day in 0..steps_a_day {
            world.rig.scratch.clock.advance(step);
            // The first flood meets the first round. Floods go first, and so get all that is spare.
            if day % 10 == 0 && step_of_day >= steps_a_day * 3 / 4 {
                world.flood(day * steps_a_day + step_of_day).await;
            }
            checks += work_until_idle(&auditor).await;
        }
        println!("day {day}: {checks} checks");
    }
    world.judge_gaps();
    world.judge_hosts();
    world.judge_claims().await;
    println!("{} visitors' checks; {} of {} honest links refused", world.visits, world.refused_links, world.links);
    assert!(world.visits > world.links && world.refused_links == 0);
    let outlook = Outlook::survey(&world.rig.store, &world.checker, Schedule::default().interval).await.unwrap();
    assert_eq!(outlook, Outlook::default());
}

/// Turns the loops of [`Auditor::run`] until they would only wait. Says how many checks they made.
async fn work_until_idle(auditor: &Auditor) -> usize {
    while auditor.upkeep().await.unwrap() {}
    let mut checks = Checks::default();
    let mut count = 0;
    while checks.top_up(auditor).await {
        count += checks.finish().await;
    }
    count
}

fn claim_path(n: usize) -> String {
    format!("dev.keytrace.claim/{n}")
}

impl World {
    async fn new(proofs: usize) -> Self {
        let rig = Rig::new().await;
        let hosts = Hosts::new(rig.scratch.clock.clone(), rig.network.clone());
        let mut settings = Settings::default();
        if proofs >= LARGE {
            settings.set("github.token", "token");
        }
        let checker = Checker::new(hosts.net(), Arc::new(Catalog::built_in()), settings);
        let mut random = fastrand::Rng::with_seed(1);
        let removed_one_in = (proofs / 100).clamp(7, 50);
        let hostile = proofs / HOSTILE_PART;
        let each = (hostile / 5).clamp(1, MAX_PROOFS);
        let person = |n: usize| {
            if n < hostile { people::hostile(n, n / each) } else { people::honest(n, removed_one_in, &mut random) }
        };
        let people: Vec<_> = (0..proofs).map(person).collect();
        let page = |person: &Person| Page {
            did: person.did.clone(),
            answer: Answer::Proof,
            asked_at: rig.store.now(),
            longest_gap: 0,
            glitch: None,
            glitch_until: 0,
        };
        hosts.state().pages = people.iter().map(page).collect();
        let allowances = Allowances::new(rig.store.clone());
        let world = Self { rig, hosts, checker, allowances, people, visits: 0, links: 0, refused_links: 0 };
        stream::iter(world.people.iter().enumerate()).for_each_concurrent(8, |(n, person)| world.link(n, person)).await;
        world.hosts.state().has_limits = true;
        world
    }

    async fn link(&self, n: usize, person: &Person) {
        let Person { did, kind, subject, claim_uri, .. } = person;
        if person.is_foreign {
            return self.rig.index(foreign_claim(did, &n.to_string(), "2", kind, subject, claim_uri)).await;
        }
        let report = self.checker.check(Check::link(claim_uri, &did.parse().unwrap(), Some(kind))).await;
        let claim = self.rig.signer.sign(report.confirmed().unwrap_or_else(|| panic!("{report:?}"))).await.unwrap();
        self.rig.network.state().write(did, &claim_path(n), Some(claim));
    }

    fn delete_leavers_claims(&self) {
        for (n, person) in self.people.iter().enumerate().filter(|(_, person)| person.fate == Fate::Leaves) {
            self.rig.network.state().write(&person.did, &claim_path(n), None);
        }
    }

    /// Visitors take all that they can at GitHub and the largest fediverse server, one account does the same by
    /// linking, and another keeps editing a claim's address. An honest person then links at each.
    async fn flood(&mut self, step: Millis) {
        let nobody = self.people.len();
        let addresses = [people::gist(nobody), format!("https://big-fedi.example/@u{nobody}")];
        for address in &addresses {
            for visitor in 0..VISITORS {
                while self.is_checked(Share::Visitors, format!("visitor {visitor}"), address).await {
                    self.visits += 1;
                }
            }
            while self.is_checked(Share::Linking, "did:plc:hostile".into(), address).await {}
            self.links += 1;
            self.refused_links += usize::from(!self.is_checked(Share::Linking, step.to_string(), address).await);
        }
        let rev = format!("{step:013}");
        for edit in 0..5 {
            let address = people::gist(nobody + (5 * step + edit) as usize);
            self.rig
                .index(foreign_claim("did:plc:editor", &edit.to_string(), &rev, "github", "editor", &address))
                .await;
        }
    }

    async fn is_checked(&self, share: Share, asker: String, address: &str) -> bool {
        let checker = self.checker.metered(self.allowances.meter(share, asker));
        checker.check(Check::link(address, &ALICE.parse().unwrap(), None)).await.retry_after.is_none()
    }

    fn judge_gaps(&self) {
        let now = self.rig.store.now();
        let mut longest = BTreeMap::<_, (usize, Millis)>::new();
        for (person, page) in self.people.iter().zip(&self.hosts.state().pages) {
            if matches!(person.fate, Fate::Stays | Fate::Glitches(_)) {
                let (count, gap) = longest.entry((person.kind, person.is_foreign)).or_default();
                *count += 1;
                *gap = page.longest_gap.max(now - page.asked_at).max(*gap);
            }
        }
        for ((kind, is_foreign), (count, gap)) in &longest {
            let work = if *is_foreign { "audits" } else { "re-checks" };
            println!("{kind} {work}: {count} proofs, longest gap {:.1} h", *gap as f64 / 3_600_000.0);
        }
        assert!(longest.values().all(|(_, gap)| *gap <= 2 * DAY));
    }

    fn judge_hosts(&self) {
        let state = self.hosts.state();
        let mut fullest: Vec<_> = state.fullest.iter().collect();
        fullest.sort_by(|a, b| b.1.total_cmp(a.1));
        println!(
            "{} requests, {} not modified; fullest windows: {:.2?}",
            state.requests,
            state.unchanged,
            &fullest[..8]
        );
        assert!(*fullest[0].1 <= 1.0);
    }

    async fn judge_claims(&self) {
        let honest: Vec<_> = self.people.iter().filter(|person| !matches!(person.fate, Fate::Hostile(_))).collect();
        let id =
            |Person { did, kind, subject, claim_uri, .. }: &&Person| ProofKey { did, kind, subject, claim_uri }.id();
        let proofs = WatchedProof::by_ids(&self.rig.store, honest.iter().map(id).collect()).await.unwrap();
        let mut fates = BTreeMap::<_, usize>::new();
        for (person, proof) in honest.iter().zip(proofs) {
            *fates.entry(format!("{:?}", person.fate)).or_default() += 1;
            let Some(proof) = proof else {
                assert_eq!(person.fate, Fate::Leaves, "{} has no proof", person.claim_uri);
                continue;
            };
            let (shown, signature) = match (person.fate, &proof.life.state) {
                (Fate::Stays | Fate::Returns | Fate::Glitches(_), State::Confirmed) => {
                    (ProofState::Confirmed, Signature::Stands)
                }
                (Fate::Goes, State::Lapsed { .. }) => (ProofState::Missing, Signature::Suspended),
                (Fate::Hides, State::Stale { .. }) => (ProofState::Unchecked, Signature::Stands),
                (fate, _) => panic!("{fate:?}: {proof:?}"),
            };
            let signature = if person.is_foreign { Signature::None } else { signature };
            assert_eq!((proof.last_check.state, proof.life.signature), (shown, signature), "{proof:?}");
        }
        let wrong_replies = self.hosts.state().wrong_replies;
        println!("{fates:?}; {wrong_replies} wrong replies");
        assert!(fates.len() == 7 && wrong_replies > 0);

        let sql = "SELECT DISTINCT p.claim_uri FROM proof_events e JOIN proofs p ON p.id = e.proof_id
            WHERE e.event IN ('revoked', 'unlisted')";
        let lost: Vec<String> = self.rig.store.read(|tx| tx.all(sql, &[])).await.unwrap();
        for person in honest.iter().filter(|person| lost.contains(&person.claim_uri)) {
            assert!(matches!(person.fate, Fate::Goes | Fate::Returns), "{} was dropped", person.claim_uri);
        }
    }
}
