//! The promises of a proof's life, each over random schedules, replies and times.

use std::time::Duration;

use fastrand::Rng;
use selfsame_store::{Grace, Millis, ProofState, reason};

use super::{schedule::Periods, *};

const HISTORIES: u64 = 600;
const LOOKS: usize = 60;
const UNREAD: Seen = Seen::Unread { wait: 0 };
const WITNESSED: Evidence = Evidence { is_paused: false, has_witness: true, vouched_until: 0, is_repo_unread: false };
const REPO_UNREAD: Evidence = Evidence { is_repo_unread: true, ..WITNESSED };

/// One proof, and the time.
#[derive(Clone)]
struct Run {
    random: Rng,
    schedule: Schedule,
    periods: Periods,
    life: Life,
    now: Millis,
    look_at: Millis,
}

impl Run {
    fn new(seed: u64, signature: Signature) -> Self {
        let mut random = Rng::with_seed(seed);
        let interval = Duration::from_secs(random.choice([2, 300, 3600, 86_400, 7 * 86_400]).unwrap());
        let revoke_after = interval.mul_f64(random.choice([0.0, 0.01, 2.0, 2.0, 20.0]).unwrap());
        let schedule = Schedule { interval, revoke_after };
        let mut periods = schedule.periods();
        periods.routine = periods.interval * 9 / 10;
        let life = Life { state: State::Confirmed, signature, was_confirmed: true, failures: 0 };
        let now = 1 << 40;
        Self { random, schedule, periods, life, now, look_at: now }
    }

    fn look(&mut self, seen: Seen, evidence: Evidence) -> Action {
        let Step { life, action, look_at, .. } = step(&self.life, seen, evidence, self.periods, self.now);
        assert!(look_at > self.now, "{life:?} is due again at once");
        assert_eq!(serde_json::from_value::<State>(serde_json::json!(life.state)).unwrap(), life.state);
        self.life = life;
        self.look_at = look_at;
        action
    }

    fn look_when_due(&mut self, seen: Seen, evidence: Evidence) -> Action {
        self.now = self.look_at;
        self.look(seen, evidence)
    }

    /// Lets any time pass, from none to long past the last limit, and makes up a look.
    fn any_look(&mut self) -> (Seen, Evidence) {
        let Periods { glitch, interval, second_chance, .. } = self.periods;
        let most = self.random.choice([1, glitch, interval, 3 * interval, 40 * interval, second_chance]).unwrap();
        self.now += self.random.i64(0..=most);
        let seen = match self.random.u32(..100) {
            0 => Seen::KeyRevoked,
            1..12 => Seen::Proof,
            12..20 => Seen::ClaimGone,
            _ => self.any_failure(),
        };
        let vouched_until = if self.random.u32(..10) == 0 { self.now + 1 } else { 0 };
        (
            seen,
            Evidence {
                is_paused: self.random.u32(..8) == 0,
                has_witness: self.random.bool(),
                vouched_until,
                is_repo_unread: self.random.bool(),
            },
        )
    }

    fn any_failure(&mut self) -> Seen {
        match self.random.u32(..20) {
            0 => Seen::AnotherOwner,
            1..3 => Seen::Nothing,
            3 => Seen::Unread { wait: self.periods.interval },
            4..10 => Seen::Missing,
            _ => UNREAD,
        }
    }

    /// The shortest run of wrong replies that may cost a claim, worked out apart from the code under test.
    fn ten_minutes_or_an_interval(&self) -> Millis {
        self.schedule.interval.min(Duration::from_secs(600)).as_millis() as Millis
    }

    fn intervals(&self, count: Millis) -> Millis {
        count * self.schedule.interval.as_millis() as Millis
    }
}

/// Calls `check` in each state that random histories reach, for our claims and other signers'.
fn in_every_state(mut check: impl FnMut(Run)) {
    for seed in 0..HISTORIES {
        let mut run = Run::new(seed, if seed % 4 == 0 { Signature::None } else { Signature::Stands });
        if seed % 8 == 0 {
            run.life = Life { state: State::Unchecked, was_confirmed: false, ..run.life };
        }
        for _ in 0..LOOKS {
            check(run.clone());
            let (seen, evidence) = run.any_look();
            if run.look(seen, evidence) == Action::Forget {
                break;
            }
        }
    }
}

#[test]
fn random_histories_reach_every_state() {
    let mut reached = std::collections::HashSet::new();
    in_every_state(|run| {
        reached.insert(std::mem::discriminant(&run.life.state));
    });
    assert_eq!(reached.len(), 9);
}

