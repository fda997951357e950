//! An account, apart from its records.

use selfsame_net::Did;

use super::quota::{Tier, Usage};
use crate::clock::Millis;

/// The status of an account whose DID does not resolve. Any read that works ends it.
pub const UNRESOLVABLE: &str = "unresolvable";
/// The status of an account that only its PDS has said is not active. Any read that works ends it.
#[doc(hidden)]
pub const UNSERVED: &str = "unserved";

/// Whether an account is active. Under any other status its records are hidden.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Status {
    Active,
    Deactivated,
    /// Its records are erased, and not just hidden.
    Deleted,
    /// Only the relay can end this and the next.
    TakenDown,
    Suspended,
    /// See [`UNRESOLVABLE`].
    Unresolvable,
    /// See [`UNSERVED`].
    Unserved,
    /// A word that we do not know. It counts as a deactivation.
    Other(String),
}

impl Status {
    /// Reads the network's word for why an account is not active.
    pub fn from_word(inactive: Option<&str>) -> Self {
        let Some(word) = inactive else { return Self::Active };
        let known =
            [Self::Deactivated, Self::Deleted, Self::TakenDown, Self::Suspended, Self::Unresolvable, Self::Unserved];
        known.into_iter().find(|status| status.word() == inactive).unwrap_or_else(|| Self::Other(word.into()))
    }

    /// `None` if it is active.
    pub fn word(&self) -> Option<&str> {
        Some(match self {
            Self::Active => return None,
            Self::Deactivated => "deactivated",
            Self::Deleted => "deleted",
            Self::TakenDown => "takendown",
            Self::Suspended => "suspended",
            Self::Unresolvable => UNRESOLVABLE,
            Self::Unserved => UNSERVED,
            Self::Other(word) => word,
        })
    }

    pub fn is_takedown(&self) -> bool {
        matches!(self, Self::TakenDown | Self::Suspended)
    }

    /// Whether any read that works ends it.
    pub(crate) fn is_provisional(&self) -> bool {
        matches!(self, Self::Unresolvable | Self::Unserved)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Account {
    /// Rises in the order in which accounts became known.
    pub id: i64,
    pub did: Did,
    /// Events about claims, at or before this revision, are accounted for.
    pub claims_rev: String,
    pub opinions_rev: String,
    pub status: Status,
    /// The time of the newest account event.
    pub status_at: Millis,
    /// Rises with each account or identity event, which voids any read that was under way.
    pub epoch: i64,
    pub read_at: Millis,
    /// When a read that removed records is to be repeated, or 0.
    pub reread_at: Millis,
    /// Whether some of its records were left out for want of room.
    pub is_incomplete: bool,
    /// The names of its PDS and its handle, with a space between, if they are known.
    pub hosts: Option<String>,
    pub is_blocked: bool,
    pub is_signer: bool,
    /// Each job that it causes moves this on. Too far ahead, its jobs are put off.
    pub paid_until: Millis,
    pub usage: Usage,
}

impl Account {
    pub(crate) fn new(id: i64, did: Did) -> Self {
        Self {
            id,
            did,
            claims_rev: String::new(),
            opinions_rev: String::new(),
            status: Status::Active,
            status_at: 0,
            epoch: 0,
            read_at: 0,
            reread_at: 0,
            is_incomplete: false,
            hosts: None,
            is_blocked: false,
            is_signer: false,
            paid_until: 0,
            usage: Usage::default(),
        }
    }

    pub(crate) fn tier(&self) -> Tier {
        match (self.is_blocked, self.is_signer) {
            (true, _) => Tier::Blocked,
            (_, true) => Tier::Signer,
            _ => Tier::Ordinary,
        }
    }

    pub(crate) fn shared_bytes(&self) -> usize {
        self.usage.shared_bytes(self.tier())
    }

    /// How many rows of claims and LinkedClaims it has.
    pub(crate) fn rows(&self) -> usize {
        self.usage.claims + self.usage.tombstones + self.usage.opinions
    }

    /// The revision at which the index agreed with the whole repo, if the account is active and no read is in doubt.
    pub(crate) fn whole_rev(&self) -> Option<&str> {
        let is_whole = self.status == Status::Active && self.opinions_rev == self.claims_rev && !self.is_incomplete;
        (is_whole && self.reread_at == 0).then_some(&self.claims_rev)
    }
}
