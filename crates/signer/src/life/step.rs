//! What one look does to a proof.

use selfsame_store::{Millis, Revocation};

use super::{
    schedule::Periods,
    state::{End, Lapse, Life, Signature, State},
};

const MISSES_TO_LAPSE: usize = 3;
/// The wait after a check that could not tell. It doubles with each one in a row.
const FIRST_RETRY: Millis = 60_000;

/// What one look saw.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Seen {
    /// A whole, good reading.
    Proof,
    /// The place where the proof would be, without it.
    Missing,
    /// A name or an account other than the one that was signed.
    AnotherOwner,
    /// The subject is a key, and has revoked itself.
    KeyRevoked,
    /// Could not tell. The host asked to be left alone for `wait`, which may be 0.
    Unread { wait: Millis },
    /// Neither the index nor the owner's PDS has a claim on it. The proof was not fetched.
    ClaimGone,
    /// No check was made. Only time has passed.
    Nothing,
}

/// What else could be read: at the proof's provider, and at its owner's PDS.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Evidence {
    /// Most checks at the provider are failing, so a bad reading says nothing about one proof.
    pub is_paused: bool,
    /// Something good could be read there just now, which rules out an outage.
    pub has_witness: bool,
    /// The operator has said that failures which begin before this time are real.
    pub vouched_until: Millis,
    /// Nothing says whether a claim that had gone is back.
    pub is_repo_unread: bool,
}

/// What is to be done to our attestations.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    None,
    Revoke(Revocation),
    Restore,
    /// Make a revocation that could be lifted final.
    GiveUp,
    /// Revoke whatever stands, and erase the proof.
    Forget,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Step {
    /// What the look counted as.
    pub seen: Seen,
    /// Its signature is as it will be after the action.
    pub life: Life,
    pub action: Action,
    pub look_at: Millis,
    /// Whether the proof would have lapsed, had there been a witness.
    pub lacks_witness: bool,
}

impl Evidence {
    /// What a reading counts as at this provider.
    pub(crate) fn weigh(self, seen: Seen) -> Seen {
        match seen {
            Seen::Missing | Seen::AnotherOwner if self.is_paused => Seen::Unread { wait: 0 },
            seen => seen,
        }
    }
}

pub(crate) fn step(life: &Life, seen: Seen, evidence: Evidence, periods: Periods, now: Millis) -> Step {
    let rules = Rules { evidence, periods, now };
    let seen = evidence.weigh(seen);
    let state = rules.next(&life.state, seen);
    let witnessed = Rules { evidence: Evidence { has_witness: true, ..evidence }, ..rules };
    let lacks_witness = witnessed.next(&life.state, seen) != state;
    let action = rules.action(life, seen, &state);
    let signature = match (action, state.underlying()) {
        (Action::None, _) => life.signature,
        (Action::Restore, _) => Signature::Stands,
        (Action::Revoke(_), State::Lapsed { .. }) => Signature::Suspended,
        (Action::Revoke(_) | Action::GiveUp | Action::Forget, _) => Signature::Withdrawn,
    };
    let is_confirmed = *state.in_repo() == State::Confirmed;
    let failures = match seen {
        Seen::Proof if is_confirmed => 0,
        Seen::ClaimGone | Seen::Nothing => life.failures,
        _ => life.failures + 1,
    };
    let mut life = Life { was_confirmed: life.was_confirmed || is_confirmed, state, signature, failures };
    life.was_confirmed &= !life.is_unlisted();
    Step { look_at: rules.look_at(&life, seen), seen, life, action, lacks_witness }
}

struct Rules {
    evidence: Evidence,
    periods: Periods,
    now: Millis,
}