#[test]
fn could_not_tell_never_helps_a_claim() {
    let standing = |life: &Life| {
        let (shown, grace) = life.shown();
        [
            life.signature == Signature::Stands,
            life.signature.is_kept(),
            !life.is_unlisted(),
            shown == ProofState::Confirmed,
            shown == ProofState::Confirmed || grace == Some(Grace::Running),
        ]
    };
    in_every_state(|mut run| {
        let before = run.life.clone();
        let (_, evidence) = run.any_look();
        let seen = run.random.choice([UNREAD, Seen::Unread { wait: 9 }, Seen::Nothing]).unwrap();
        assert_ne!(run.look(seen, evidence), Action::Restore);
        let after = &run.life;
        assert!(standing(&before).into_iter().zip(standing(after)).all(|(was, is)| was || !is), "{before:?} {after:?}");
        match (before.state.underlying(), after.state.underlying()) {
            (State::Missing { since, count, .. }, State::Missing { since: still, count: now, .. }) => {
                assert!(since == still && count <= now);
            }
            (State::Missing { .. }, other) => assert!(matches!(other, State::Lapsed { .. }), "{other:?}"),
            (was @ State::Stale { .. }, is @ State::Stale { .. }) => assert_eq!(was, is),
            (was @ State::Lapsed { .. }, is @ State::Lapsed { .. }) => assert_eq!(was, is),
            _ => {}
        }
    });
}

#[test]
fn no_short_burst_of_wrong_replies_revokes_anything() {
    for seed in 0..HISTORIES * 4 {
        let mut run = Run::new(seed, Signature::Stands);
        let last_moment = run.now + run.ten_minutes_or_an_interval() - 1;
        // One reply all the time, or any mixture.
        let only = run.random.choice([None, Some(Seen::AnotherOwner), Some(Seen::Missing), Some(Seen::ClaimGone)]);
        for look in 0..LOOKS {
            let seen = only.flatten().unwrap_or_else(|| run.any_failure());
            assert_eq!(run.look(seen, WITNESSED), Action::None, "seed {seed}");
            run.now = if look > LOOKS / 2 { last_moment } else { run.random.i64(run.now..=last_moment) };
        }
        run.look_when_due(Seen::Proof, WITNESSED);
        assert_eq!((&run.life.state, run.life.signature), (&State::Confirmed, Signature::Stands));
    }
}

#[test]
fn another_owner_is_unlisted_at_once_and_revoked_by_a_second_look() {
    for seed in 0..HISTORIES {
        let mut run = Run::new(seed, Signature::Stands);
        run.look(Seen::AnotherOwner, Evidence::default());
        assert!(run.life.is_unlisted());
        assert_eq!(run.look_at - run.now, run.ten_minutes_or_an_interval());
        assert_eq!(run.look_when_due(Seen::AnotherOwner, Evidence::default()), Action::Revoke(reason::MOVED));
        assert_eq!(run.life.signature, Signature::Withdrawn);
    }
}

#[test]
fn a_keys_own_revocation_counts_at_once_and_like_a_retraction_is_final() {
    in_every_state(|run| {
        let mut revoked = run.clone();
        let (_, evidence) = revoked.any_look();
        let action = revoked.look(Seen::KeyRevoked, evidence);
        assert!(
            [Action::Revoke(reason::KEY_REVOKED), Action::Forget].contains(&action) || !run.life.signature.is_kept()
        );

        let mut retracted = run;
        retracted.life.signature = Signature::Withdrawn;
        for _ in 0..5 {
            for run in [&mut revoked, &mut retracted] {
                let (seen, evidence) = run.any_look();
                run.look(seen, evidence);
                run.look(Seen::Proof, evidence);
                assert!(!run.life.signature.is_kept());
            }
            assert!(revoked.life.is_unlisted());
        }
    });
}

#[test]
fn every_state_but_confirmed_has_a_time_limit() {
    in_every_state(|mut run| {
        // At worst it is unread until the last moment, then missed once, and then unread for as long again.
        let limit = run.now.max(run.look_at) + run.intervals(2 * 60 + 10) + 2 * run.periods.grace;
        let only = run.random.choice([None, None, Some(UNREAD), Some(Seen::Missing), Some(Seen::ClaimGone)]).flatten();
        let evidence = if run.random.bool() { WITNESSED } else { REPO_UNREAD };
        while !matches!(run.life.state.underlying(), State::Lapsed { .. } | State::Ended { .. }) {
            let seen = only.unwrap_or_else(|| run.random.choice([UNREAD, UNREAD, Seen::Missing]).unwrap());
            if run.look_when_due(seen, evidence) == Action::Forget {
                return;
            }
            assert!(run.now <= limit, "{:?} after {seen:?}", run.life);
        }
        assert!(run.life.is_unlisted() && run.life.signature != Signature::Stands);

        run.now += run.periods.second_chance + run.intervals(3);
        let mut late = run.clone();
        assert_ne!(late.look(Seen::Proof, WITNESSED), Action::Restore);
        run.look(UNREAD, Evidence::default());
        assert!(matches!(run.life.state, State::Ended { .. }) && !run.life.signature.is_kept(), "{:?}", run.life);
    });
}

