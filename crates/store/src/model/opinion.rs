//! A LinkedClaims record: what somebody says about a URI.

use super::quota::{ROW_BYTES, Usage};

/// How many of one author's records about one subject are shown among everybody's.
#[doc(hidden)]
pub const SHOWN_EACH: usize = 5;

/// A well-formed record.
#[derive(Debug, Clone)]
pub struct Opinion {
    pub subject: String,
    pub kind: String,
    pub record: String,
}

/// All the records of one repo, or its newest.
#[derive(Debug, Clone)]
pub struct Opinions {
    /// By record key. A malformed record has no opinion.
    pub records: Vec<(String, Option<Opinion>)>,
    /// The listing was cut short, and older records are to be left as they are.
    pub keep_older: bool,
}

/// The row at one address. In a tombstone, all but the first two fields are empty.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct HeldOpinion {
    pub id: i64,
    pub rev: String,
    /// A hash of its subject.
    pub about: String,
    pub digest: String,
    pub size: usize,
    /// Whether it is among its author's [newest](SHOWN_EACH) on its subject.
    pub is_shown: bool,
}

impl Opinions {
    /// The least record key that the read speaks for.
    pub(crate) fn oldest_covered(&self) -> &str {
        let oldest = self.records.iter().map(|(rkey, _)| rkey.as_str()).min();
        oldest.filter(|_| self.keep_older).unwrap_or_default()
    }
}

impl HeldOpinion {
    /// What it counts for in its account's quota.
    pub(crate) fn usage(&self) -> Usage {
        Usage { opinions: 1, opinion_bytes: ROW_BYTES + self.size, ..Usage::default() }
    }
}
