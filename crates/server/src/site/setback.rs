//! A failure as a form tells it: once, with the cure first, and with the technical part folded away.

use selfsame_claims::Step;
use selfsame_proofs::Outcome;

use super::render::sentence;
use crate::{attest::PROOF_EXPIRES, error::ApiError};

pub(super) struct Setback {
    pub words: String,
    /// The text to post, if that is the cure.
    pub proof: Option<String>,
    pub details: Vec<Step>,
    /// Whether the proof is good, and the person has only to accept that it will expire.
    pub will_expire: bool,
    pub is_signed_out: bool,
}

impl From<ApiError> for Setback {
    fn from(error: ApiError) -> Self {
        let failed = error.check.as_ref().filter(|check| check.outcome != Outcome::Confirmed);
        let words = failed.and_then(|check| check.told()).unwrap_or_else(|| sentence(&error.message));
        Self {
            words: words.replace("with --type", "by picking it from the list"),
            proof: failed.and_then(|check| check.advice.as_ref()?.proof.clone()),
            details: failed.map(|check| check.details()).unwrap_or_default(),
            will_expire: error.error == PROOF_EXPIRES,
            is_signed_out: error.status == 401,
        }
    }
}
