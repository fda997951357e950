//! The Bluesky name and picture that a visitor is shown, and `/@ACTOR/picture/CID`.

use axum::{
    extract::{Path, State},
    response::IntoResponse,
};
use http::header;
use selfsame_net::{Actor, Did};

use super::{Visit, share::profile_path};
use crate::{App, error::ApiError, personas::Persona};

#[derive(Clone, Default)]
pub(super) struct Face {
    pub name: Option<String>,
    /// A path on this site.
    pub picture: Option<String>,
}

impl Face {
    pub(super) fn of(did: &Did, persona: Option<&Persona>, is_signed_in: bool) -> Self {
        let Some(persona) = persona.filter(|persona| persona.is_shown(is_signed_in)) else { return Self::default() };
        let picture = persona.picture.as_ref().map(|cid| format!("{}/picture/{cid}", profile_path(did.as_str())));
        Self { name: persona.name.clone(), picture }
    }

    /// Only what we already have, so that a page of results costs nobody's PDS a request.
    pub(super) async fn at_hand(app: &App, visit: &Visit, did: &str) -> Self {
        let Ok(did) = did.parse() else { return Self::default() };
        let mut persona = app.personas.cached(&did).await;
        if let Some(persona) = &mut persona {
            persona.picture.take_if(|cid| !app.pictures.has(&did, cid));
        }
        Self::of(&did, persona.as_ref(), visit.viewer.is_some())
    }
}

/// Serves only the picture that the account's profile has now, so that this is no proxy for other blobs.
pub(super) async fn picture(
    State(app): State<App>,
    visit: Visit,
    Path((actor, cid)): Path<(String, String)>,
) -> Result<impl IntoResponse, ApiError> {
    let mut cached = None;
    if let Actor::Did(did) = Actor::from_input(&actor)?
        && app.pictures.has(&did, &cid)
    {
        cached = app.personas.cached(&did).await.filter(|persona| persona.picture.as_ref() == Some(&cid));
    }
    let _turn = match cached {
        Some(_) => None,
        None => {
            app.limits.pictures.check(&visit.client)?;
            Some(app.limits.pictures_at_once.enter(visit.client)?)
        }
    };
    let (did, _) = app.unblocked(&actor).await?;
    let persona = match cached {
        Some(persona) => persona,
        None => app.personas.read(&app.net, &did).await?,
    };
    let absent = || ApiError::not_found("That account has no such picture, or none that we can show.");
    if !persona.is_shown(visit.viewer.is_some()) || persona.picture.as_ref() != Some(&cid) {
        return Err(absent());
    }
    let picture = app.pictures.get(&app.net, &did, &cid).await.ok_or_else(absent)?;
    let caching = if persona.is_signed_in_only { "private, max-age=300" } else { "public, max-age=300" };
    Ok(([(header::CONTENT_TYPE, picture.media_type), (header::CACHE_CONTROL, caching)], picture.bytes))
}
