//! `GET /api/signer`

use axum::{Json, extract::State};
use selfsame_claims::CLAIM_COLLECTION;
use serde::Serialize;
use utoipa::ToSchema;

use crate::{App, SERVICE_ID, error::ApiError};

#[derive(Serialize, ToSchema)]
pub(super) struct SignerInfo {
    /// The DID to trust.
    did: String,
    /// The `aud` for a service token.
    audience: String,
    /// The OAuth scope that lets an app get such a token, and write the claim.
    scope: String,
}

/// The account that this server signs as.
#[utoipa::path(get, path = "/api/signer", responses(
    (status = 200, description = "Its DID", body = SignerInfo),
    (status = 501, description = "`NoSigner`", body = ApiError),
))]
pub(super) async fn signer(State(app): State<App>) -> Result<Json<SignerInfo>, ApiError> {
    let did = app.signer()?.did().to_string();
    let audience = format!("{did}#{SERVICE_ID}");
    let in_query = audience.replace('%', "%25").replace('#', "%23");
    let scope = format!("atproto repo:{CLAIM_COLLECTION} rpc:{CLAIM_COLLECTION}?aud={in_query}");
    Ok(Json(SignerInfo { did, audience, scope }))
}
