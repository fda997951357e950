//! `GET /api/claims/{actor}`

use axum::{Json, extract::State};
use selfsame_claims::Report;

use crate::{
    App,
    error::{ApiError, Segment},
    limits::Fetching,
};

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
    Segment(actor): Segment,
) -> Result<Json<Report>, ApiError> {
    Ok(Json(app.memory.scope(app.claims_of(&actor)).await?))
}
