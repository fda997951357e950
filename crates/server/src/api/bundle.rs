//! `GET /api/bundles/{actor}`

use axum::{Json, extract::State};
use selfsame_bundle::Bundle;

use crate::{
    App,
    blocks::is_blocked,
    error::{ApiError, Segment},
    limits::Fetching,
};

/// An account's claims as a bundle, which `selfsame verify --bundle` checks with no network.
#[utoipa::path(get, path = "/api/bundles/{actor}", params(("actor" = String, Path, description = "A handle or DID")), responses(
    (status = 200, description = "Read from its PDS", body = Object),
    (status = "default", description = "As for `/api/claims`", body = ApiError),
))]
pub(super) async fn bundle(
    State(app): State<App>,
    _: Fetching,
    Segment(actor): Segment,
) -> Result<Json<Bundle>, ApiError> {
    let (did, blocks) = app.unblocked(&actor).await?;
    let mut bundle = app.memory.scope(Bundle::export(&app.net, &did, app.verifier.trust())).await?;
    bundle.records.retain(|entry| !is_blocked(&blocks, &entry.value));
    Ok(Json(bundle))
}
