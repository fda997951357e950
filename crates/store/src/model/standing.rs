//! Whether a verified claim may be shown as an answer. The index and the pages both ask here.

use super::{
    block::Blocks,
    proof::{Findings, Grace, LastCheck, ProofKey, ProofState},
};

/// A verified claim of an active account.
#[doc(hidden)]
pub struct Candidate<'a> {
    pub proof: ProofKey<'a>,
    pub uri_signed: bool,
    /// Whether its signer's word is too little without a check of our own.
    pub needs_check: bool,
    /// Absent until its proof is on the schedule.
    pub last_check: Option<&'a LastCheck>,
}

#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Listed,
    Blocked,
    /// Its proof has been found to belong to another account.
    NotTheirs,
    /// Its proof has been missing, or has not been readable, for too long.
    Lapsed,
    /// It waits for our own check.
    Unconfirmed,
}

impl Candidate<'_> {
    /// `findings` are those against its account.
    pub fn standing(&self, findings: &Findings, blocks: &Blocks) -> Standing {
        let check = self.last_check;
        let mut names = [self.proof.subject].into_iter().chain(check.and_then(|check| check.alias.as_deref()));
        let is_moved = check.is_some_and(|check| check.state == ProofState::Moved);
        if names.any(|name| blocks.covers_claim(name, self.proof.claim_uri)) {
            Standing::Blocked
        } else if is_moved || findings.are_against(&self.proof, self.uri_signed) {
            Standing::NotTheirs
        } else if check.is_some_and(|check| check.grace == Some(Grace::Over)) {
            Standing::Lapsed
        } else if !check.is_some_and(LastCheck::is_borne_out) && (self.needs_check || findings.are_too_many()) {
            Standing::Unconfirmed
        } else {
            Standing::Listed
        }
    }
}
