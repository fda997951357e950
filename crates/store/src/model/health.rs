//! How a provider's latest checks have gone. Each account has one say, however many proofs it has there.

use crate::hash::short_hash;

/// How many accounts are remembered.
const ACCOUNTS: usize = 20;

/// Oldest first.
#[doc(hidden)]
#[derive(Debug, Clone, Default)]
pub struct Health(Vec<Say>);

#[derive(Debug, Clone)]
struct Say {
    /// A hash of the account's DID, or empty if that was not recorded.
    voter: String,
    is_good: bool,
}

impl Health {
    /// From a `1` or `0` for each check, and their voters with spaces between.
    pub(crate) fn from_text(recent: &str, voters: &str) -> Self {
        let voters = voters.split(' ').chain(std::iter::repeat(""));
        Self(
            recent
                .chars()
                .zip(voters)
                .map(|(outcome, voter)| Say { voter: voter.into(), is_good: outcome == '1' })
                .collect(),
        )
    }

    pub(crate) fn recent(&self) -> String {
        self.0.iter().map(|say| if say.is_good { '1' } else { '0' }).collect()
    }

    pub(crate) fn voters(&self) -> String {
        self.0.iter().map(|say| say.voter.as_str()).collect::<Vec<_>>().join(" ")
    }

    /// In place of the account's earlier say.
    pub fn note(&mut self, did: &str, is_good: bool) {
        let voter = voter(did);
        self.0.retain(|say| say.voter != voter);
        self.add(did, is_good);
    }

    /// Beside its earlier say.
    pub fn add(&mut self, did: &str, is_good: bool) {
        self.0.push(Say { voter: voter(did), is_good });
        self.keep_latest(ACCOUNTS);
    }

    pub fn keep_latest(&mut self, count: usize) {
        self.0.drain(..self.0.len().saturating_sub(count));
    }

    /// How many of the latest in a row were good.
    pub fn good_run(&self) -> usize {
        self.0.iter().rev().take_while(|say| say.is_good).count()
    }

    pub fn confirmed(&self) -> usize {
        self.0.iter().filter(|say| say.is_good).count()
    }

    pub fn failed(&self) -> usize {
        self.0.len() - self.confirmed()
    }
}

fn voter(did: &str) -> String {
    short_hash(&[did]).chars().take(8).collect()
}