impl Rules {
    /// The table. The first row that fits is the one that counts.
    fn next(&self, state: &State, seen: Seen) -> State {
        let Self { now, periods, .. } = *self;
        let unread = Seen::Unread { wait: 0 };
        match (state, seen) {
            (State::Abandoned { .. }, Seen::ClaimGone) => state.clone(),
            (State::Abandoned { since, was }, _) if self.evidence.is_repo_unread => {
                State::Abandoned { since: *since, was: self.next(was, seen).into() }
            }
            (State::Abandoned { was, .. }, _) => self.next(was, seen),
            (_, Seen::ClaimGone) => State::Abandoned { since: now, was: state.clone().into() },

            (State::Ended { why: End::KeyRevoked }, _) | (_, Seen::KeyRevoked) => State::Ended { why: End::KeyRevoked },
            (_, Seen::Proof) => State::Confirmed,

            (State::Ended { .. }, Seen::AnotherOwner) => State::Ended { why: End::AnotherOwner },
            (State::Ended { .. }, _) => state.clone(),

            (State::Doubted { since, .. }, Seen::AnotherOwner) if now - since >= periods.glitch => {
                State::Ended { why: End::AnotherOwner }
            }
            (State::Doubted { .. }, Seen::AnotherOwner) => state.clone(),
            (State::Doubted { since, was }, _) => match self.next(was, seen) {
                ended @ State::Ended { .. } => ended,
                was => State::Doubted { since: *since, was: was.into() },
            },
            (State::Unchecked | State::Confirmed, Seen::AnotherOwner) => {
                State::Doubted { since: now, was: self.next(state, unread).into() }
            }
            (_, Seen::AnotherOwner) => State::Doubted { since: now, was: state.clone().into() },

            (State::Lapsed { why, deadline, .. }, _) => {
                let slack = if seen == Seen::Missing { 0 } else { periods.last_look };
                if now >= deadline + slack { State::Ended { why: End::Lapsed(*why) } } else { state.clone() }
            }

            (State::Missing { since, count, .. }, Seen::Missing) => self.miss(*since, count + 1),
            // Failed reads clear no miss, and in the end they count as misses, so that this state too has a limit.
            (State::Missing { since, count, .. }, Seen::Unread { .. }) if now - since >= periods.until_unreadable => {
                self.miss(*since, count + 1)
            }
            (State::Missing { .. }, _) => state.clone(),
            (_, Seen::Missing) => self.miss(now, 1),

            (State::Stale { deadline, .. }, Seen::Unread { .. }) if now >= *deadline && self.is_sure(*deadline) => {
                self.lapse(Lapse::Unreadable)
            }
            // However late this is noticed, the owner is warned for as long as of a missing proof.
            (State::Unread { since }, _) if now - since >= periods.until_stale => {
                State::Stale { since: *since, deadline: (since + periods.until_unreadable).max(now + periods.grace) }
            }
            (State::Unchecked | State::Confirmed, Seen::Unread { .. }) => State::Unread { since: now },
            (
                State::Unchecked | State::Confirmed | State::Unread { .. } | State::Stale { .. },
                Seen::Unread { .. } | Seen::Nothing,
            ) => state.clone(),
        }
    }

    /// The state after the miss numbered `count`, of a run that began at `since`.
    fn miss(&self, since: Millis, count: usize) -> State {
        let misses_left = MISSES_TO_LAPSE.saturating_sub(count) as Millis;
        let deadline = (since + self.periods.grace).max(self.now + misses_left * self.periods.between_misses);
        if misses_left == 0 && deadline <= self.now && self.is_sure(since) {
            return self.lapse(Lapse::Missing);
        }
        State::Missing { since, count, deadline }
    }

    /// Whether an outage is ruled out, for a failure that dates from `since`.
    fn is_sure(&self, since: Millis) -> bool {
        let Evidence { is_paused, has_witness, vouched_until, .. } = self.evidence;
        !is_paused && (has_witness || vouched_until > since)
    }

    fn lapse(&self, why: Lapse) -> State {
        State::Lapsed { since: self.now, why, deadline: self.now + self.periods.second_chance }
    }

    /// What brings our signature into line with the new `state`.
    fn action(&self, before: &Life, seen: Seen, state: &State) -> Action {
        if let State::Abandoned { since, .. } = state {
            let limit = if seen == Seen::ClaimGone { self.periods.grace } else { self.periods.until_unreadable };
            if self.now - since >= limit {
                return Action::Forget;
            }
        }
        let may_return = matches!(
            before.state.underlying(),
            State::Lapsed { deadline, .. } if self.now < deadline + self.periods.last_look
        );
        match (before.signature, state.underlying()) {
            (Signature::Stands, State::Lapsed { why, .. }) => Action::Revoke(why.reason()),
            (Signature::Suspended, State::Confirmed) if may_return => Action::Restore,
            (Signature::Suspended, State::Confirmed | State::Ended { why: End::Lapsed(_) }) => Action::GiveUp,
            (Signature::Stands | Signature::Suspended, State::Ended { why }) => Action::Revoke(why.reason()),
            _ => Action::None,
        }
    }

    fn look_at(&self, life: &Life, seen: Seen) -> Millis {
        let Self { now, periods, .. } = *self;
        let retry = (FIRST_RETRY << life.failures.saturating_sub(1).min(16)).min(periods.routine);
        let (usual, asked) = match seen {
            Seen::Unread { wait } => (retry, wait),
            _ => (periods.routine, 0),
        };
        let state = if seen == Seen::ClaimGone { &life.state } else { life.state.in_repo() };
        let (wait, deadline) = match state {
            State::Abandoned { since, .. } => (periods.between_misses, Some(since + periods.grace)),
            State::Doubted { since, .. } if now < since + periods.glitch => (since + periods.glitch - now, None),
            State::Missing { deadline, .. } if seen == Seen::Missing => (periods.between_misses, Some(*deadline)),
            State::Missing { deadline, .. } | State::Stale { deadline, .. } => (usual, Some(*deadline)),
            // The longer that a proof of ours has been gone, the less often it is looked for.
            State::Lapsed { since, deadline, .. } if life.signature == Signature::Suspended && now < *deadline => {
                (periods.interval.max((now - since) / 3), Some(*deadline))
            }
            _ => (usual, None),
        };
        let until_deadline = deadline.filter(|deadline| *deadline > now).map_or(Millis::MAX, |deadline| deadline - now);
        now + wait.min(until_deadline).max(asked)
    }
}
