//! `POST /api/import/keyoxide`

use axum::{Json, extract::State};
use selfsame_net::Did;
use selfsame_proofs::keyoxide::{Profile, Source};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::{
    App,
    error::{ApiError, Body},
    limits::Fetching,
};

#[derive(Deserialize, ToSchema)]
pub(super) struct ProfileToImport {
    /// A fingerprint, an e-mail address, an `aspe:` address, an armoured public key or a signature profile.
    profile: String,
    /// The DID to put in the proofs to post.
    did: Option<String>,
}

/// Check the claims of a Keyoxide profile, and sign nothing.
#[utoipa::path(post, path = "/api/import/keyoxide", request_body = ProfileToImport, responses(
    (status = 200, description = "Which claims hold, and what to post for each", body = Profile),
    (status = 404, description = "`NotFound`: no such key, or it is not good", body = ApiError),
))]
pub(super) async fn import(
    State(app): State<App>,
    Fetching(client): Fetching,
    Body(asked): Body<ProfileToImport>,
) -> Result<Json<Profile>, ApiError> {
    let did = asked.did.as_deref().map(Did::from_input).transpose()?;
    let source = if asked.profile.contains("-----BEGIN") {
        Source::File(asked.profile.as_bytes())
    } else {
        Source::Name(&asked.profile)
    };
    Ok(Json(app.visitors_checker(client).import_keyoxide(source, did.as_ref()).await?))
}
