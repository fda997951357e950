//! The kinds of work that are queued, and how each is stored as a job.

use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTION};
use selfsame_net::Did;

use crate::clock::Millis;

/// A kind of work. Within a queue a job's name is unique, so asking twice does the work once.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Queue {
    /// Fetch a signer's key record, or list them all, named by the at-uri of the record or the signer.
    Keys,
    /// Read a repo afresh, named by its DID.
    Repos,
    /// List the repos that hold claims.
    Backfill,
    /// Bring a key record in the signer's repo up to date, named `collection/rkey`.
    Outbox,
    /// The same, for records that can wait behind keys and revocations.
    Publications,
    /// See whether an owner has really retracted a claim that we signed, named by its at-uri.
    Retractions,
    /// Compare a repo's revision with its PDS's, named by its DID.
    #[doc(hidden)]
    Comparisons,
    /// Find an account's PDS and handle, to hold them against the blocks, named by its DID.
    #[doc(hidden)]
    Locations,
}

impl Queue {
    pub const ALL: &[Self] = &[
        Self::Keys,
        Self::Repos,
        Self::Backfill,
        Self::Outbox,
        Self::Publications,
        Self::Retractions,
        Self::Comparisons,
        Self::Locations,
    ];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Keys => "keys",
            Self::Repos => "repos",
            Self::Backfill => "backfill",
            Self::Outbox => "outbox",
            Self::Publications => "publications",
            Self::Retractions => "retractions",
            Self::Comparisons => "comparisons",
            Self::Locations => "locations",
        }
    }

    /// Whether an account's jobs are dropped beyond a quota. A mirror's is not: there is one at most for each proof
    /// that we have signed, and nothing would ask for it again.
    pub(crate) fn has_quotas(self) -> bool {
        matches!(self, Self::Repos | Self::Retractions | Self::Locations)
    }
}

/// Why a repo is read.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// Its records may have changed.
    Changed,
    /// The relay has listed the repo, passed on a commit of it, or left the matter to its PDS. A read that works then
    /// ends a deactivation.
    MayBeActive,
}

impl Cause {
    pub(crate) fn detail(self) -> &'static str {
        match self {
            Self::Changed => "",
            Self::MayBeActive => "listed",
        }
    }

    pub(crate) fn from_detail(detail: &str) -> Self {
        if detail == Self::MayBeActive.detail() { Self::MayBeActive } else { Self::Changed }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Task {
    /// A read that the account has caused.
    ReadRepo {
        did: Did,
        cause: Cause,
        due_at: Millis,
    },
    /// One that a backfill asks for. Unless it is `afresh`, a read that is queued already will do.
    Backfill {
        did: Did,
        cause: Cause,
        afresh: bool,
    },
    Compare {
        did: Did,
        due_at: Millis,
    },
    Locate {
        did: Did,
        due_at: Millis,
    },
    /// Keep listing the keys of the signer with this at-uri. If one is `wanted`, list them now.
    ListKeys {
        signer: String,
        wanted: bool,
    },
    /// `announced` if the stream has said that it changed.
    FetchKey {
        src: String,
        announced: bool,
    },
    ConfirmRetraction {
        did: Did,
        rkey: String,
    },
    /// Bring the signer's mirror of one of this account's proofs up to date.
    Mirror {
        did: Did,
        mirror: String,
    },
    /// Bring the record of one of our own keys up to date.
    PublishKey {
        id: String,
    },
}

/// A task in the form in which it is stored.
pub(crate) struct Order {
    pub queue: Queue,
    pub name: String,
    pub detail: String,
    /// The account that caused it. The server's own work has none.
    pub owner: Option<Did>,
    pub due_at: Millis,
    pub if_queued: IfQueued,
}

/// What an order does to a job of the same name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum IfQueued {
    /// It is run again, even if it is running or has been failing.
    Restart,
    /// The same, unless it is waiting after a failure.
    Hasten,
    Leave,
}

impl Order {
    pub(crate) fn new(queue: Queue, name: String, due_at: Millis) -> Self {
        Self { queue, name, detail: String::new(), owner: None, due_at, if_queued: IfQueued::Restart }
    }

    fn by(self, owner: Did) -> Self {
        Self { owner: Some(owner), ..self }
    }

    fn with(self, detail: &str) -> Self {
        Self { detail: detail.into(), ..self }
    }

    fn if_queued(self, if_queued: IfQueued) -> Self {
        Self { if_queued, ..self }
    }
}

impl Task {
    pub(crate) fn order(self, now: Millis) -> Order {
        match self {
            Self::ReadRepo { did, cause, due_at } => {
                Order::new(Queue::Repos, did.to_string(), due_at).with(cause.detail()).by(did)
            }
            Self::Backfill { did, cause, afresh } => Order::new(Queue::Repos, did.into(), now)
                .with(cause.detail())
                .if_queued(if afresh { IfQueued::Restart } else { IfQueued::Leave }),
            Self::Compare { did, due_at } => {
                Order::new(Queue::Comparisons, did.into(), due_at).if_queued(IfQueued::Leave)
            }
            Self::Locate { did, due_at } => Order::new(Queue::Locations, did.to_string(), due_at).by(did),
            Self::ListKeys { signer, wanted } => {
                Order::new(Queue::Keys, signer, now).if_queued(if wanted { IfQueued::Hasten } else { IfQueued::Leave })
            }
            Self::FetchKey { src, announced: true } => Order::new(Queue::Keys, src, 0).with("changed"),
            Self::FetchKey { src, announced: false } => Order::new(Queue::Keys, src, now).if_queued(IfQueued::Hasten),
            Self::ConfirmRetraction { did, rkey } => {
                Order::new(Queue::Retractions, format!("at://{did}/{CLAIM_COLLECTION}/{rkey}"), now).by(did)
            }
            Self::Mirror { did, mirror } => {
                Order::new(Queue::Publications, format!("com.linkedclaims.claim/{mirror}"), now).by(did)
            }
            Self::PublishKey { id } => Order::new(Queue::Outbox, format!("{KEY_COLLECTION}/{id}"), 0),
        }
    }
}

/// The at-uri of the repo that holds the key at `src`. It names the list of that signer's keys.
#[doc(hidden)]
pub fn key_list_of(src: &str) -> &str {
    src.match_indices('/').nth(2).map_or(src, |(end, _)| &src[..end])
}
