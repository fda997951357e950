//! `GET /api/claims/{actor}`

use axum::{
    Json,
    extract::{Path, State, rejection::PathRejection},
};
use selfsame_claims::Report;

use crate::{App, error::ApiError, limits::Fetching};

/// An account's claims, judged step by step.
///
/// They are read from its PDS, not from the index.
#[utoipa::path(get, path = "/api/claims/{actor}", params(("actor" = String, Path, description = "A handle or DID")), responses(
    (status = 200, description = "Every claim, whatever its verdict", body = Report),
    (status = 404, description = "`NotFound`: no such account, or it is not active", body = ApiError),
    (status = 502, description = "`Unreachable`: we could not tell", body = ApiError),
))]
pub(super) async fn claims(
    State(app): State<App>,
    _: Fetching,
    actor: Result<Path<String>, PathRejection>,
) -> Result<Json<Report>, ApiError> {
    let Path(actor) = actor.map_err(ApiError::invalid)?;
    Ok(Json(app.verifier.claims_for(&actor).await?))
}
