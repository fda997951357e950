//! Reading one message of a stream. Nothing here does I/O.

mod firehose;
mod jetstream;
mod skim;

use selfsame_net::{Did, syntax};
use selfsame_store::Millis;

pub use firehose::read as read_firehose;
pub use jetstream::{read_v1, read_v2};

#[doc(hidden)]
pub use skim::{Skim, skim_v1};

use crate::source::COLLECTIONS;

/// Longer than any `did:plc` or `did:web`.
const MAX_DID: usize = 300;

/// One message, and its place in the stream.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Frame {
    pub seq: Option<i64>,
    pub time_us: Option<i64>,
    /// When an identity or account event says that it happened, where `time_us` is only when its host saw it.
    pub(crate) origin_us: Option<i64>,
    /// Absent if the message is of no interest.
    pub event: Option<Event>,
}

/// What a message says.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// A record in one of our collections was written, as this JSON, or deleted.
    Record {
        did: Did,
        rev: String,
        path: RecordPath,
        record: Option<String>,
    },
    /// A signed commit that touches our collections. It has not been checked yet.
    Commit {
        did: Did,
        paths: Vec<RecordPath>,
        car: Vec<u8>,
    },
    Account {
        did: Did,
        inactive: Option<String>,
        at: Option<Millis>,
    },
    Identity {
        did: Did,
    },
    Sync {
        did: Did,
    },
    /// A version 1 message about an account, of which only the place of its DID has been found. No reader
    /// gives one.
    Skimmed {
        message: bytes::Bytes,
        did: std::ops::Range<usize>,
    },
    /// The host says something about the subscription itself, such as `OutdatedCursor`.
    Notice(String),
    /// A record or commit that was beyond its account's allowance. No reader gives one.
    #[doc(hidden)]
    Skipped {
        did: Did,
    },
}

/// A valid address in one of our collections.
#[derive(Debug)]
pub struct RecordPath {
    pub(crate) collection: &'static str,
    pub(crate) rkey: String,
}

impl RecordPath {
    fn new(collection: &str, rkey: &str) -> Option<Self> {
        let collection = COLLECTIONS.into_iter().find(|ours| *ours == collection)?;
        syntax::is_record_key(rkey).then(|| Self { collection, rkey: rkey.into() })
    }
}

impl Event {
    /// The account, for the events that matter only if we hold something of it.
    pub(crate) fn conditional(&self) -> Option<&[u8]> {
        match self {
            Self::Account { did, .. } | Self::Identity { did } | Self::Sync { did } => Some(did.as_str().as_bytes()),
            _ => None,
        }
    }

    fn account(did: Did, active: bool, status: Option<&str>, time: Option<&str>) -> Self {
        let inactive = (!active).then(|| status.unwrap_or("deactivated").chars().take(32).collect());
        Self::Account { did, inactive, at: time.and_then(syntax::parse_datetime).map(|time| time.timestamp_millis()) }
    }

    fn notice(name: Option<&str>) -> Option<Self> {
        name.map(|name| Self::Notice(syntax::printable(name).chars().take(64).collect()))
    }
}

fn did(text: &str) -> Option<Did> {
    Some(text).filter(|text| text.len() <= MAX_DID)?.parse().ok()
}

fn micros(time: Option<&str>) -> Option<i64> {
    syntax::parse_datetime(time?).map(|time| time.timestamp_micros())
}