#[test]
fn an_unreadable_proof_is_unchecked_after_7_intervals_and_revoked_after_60() {
    for seed in 0..HISTORIES {
        let mut run = Run::new(seed, Signature::Stands);
        let since = run.now;
        while run.look_at < since + run.intervals(60) {
            assert_eq!(run.look_when_due(UNREAD, WITNESSED), Action::None);
            let is_stale = run.now - since >= run.intervals(7);
            assert_eq!(run.life.shown().0, if is_stale { ProofState::Unchecked } else { ProofState::Confirmed });
        }
        assert_eq!(run.life.state, State::Stale { since, deadline: since + run.intervals(60) });
        for doubtful in [Evidence::default(), Evidence { is_paused: true, ..WITNESSED }] {
            assert_eq!(run.look_when_due(UNREAD, doubtful), Action::None);
        }
        assert_eq!(run.look_when_due(UNREAD, WITNESSED), Action::Revoke(reason::UNREADABLE));
        assert_eq!(run.look_when_due(Seen::Proof, Evidence::default()), Action::Restore);
    }
}

#[test]
fn a_lapse_that_is_noticed_late_still_comes_after_a_warning() {
    let mut run = Run::new(0, Signature::Stands);
    run.look(UNREAD, WITNESSED);
    run.now += run.intervals(1000);
    assert_eq!(run.look(UNREAD, WITNESSED), Action::None);
    assert!(matches!(run.life.state, State::Stale { deadline, .. } if deadline == run.now + run.periods.grace));
}

#[test]
fn another_signers_claim_gets_the_same_grace_as_ours() {
    for seed in 0..HISTORIES {
        let mut ours = Run::new(seed, Signature::Stands);
        let mut theirs = Run::new(seed, Signature::None);
        let mut is_final = false;
        for _ in 0..LOOKS {
            let (seen, evidence) = ours.any_look();
            theirs.now = ours.now;
            let actions = [ours.look(seen, evidence), theirs.look(seen, evidence)];
            if actions[0] == Action::Forget {
                break;
            }
            assert_eq!((&theirs.life.state, theirs.life.shown()), (&ours.life.state, ours.life.shown()));
            assert_eq!(actions[1], Action::None);
            is_final |= ours.life.signature == Signature::Withdrawn;
            let is_doubted = matches!(ours.life.state.in_repo(), State::Doubted { .. });
            if !is_final && !is_doubted {
                assert_eq!(theirs.life.is_unlisted(), ours.life.signature != Signature::Stands, "seed {seed}");
            }
        }
    }
}

#[test]
fn a_claim_that_has_left_is_forgotten_after_the_grace_and_only_then() {
    in_every_state(|mut run| {
        if matches!(run.life.state, State::Abandoned { .. }) {
            return;
        }
        let before = run.life.clone();
        let grace = (run.schedule.revoke_after.as_millis() as Millis).max(run.ten_minutes_or_an_interval());
        let end = run.now + grace;
        let mut action = run.look(Seen::ClaimGone, Evidence::default());
        while run.now < end {
            assert_eq!((action, run.life.state.in_repo()), (Action::None, &before.state));
            let mut back = run.clone();
            back.look(Seen::Nothing, Evidence::default());
            assert!(!matches!(back.life.state, State::Abandoned { .. }));

            run.now = run.look_at;
            let mut silent = run.clone();
            assert_ne!(silent.look(Seen::Proof, REPO_UNREAD), Action::Forget);
            assert!(matches!(silent.life.state, State::Abandoned { .. }));
            action = run.look(Seen::ClaimGone, Evidence::default());
        }
        assert_eq!((run.now, action), (end, Action::Forget));
    });
}

/// Never change these texts. A release that adds a state adds its own.
#[test]
fn states_that_earlier_releases_stored_can_be_read() {
    let doubted = State::Doubted { since: 2, was: State::Unread { since: 1 }.into() };
    let lapsed = |why| State::Lapsed { since: 1, why, deadline: 2 };
    for (json, state) in [
        (r#"{"is":"unchecked"}"#, State::Unchecked),
        (r#"{"is":"confirmed"}"#, State::Confirmed),
        (r#"{"is":"stale","since":1,"deadline":2}"#, State::Stale { since: 1, deadline: 2 }),
        (r#"{"is":"missing","since":1,"count":2,"deadline":3}"#, State::Missing { since: 1, count: 2, deadline: 3 }),
        (
            r#"{"is":"abandoned","since":3,"was":{"is":"doubted","since":2,"was":{"is":"unread","since":1}}}"#,
            State::Abandoned { since: 3, was: doubted.into() },
        ),
        (r#"{"is":"lapsed","since":1,"why":"missing","deadline":2}"#, lapsed(Lapse::Missing)),
        (r#"{"is":"ended","why":{"lapsed":"unreadable"}}"#, State::Ended { why: End::Lapsed(Lapse::Unreadable) }),
        (r#"{"is":"ended","why":"anotherOwner"}"#, State::Ended { why: End::AnotherOwner }),
        (r#"{"is":"ended","why":"keyRevoked"}"#, State::Ended { why: End::KeyRevoked }),
    ] {
        assert_eq!(serde_json::from_str::<State>(json).unwrap(), state);
    }
}
