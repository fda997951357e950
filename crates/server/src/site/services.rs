//! What each check does.

use askama::Template;
use axum::{
    extract::{Path, State},
    response::Response,
};
use selfsame_proofs::recipe::Basis;
use serde::Deserialize;

use super::{
    Visit,
    instructions::{Instructions, Words},
    picker::Picker,
    render,
};
use crate::{
    App, ServiceInfo,
    error::{ApiError, Params},
};

#[derive(Template)]
#[template(path = "services.html")]
struct List<'a> {
    picker: Picker<'a>,
}

#[derive(Deserialize)]
pub(super) struct Asked {
    #[serde(default)]
    filter: String,
}

#[derive(Template)]
#[template(path = "service.html")]
struct One<'a> {
    service: ServiceInfo,
    signing: bool,
    instructions: Instructions,
    basis: &'static str,
    places: Vec<&'a str>,
    recipe: String,
}

pub(super) async fn list(State(app): State<App>, visit: Visit, Params(asked): Params<Asked>) -> Response {
    render::page(&visit, "Services", &List { picker: Picker::new(app.catalog().iter(), &asked.filter) })
}

pub(super) async fn one(State(app): State<App>, visit: Visit, Path(kind): Path<String>) -> Result<Response, ApiError> {
    let recipe = app.catalog().named(&kind).map_err(ApiError::not_found)?;
    let page = One {
        service: ServiceInfo::new(recipe, &app.checker),
        signing: app.signer.is_some(),
        instructions: Instructions::new(Some(recipe), visit.viewer.as_ref()),
        basis: match recipe.basis {
            Basis::Api => "We ask the service itself.",
            Basis::Scraping => "We read a page that is made for people, so the check can stop working without notice.",
            Basis::ThirdParty => "We rely on a third party's copy of the service's data.",
        },
        places: recipe.places(),
        recipe: format!("{:#}", recipe.record()),
    };
    Ok(render::page(&visit, &recipe.display_name, &page))
}
