//! What each check does.

use askama::Template;
use axum::{
    extract::{Path, State},
    response::Response,
};
use selfsame_proofs::recipe::Basis;

use super::{Visit, render};
use crate::{App, ServiceInfo, error::ApiError};

#[derive(Template)]
#[template(path = "services.html")]
struct List {
    services: Vec<ServiceInfo>,
}

#[derive(Template)]
#[template(path = "service.html")]
struct One<'a> {
    service: ServiceInfo,
    signing: bool,
    instructions: Vec<String>,
    proof: String,
    basis: &'static str,
    places: Vec<&'a str>,
    recipe: String,
}

pub(super) async fn list(State(app): State<App>, visit: Visit) -> Response {
    render::page(&visit, "Services", &List { services: ServiceInfo::by_name(&app.checker) })
}

pub(super) async fn one(State(app): State<App>, visit: Visit, Path(kind): Path<String>) -> Result<Response, ApiError> {
    let recipe = app.catalog().named(&kind).map_err(ApiError::not_found)?;
    let did = visit.viewer.as_ref().map_or_else(selfsame_net::Did::placeholder, |viewer| viewer.did.clone());
    let page = One {
        service: ServiceInfo::new(recipe, &app.checker),
        signing: app.signer.is_some(),
        instructions: recipe.steps_for(&did),
        proof: recipe.proof_text(&did, None),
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
