//! How a provider's latest checks have gone. Each person has one say, however many proofs they have there.

use selfsame_store::{Service, internal::short_hash};

use crate::watched::WatchedProof;

/// How many says are remembered.
const SAYS: usize = 20;

/// Oldest first.
#[derive(Debug, Clone, Default)]
pub struct Health(Vec<Say>);

#[derive(Debug, Clone)]
struct Say {
    voter: Voter,
    is_good: bool,
}

/// Hashes of a proof's DID and of its outside account, each empty if it was not recorded. One DID can link many
/// accounts, and one account can name many DIDs, so two proofs that share either are one person's.
#[derive(Debug, Clone)]
pub(super) struct Voter {
    did: String,
    account: String,
}

impl Voter {
    pub(super) fn of(proof: &WatchedProof) -> Self {
        let hash = |parts: &[&str]| short_hash(parts).chars().take(8).collect();
        // A key is no account at its proof's host, so the place that is given after `pgp:` or `ssh:` stands for one.
        let place = proof.claim_uri.strip_prefix(&format!("{}:", proof.kind));
        let name = place.unwrap_or(&proof.subject).to_lowercase();
        let account = proof.last_check.account_id.clone().unwrap_or(name);
        Self { did: hash(&[&proof.did]), account: hash(&[&proof.kind, &account]) }
    }

    fn from_text(text: &str) -> Self {
        let (did, account) = text.split_once(':').unwrap_or((text, ""));
        Self { did: did.into(), account: account.into() }
    }
}

impl Health {
    pub fn of(service: &Service) -> Self {
        Self::from_text(&service.recent, "")
    }

    pub fn confirmed(&self) -> usize {
        self.0.iter().filter(|say| say.is_good).count()
    }

    pub fn failed(&self) -> usize {
        self.0.len() - self.confirmed()
    }

    /// From a `1` or `0` for each check, and their voters with spaces between.
    pub(super) fn from_text(recent: &str, voters: &str) -> Self {
        let voters = voters.split(' ').chain(std::iter::repeat("")).map(Voter::from_text);
        Self(recent.chars().zip(voters).map(|(outcome, voter)| Say { voter, is_good: outcome == '1' }).collect())
    }

    pub(super) fn recent(&self) -> String {
        self.0.iter().map(|say| if say.is_good { '1' } else { '0' }).collect()
    }

    pub(super) fn voters(&self) -> String {
        self.0.iter().map(|say| format!("{}:{}", say.voter.did, say.voter.account)).collect::<Vec<_>>().join(" ")
    }

    /// In place of the same person's earlier says.
    pub(super) fn note(&mut self, voter: Voter, is_good: bool) {
        self.0.retain(|say| say.voter.did != voter.did && say.voter.account != voter.account);
        self.add(voter, is_good);
    }

    /// Beside their earlier says.
    pub(super) fn add(&mut self, voter: Voter, is_good: bool) {
        self.0.push(Say { voter, is_good });
        self.keep_latest(SAYS);
    }

    pub(super) fn keep_latest(&mut self, count: usize) {
        self.0.drain(..self.0.len().saturating_sub(count));
    }

    /// How many of the latest in a row were good.
    pub(super) fn good_run(&self) -> usize {
        self.0.iter().rev().take_while(|say| say.is_good).count()
    }
}
