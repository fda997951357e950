//! `GET /api/statements/{actor}`

use axum::{Json, extract::State};
use selfsame_keys::{StatementReport, keys_of, statements_of};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    App,
    error::{ApiError, Segment},
    limits::Fetching,
};

#[derive(Serialize, ToSchema)]
pub(super) struct Statements {
    did: String,
    statements: Vec<StatementReport>,
}

/// An account's signed statements, each checked.
#[utoipa::path(get, path = "/api/statements/{actor}", params(("actor" = String, Path, description = "A handle or DID")), responses(
    (status = 200, description = "Read from its PDS", body = Statements),
    (status = "default", description = "As for `/api/claims`", body = ApiError),
))]
pub(super) async fn statements(
    State(app): State<App>,
    _: Fetching,
    Segment(actor): Segment,
) -> Result<Json<Statements>, ApiError> {
    let (did, _) = app.unblocked(&actor).await?;
    let read = async { statements_of(&app.net, &did, keys_of(&app.net, &did).await?).await };
    let statements = app.memory.scope(read).await?;
    Ok(Json(Statements { did: did.into(), statements }))
}
