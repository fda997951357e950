//! Whether a verified claim may be shown as an answer. The index and the pages both ask here.

use super::{
    block::Blocks,
    proof::{Findings, ProofKey, ProofState},
};

/// A verified claim of an active account.
#[doc(hidden)]
pub struct Candidate<'a> {
    pub proof: ProofKey<'a>,
    pub uri_signed: bool,
    /// Whether its signer's word is too little without a check of our own.
    pub needs_check: bool,
    pub last_check: ProofState,
    /// Another name that the last check confirmed.
    pub alias: Option<&'a str>,
}

#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Listed,
    Blocked,
    /// Its proof has been found to belong to another account.
    NotTheirs,
    /// It waits for our own check.
    Unconfirmed,
}

impl Candidate<'_> {
    /// `findings` are those against its account.
    pub fn standing(&self, findings: &Findings, blocks: &Blocks) -> Standing {
        let mut names = [self.proof.subject].into_iter().chain(self.alias);
        if names.any(|name| blocks.covers_claim(name, self.proof.claim_uri)) {
            Standing::Blocked
        } else if self.last_check == ProofState::Moved || findings.are_against(&self.proof, self.uri_signed) {
            Standing::NotTheirs
        } else if self.last_check != ProofState::Confirmed && (self.needs_check || findings.are_too_many()) {
            Standing::Unconfirmed
        } else {
            Standing::Listed
        }
    }
}
