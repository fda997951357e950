//! The states of a proof, and what lookups show of each.

use selfsame_store::{Grace, Millis, ProofState, Revocation, reason};
use serde::{Deserialize, Serialize};

/// All that the rules know of one proof.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Life {
    pub state: State,
    pub signature: Signature,
    /// Whether a check of ours has confirmed it, with nothing worse than misses and failed reads since.
    pub(crate) was_confirmed: bool,
    /// Checks in a row that did not confirm it, for any reason.
    pub(crate) failures: usize,
}

/// It is stored as JSON, so names can be added but never changed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "is", rename_all = "camelCase")]
pub enum State {
    /// Another signer's claim, before its first audit.
    Unchecked,
    Confirmed,
    /// Checks could not tell. Lookups show it as they did before.
    Unread {
        since: Millis,
    },
    /// Checks could not tell for so long that lookups call it unchecked. It lapses at the deadline.
    Stale {
        since: Millis,
        deadline: Millis,
    },
    /// `count` checks have found it missing, and none has found it since. It lapses at the deadline.
    Missing {
        since: Millis,
        count: usize,
        deadline: Millis,
    },
    /// One check found another owner. It is not listed, and the time limits of what it `was` run on.
    Doubted {
        since: Millis,
        was: Box<State>,
    },
    /// Its claim has left the repo. It takes up again as it `was` if the claim returns. It is fetched only while the
    /// PDS does not answer.
    Abandoned {
        since: Millis,
        was: Box<State>,
    },
    /// Revoked, but looked for until the deadline, and restored if it is back.
    Lapsed {
        since: Millis,
        why: Lapse,
        deadline: Millis,
    },
    /// Revoked for good.
    Ended {
        why: End,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Lapse {
    Missing,
    Unreadable,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum End {
    /// It lapsed, and did not come back in time.
    Lapsed(Lapse),
    AnotherOwner,
    KeyRevoked,
}

/// What the ledger has of our attestations of a proof.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signature {
    /// We never signed it, and only audit it.
    None,
    Stands,
    /// Revoked, until the proof is back.
    Suspended,
    /// Revoked for good.
    Withdrawn,
}

impl Life {
    /// What lookups show of the proof, and what that does to the listing of its claims.
    pub(crate) fn shown(&self) -> (ProofState, Option<Grace>) {
        let running = self.was_confirmed.then_some(Grace::Running);
        match self.state.in_repo() {
            State::Confirmed => (ProofState::Confirmed, None),
            State::Unread { .. } if self.was_confirmed => (ProofState::Confirmed, None),
            State::Unchecked | State::Unread { .. } | State::Abandoned { .. } => (ProofState::Unchecked, None),
            State::Stale { .. } => (ProofState::Unchecked, running),
            State::Missing { .. } => (ProofState::Missing, running),
            State::Doubted { .. } | State::Ended { why: End::AnotherOwner } => (ProofState::Moved, None),
            State::Lapsed { why, .. } | State::Ended { why: End::Lapsed(why) } => (why.shown(), Some(Grace::Over)),
            State::Ended { why: End::KeyRevoked } => (ProofState::Missing, Some(Grace::Over)),
        }
    }

    /// Whether the claims that rest on it are out of the lookups on its account.
    pub(crate) fn is_unlisted(&self) -> bool {
        matches!(self.shown(), (ProofState::Moved, _) | (_, Some(Grace::Over)))
    }
}

impl State {
    /// The state that it has whenever its claim is in the repo.
    pub fn in_repo(&self) -> &Self {
        if let Self::Abandoned { was, .. } = self { was } else { self }
    }

    /// The state under any doubt or abandonment.
    pub fn underlying(&self) -> &Self {
        match self {
            Self::Doubted { was, .. } | Self::Abandoned { was, .. } => was.underlying(),
            _ => self,
        }
    }
}

impl Lapse {
    pub fn reason(self) -> Revocation {
        match self {
            Self::Missing => reason::MISSING,
            Self::Unreadable => reason::UNREADABLE,
        }
    }

    fn shown(self) -> ProofState {
        match self {
            Self::Missing => ProofState::Missing,
            Self::Unreadable => ProofState::Unchecked,
        }
    }
}

impl End {
    pub fn reason(self) -> Revocation {
        match self {
            Self::Lapsed(why) => why.reason(),
            Self::AnotherOwner => reason::MOVED,
            Self::KeyRevoked => reason::KEY_REVOKED,
        }
    }
}

impl Signature {
    /// Whether it stands, or would again if the proof came back.
    pub(crate) fn is_kept(self) -> bool {
        matches!(self, Self::Stands | Self::Suspended)
    }
}
