//! `POST /api/check`

use axum::{Json, extract::State};
use selfsame_net::Actor;
use selfsame_proofs::{Check, Report};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::{
    App,
    error::{ApiError, Body},
    limits::Fetching,
};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct ProofToCheck {
    /// The address of the proof, as pasted.
    claim_uri: String,
    /// The DID that it should hold, or that account's handle.
    did: String,
    /// The service, if the address leaves it open.
    #[serde(rename = "type")]
    kind: Option<String>,
}

/// Check a proof, and sign nothing.
#[utoipa::path(post, path = "/api/check", request_body = ProofToCheck, responses(
    (status = 200, description = "The outcome, good or bad", body = Report),
    (status = 400, description = "`InvalidRequest`", body = ApiError),
))]
pub(super) async fn check(
    State(app): State<App>,
    Fetching(client): Fetching,
    Body(proof): Body<ProofToCheck>,
) -> Result<Json<Report>, ApiError> {
    let did = app.net.did_of(&Actor::from_input(&proof.did)?).await?;
    Ok(Json(app.check_for_visitor(client, Check::link(&proof.claim_uri, &did, proof.kind.as_deref())).await))
}
