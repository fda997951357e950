//! `GET /api/signer`

use axum::{Json, extract::State};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{App, error::ApiError};

#[derive(Serialize, ToSchema)]
pub(super) struct SignerInfo {
    /// The `aud` for a service token, and the DID to trust.
    did: String,
}

/// The account that this server signs as.
#[utoipa::path(get, path = "/api/signer", responses(
    (status = 200, description = "Its DID", body = SignerInfo),
    (status = 501, description = "`NoSigner`", body = ApiError),
))]
pub(super) async fn signer(State(app): State<App>) -> Result<Json<SignerInfo>, ApiError> {
    Ok(Json(SignerInfo { did: app.signer()?.did().to_string() }))
}
