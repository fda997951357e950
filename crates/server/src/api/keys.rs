//! `GET /api/keys/{actor}`

use axum::{Json, extract::State};
use selfsame_keys::{KeyReport, keys_of};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    App,
    error::{ApiError, Segment},
    limits::Fetching,
};

#[derive(Serialize, ToSchema)]
pub(super) struct Keys {
    did: String,
    keys: Vec<KeyReport>,
}

/// The OpenPGP and SSH keys that an account has published.
#[utoipa::path(get, path = "/api/keys/{actor}", params(("actor" = String, Path, description = "A handle or DID")), responses(
    (status = 200, description = "Read from its PDS", body = Keys),
    (status = "default", description = "As for `/api/claims`", body = ApiError),
))]
pub(super) async fn keys(State(app): State<App>, _: Fetching, Segment(actor): Segment) -> Result<Json<Keys>, ApiError> {
    let (did, _) = app.unblocked(&actor).await?;
    Ok(Json(Keys { keys: app.memory.scope(keys_of(&app.net, &did)).await?, did: did.into() }))
}
