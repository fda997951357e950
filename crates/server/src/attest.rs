//! Checking a proof and signing it, for the API and the pages alike.

use http::StatusCode;
use selfsame_proofs::{Check, Outcome, Report};
use selfsame_signer::Signer;
use serde_json::Value;

use crate::{Shared, error::ApiError};

impl Shared {
    pub(crate) fn signer(&self) -> Result<&Signer, ApiError> {
        let message =
            "This server answers lookups but signs nothing. Use another, or have its operator start it with --signer.";
        self.signer.as_ref().ok_or_else(|| ApiError::new(StatusCode::NOT_IMPLEMENTED, "NoSigner", message))
    }

    pub(crate) async fn check(&self, check: Check<'_>) -> Report {
        let report = self.checker.check(check).await;
        let service = report.kind.clone().unwrap_or_else(|| "none".into());
        metrics::counter!("selfsame_checks_total", "service" => service, "outcome" => report.outcome.as_str())
            .increment(1);
        report
    }

    /// The signed record and the check behind it.
    pub(crate) async fn attest(&self, check: Check<'_>) -> Result<(Value, Report), ApiError> {
        let (signer, report) = (self.signer()?, self.check(check).await);
        if let Some(proof) = report.confirmed() {
            return Ok((signer.sign(proof).await?, report));
        }
        let (status, name) = match report.outcome {
            Outcome::Missing => (StatusCode::UNPROCESSABLE_ENTITY, "ProofMissing"),
            Outcome::Unsupported => (StatusCode::BAD_REQUEST, "UnsupportedProof"),
            _ => (StatusCode::BAD_GATEWAY, "Unreachable"),
        };
        let error = ApiError::new(status, name, report.hint.clone().unwrap_or_default());
        Err(ApiError { retry_after: report.retry_after, check: Some(Box::new(report)), ..error })
    }
}
