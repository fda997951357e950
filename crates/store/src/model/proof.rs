//! What our own checks have found of a proof.

use std::collections::BTreeSet;

use super::name::name_of;
use crate::{clock::Millis, hash::short_hash};

/// An account with this many findings gets no more. Each of its claims then waits for a check of its own.
pub(crate) const MAX_FINDINGS: usize = 200;
/// The finding that says so.
const TOO_MANY: &str = "*";

/// What identifies a proof. Copies of a claim share one, so copying or rewriting a record never resets its history.
#[derive(Debug, Clone, Copy)]
pub struct ProofKey<'a> {
    pub did: &'a str,
    pub kind: &'a str,
    pub subject: &'a str,
    pub claim_uri: &'a str,
}

impl ProofKey<'_> {
    pub fn id(&self) -> String {
        short_hash(&[self.did, self.kind, self.subject, self.claim_uri])
    }

    fn name_hash(&self) -> String {
        name_hash(self.did, self.kind, self.subject)
    }
}

/// Identifies an account's hold on a name, whatever its proof.
pub(crate) fn name_hash(did: &str, kind: &str, subject: &str) -> String {
    short_hash(&[did, kind, &name_of(subject)])
}

/// What our last conclusive check of a proof found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ProofState {
    /// No check has read it, or none has been able to for a long time.
    Unchecked,
    Confirmed,
    Missing,
    /// It belongs to an account other than the one that was signed.
    Moved,
}

impl ProofState {
    pub(crate) const ALL: [Self; 4] = [Self::Unchecked, Self::Confirmed, Self::Missing, Self::Moved];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Unchecked => "unchecked",
            Self::Confirmed => "confirmed",
            Self::Missing => "missing",
            Self::Moved => "moved",
        }
    }
}

/// The time that a proof is given while it is missing, or cannot be read.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Grace {
    /// We had confirmed it, and that still counts.
    Running,
    /// No claim that rests on it is listed.
    Over,
}

impl Grace {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Over => "over",
        }
    }
}

/// Whether our own check has confirmed a proof, and that still counts.
pub(crate) fn is_borne_out(state: ProofState, grace: Option<Grace>) -> bool {
    state == ProofState::Confirmed || grace == Some(Grace::Running)
}

/// The part of a proof's history that lookups show. Each claim that rests on the proof has a copy.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LastCheck {
    pub state: ProofState,
    pub grace: Option<Grace>,
    pub at: Option<Millis>,
    /// A name for the account, other than the signed one, that it confirmed.
    pub alias: Option<String>,
    /// The account's stable id, as its service gave it.
    pub account_id: Option<String>,
    /// The account's page, if that cannot be built from its name.
    pub profile_url: Option<String>,
}

impl LastCheck {
    /// Whether our own check has confirmed the proof, and that still counts.
    pub fn is_borne_out(&self) -> bool {
        is_borne_out(self.state, self.grace)
    }
}

/// What the index needs to know of a proof that is on the schedule.
#[derive(Debug, Clone)]
pub(crate) struct Tracked {
    pub last_check: LastCheck,
    /// Whether an attestation of ours stands on it.
    pub is_ours: bool,
    /// Whether one would stand again if the proof came back.
    pub is_restorable: bool,
    /// The record key of its LinkedClaims mirror, if we have ever signed it.
    pub mirror: Option<String>,
}

/// Hashes of what one account has claimed and a check has found to be somebody else's. They outlast the claims, and
/// the account itself.
#[doc(hidden)]
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Findings(pub(crate) BTreeSet<String>);

impl Findings {
    /// Takes in the result of a check that has just been made. Nothing else changes the findings.
    pub(crate) fn note(&mut self, proof: &ProofKey, state: ProofState) {
        let id = proof.id();
        let name = proof.name_hash();
        match state {
            ProofState::Moved if self.0.contains(&id) => {}
            ProofState::Moved if self.0.len() >= MAX_FINDINGS => self.0.extend([TOO_MANY.into()]),
            ProofState::Moved => {
                // Earlier checks of the name's other proofs no longer count.
                self.0.retain(|hash| !hash.starts_with(&name));
                self.0.extend([id, name]);
            }
            ProofState::Confirmed => {
                let has_room = self.0.remove(&id) || self.0.len() < MAX_FINDINGS;
                // The same name on another host is another account, so this clears only the proof that was checked.
                if has_room && self.0.contains(&name) {
                    self.0.insert(exception(&name, &id));
                }
            }
            ProofState::Missing | ProofState::Unchecked => {}
        }
    }

    /// An address that is not signed can be edited, so there a finding against any proof of the name counts.
    pub(crate) fn are_against(&self, proof: &ProofKey, uri_signed: bool) -> bool {
        let are_against_name = || {
            let name = proof.name_hash();
            self.0.contains(&name) && !self.0.contains(&exception(&name, &proof.id()))
        };
        !self.0.is_empty() && (self.0.contains(&proof.id()) || !uri_signed && are_against_name())
    }

    pub(crate) fn are_too_many(&self) -> bool {
        self.0.contains(TOO_MANY)
    }
}

/// Says that a later check has confirmed this proof, whatever was found against the name.
fn exception(name: &str, proof_id: &str) -> String {
    format!("{name} {proof_id}")
}

#[test]
fn clearing_one_proof_of_a_name_clears_no_other() {
    let proof = |claim_uri| ProofKey { did: "did:plc:a", kind: "gitlab", subject: "alice", claim_uri };
    let mut findings = Findings::default();
    findings.note(&proof("theirs"), ProofState::Moved);
    findings.note(&proof("own host"), ProofState::Moved);
    findings.note(&proof("own host"), ProofState::Confirmed);
    let are_against = |claim_uri| findings.are_against(&proof(claim_uri), false);
    assert_eq!(["theirs", "theirs, respelt", "own host"].map(are_against), [true, true, false]);
}
