//! `GET /api/recent`

use axum::{Json, extract::State};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::{
    App, Match, directory,
    error::{ApiError, Params},
    matches,
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Page {
    /// From 1 to 100; 25 if not given.
    limit: Option<usize>,
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Recent {
    claims: Vec<Match>,
    /// Present if there may be another page.
    #[serde(skip_serializing_if = "Option::is_none")]
    cursor: Option<String>,
}

/// The claims verified most recently.
#[utoipa::path(get, path = "/api/recent", params(Page), responses((status = 200, description = "Newest first", body = Recent)))]
pub(super) async fn recent(State(app): State<App>, Params(page): Params<Page>) -> Result<Json<Recent>, ApiError> {
    let limit = page.limit.unwrap_or(25).clamp(1, 100);
    let mut listings = app.replica.recent(directory::read_cursor(page.cursor.as_deref())?, limit).await?;
    let cursor = listings.get(limit - 1).map(directory::cursor_after);
    listings.retain(|listing| app.still_trusts(listing));
    Ok(Json(Recent { claims: matches::describe(&app, listings).await, cursor }))
}
