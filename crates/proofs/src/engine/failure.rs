//! Why a step failed, and how that is put to the person.

use std::time::Duration;

use selfsame_keys::Problem;
use selfsame_net::Error;

use crate::{
    Outcome,
    proof_text::{Finding, Place},
    report::Reach,
};

#[derive(Clone)]
pub(super) struct Failure {
    pub outcome: Outcome,
    pub reason: String,
    /// What the person is told in its place, if the reason is technical.
    pub plain: Option<&'static str>,
    pub reach: Reach,
    /// How near the text came to being a proof, so that the most helpful of several failures is reported.
    pub nearness: Finding,
    pub retry: Retry,
    /// Set as the failure leaves the step that it arose in.
    pub at: Option<Whereabouts>,
}

/// Whether trying again can help, if we could not tell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Retry {
    Soon,
    After(Duration),
    /// Not until somebody changes something.
    No,
}

/// Where a run was when a step failed.
#[derive(Clone)]
pub(super) struct Whereabouts {
    /// How many places it had looked at.
    pub places: usize,
    /// The status with which the last of them answered.
    pub status: Option<String>,
}

impl Failure {
    pub(super) fn new(outcome: Outcome, reason: impl Into<String>) -> Self {
        let (reach, nearness) = (Reach::Host, Finding::Nothing);
        Self { outcome, reason: reason.into(), plain: None, reach, nearness, retry: Retry::Soon, at: None }
    }

    pub(super) fn missing(reason: impl Into<String>) -> Self {
        Self::new(Outcome::Missing, reason)
    }

    pub(super) fn unreachable(reason: impl Into<String>) -> Self {
        Self::new(Outcome::Unreachable, reason)
    }

    /// We could not tell, and waiting will not change that.
    pub(super) fn lasting(reason: impl Into<String>) -> Self {
        Self { retry: Retry::No, ..Self::unreachable(reason) }
    }

    pub(super) fn plainly(self, words: &'static str) -> Self {
        Self { plain: Some(words), ..self }
    }

    pub(super) fn no_proof(nearness: Finding, place: Place) -> Self {
        let reason = match &nearness {
            Finding::Nothing => "the proof is not there".into(),
            Finding::AnotherDid(did) => {
                format!("we found another DID here, {did}; check which account you are signed in to")
            }
            Finding::InLink => "the DID is there only as part of a link, which does not count".into(),
            Finding::InData => {
                "the DID is only in what looks like pasted data; JSON must stand alone, with no member but did".into()
            }
            _ if place == Place::Exact => "the DID is there, but not in the form that this service needs".into(),
            _ => {
                "the DID is only mentioned there; it must follow the words \"linking my\", outside any quotation".into()
            }
        };
        Self { nearness, reach: Reach::Place, ..Self::missing(reason) }
    }

    /// Of places that were read in vain the last is taken, so that the hint names them all.
    pub(super) fn tells_more_than(&self, earlier: &Self) -> bool {
        self.rank() > earlier.rank() || self.rank() == earlier.rank() && self.reach == Reach::Place
    }

    /// "Could not tell" outranks "missing": the proof may be in the place that we did not see.
    fn rank(&self) -> (bool, &Finding, Reach) {
        (self.outcome != Outcome::Missing, &self.nearness, self.reach)
    }

    pub(super) fn retry_after(&self) -> Option<Duration> {
        if let Retry::After(wait) = self.retry { Some(wait) } else { None }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let (outcome, retry) = match error {
            Error::NotFound(_) => (Outcome::Missing, Retry::No),
            Error::Refused(_) => (Outcome::Unsupported, Retry::No),
            Error::Busy { wait, .. } => (Outcome::Unreachable, Retry::After(wait)),
            _ => (Outcome::Unreachable, Retry::Soon),
        };
        let plain = match error {
            Error::Busy { .. } => Some("it is busy"),
            _ => (outcome == Outcome::Unreachable).then_some("we got no usable answer"),
        };
        Self { retry, plain, reach: Reach::Shut, ..Self::new(outcome, error.to_string()) }
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::new(if problem.is_undecided() { Outcome::Unsupported } else { Outcome::Missing }, problem.to_string())
    }
}
