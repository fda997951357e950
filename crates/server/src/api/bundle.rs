//! `GET /api/bundles/{actor}`

use axum::{Json, extract::State};
use selfsame_bundle::Bundle;
use selfsame_net::Actor;

use crate::{
    App,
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
    let did = app.net.did_of(&Actor::from_input(&actor)?).await?;
    Ok(Json(Bundle::export(&app.net, &did, app.verifier.trust()).await?))
}
