//! Coming from Keyoxide.

use askama::Template;
use axum::{
    extract::State,
    response::{IntoResponse, Response},
};
use http::StatusCode;
use selfsame_proofs::{
    Outcome,
    keyoxide::{Profile, Source},
};
use serde::Deserialize;

use super::{Visit, render};
use crate::{
    App,
    error::{ApiError, Params},
    limits::Fetching,
};

#[derive(Template)]
#[template(path = "import.html")]
struct Import<'a> {
    key: &'a str,
    profile: Option<Profile>,
    problem: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct Asked {
    #[serde(default)]
    key: String,
}

pub(super) async fn page(
    State(app): State<App>,
    visit: Visit,
    Fetching(client): Fetching,
    Params(Asked { key }): Params<Asked>,
) -> Response {
    let (mut page, mut status) = (Import { key: &key, profile: None, problem: None }, StatusCode::OK);
    if !key.trim().is_empty() {
        match app
            .visitors_checker(client)
            .import_keyoxide(Source::Name(&key), visit.viewer.as_ref().map(|viewer| &viewer.did))
            .await
            .map_err(ApiError::from)
        {
            Ok(profile) => page.profile = Some(profile),
            Err(error) => (page.problem, status) = (Some(render::sentence(&error.message)), error.status),
        }
    }
    (status, render::page(&visit, "Coming from Keyoxide", &page)).into_response()
}
