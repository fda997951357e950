//! `POST /api/attestations`

use axum::{Json, extract::State};
use http::HeaderMap;
use selfsame_proofs::Check;
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::{
    App,
    attest::Expiring,
    error::{ApiError, Body},
    limits::Fetching,
};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct ProofToAttest {
    /// The address of the proof, as pasted.
    claim_uri: String,
    /// The service, if the address leaves it open.
    #[serde(rename = "type")]
    kind: Option<String>,
    /// What to do with a proof that will expire. It is signed unless this is `ask`.
    expiring: Option<Expiring>,
}

/// Check a proof, and sign a claim for the caller.
///
/// Needs a service token whose `aud` is the `audience` from `/api/signer` and whose `lxm` is `dev.keytrace.claim`.
/// Each token works once. Write the reply to the caller's repo as it is, and never over another signer's record.
#[utoipa::path(post, path = "/api/attestations", request_body = ProofToAttest, security(("serviceAuth" = [])), responses(
    (status = 200, description = "A `dev.keytrace.claim` record", body = Object),
    (status = 400, description = "`InvalidRequest` or `UnsupportedProof`", body = ApiError),
    (status = 401, description = "`AuthenticationRequired`, `InvalidToken` or `ExpiredToken`", body = ApiError),
    (status = 403, description = "`Blocked`: by this server's operator. `TooManyProofs`", body = ApiError),
    (status = 409, description = "`ProofExpires`: only with `\"expiring\": \"ask\"`", body = ApiError),
    (status = 422, description = "`ProofMissing`", body = ApiError),
    (status = 501, description = "`NoSigner`", body = ApiError),
    (status = 502, description = "`Unreachable`: we could not tell", body = ApiError),
    (status = 503, description = "`CannotRevoke`: the signer's PDS would not take a revocation", body = ApiError),
))]
pub(super) async fn attest(
    State(app): State<App>,
    _: Fetching,
    headers: HeaderMap,
    Body(proof): Body<ProofToAttest>,
) -> Result<Json<Value>, ApiError> {
    let did = app.caller(&headers, app.signer()?.did()).await?;
    let check = Check::link(&proof.claim_uri, &did, proof.kind.as_deref());
    Ok(Json(app.attest(check, proof.expiring.unwrap_or(Expiring::Sign)).await?.0))
}
