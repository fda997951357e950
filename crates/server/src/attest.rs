//! Checking a proof and signing it, for the API and the pages alike.

use http::StatusCode;
use selfsame_proofs::{Check, Outcome, Report};
use selfsame_signer::Signer;
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::{Shared, error::ApiError};

/// The name of the error that asks whether to sign a proof that will expire.
pub(crate) const PROOF_EXPIRES: &str = "ProofExpires";

/// What to do with a proof that will expire.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Expiring {
    Sign,
    /// Sign nothing, and say when it expires.
    Ask,
}

impl Shared {
    pub(crate) fn signer(&self) -> Result<&Signer, ApiError> {
        let message =
            "This server answers lookups but signs nothing. Use another, or have its operator start it with --signer.";
        self.signer.as_ref().ok_or_else(|| ApiError::new(StatusCode::NOT_IMPLEMENTED, "NoSigner", message))
    }

    /// The signed record and the check behind it.
    pub(crate) async fn attest(&self, check: Check<'_>, expiring: Expiring) -> Result<(Value, Report), ApiError> {
        let (signer, report) = (self.signer()?, self.check_to_link(check).await);
        let warning = report.expiry_warning().filter(|_| expiring == Expiring::Ask);
        if let Some(proof) = report.confirmed().filter(|_| warning.is_none()) {
            return Ok((signer.sign(proof).await?, report));
        }
        let (status, name) = match report.outcome {
            Outcome::Confirmed => (StatusCode::CONFLICT, PROOF_EXPIRES),
            Outcome::Missing => (StatusCode::UNPROCESSABLE_ENTITY, "ProofMissing"),
            Outcome::Unsupported => (StatusCode::BAD_REQUEST, "UnsupportedProof"),
            Outcome::Unreachable => (StatusCode::BAD_GATEWAY, "Unreachable"),
        };
        let error = ApiError::new(status, name, warning.or(report.hint.clone()).unwrap_or_default());
        Err(ApiError { retry_after: report.retry_after, check: Some(Box::new(report)), ..error })
    }
}
