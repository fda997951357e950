//! `POST /api/validate`

use axum::{Json, extract::State};
use selfsame_claims::ClaimReport;
use selfsame_net::Did;
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::{
    App,
    error::{ApiError, Body},
    limits::Fetching,
};

#[derive(Deserialize, ToSchema)]
pub(super) struct HeldRecord {
    /// The repo that holds the record.
    did: String,
    /// The record's value.
    record: Value,
}

/// The verdict on a record that you hold.
#[utoipa::path(post, path = "/api/validate", request_body = HeldRecord, responses(
    (status = 200, description = "The verdict, good or bad", body = ClaimReport),
    (status = 400, description = "`InvalidRequest`", body = ApiError),
))]
pub(super) async fn validate(
    State(app): State<App>,
    _: Fetching,
    Body(held): Body<HeldRecord>,
) -> Result<Json<ClaimReport>, ApiError> {
    Ok(Json(app.verifier.verify_record(&Did::from_input(&held.did)?, held.record).await))
}
