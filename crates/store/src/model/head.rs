//! The index's counters.

use crate::clock::Millis;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Head {
    pub last_repo: i64,
    pub last_claim: i64,
    pub last_opinion: i64,
    pub last_change: i64,
    /// Removals up to this one have left the log.
    pub trimmed_to: i64,
    /// When the log's last span began.
    pub span_at: Millis,
    /// How many claims are verified, whether or not they are listed.
    pub verified: usize,
    /// How much of the [shared room](super::quota) is taken.
    pub shared_bytes: usize,
    pub blocks_version: i64,
}

/// Gives out the next number of one of those counters.
pub(crate) fn next(counter: &mut i64) -> i64 {
    *counter += 1;
    *counter
}
