//! `GET /api/services`

use axum::{Json, extract::State};
use selfsame_proofs::{Checker, Recipe, recipe::Basis};
use serde::Serialize;
use utoipa::ToSchema;

use crate::App;

#[derive(Serialize, ToSchema)]
pub(super) struct Services {
    services: Vec<ServiceInfo>,
}

/// What an app needs to offer linking with one service.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ServiceInfo {
    #[serde(rename = "type")]
    pub kind: String,
    pub display_name: String,
    /// Everyday names, which are taken in place of the type everywhere but in `reverseLookup`.
    #[doc(hidden)]
    pub aliases: Vec<String>,
    /// Its place among the most used services, from 1.
    #[doc(hidden)]
    pub rank: Option<u32>,
    pub description: Option<String>,
    /// `api`, `scraping` or `third-party`.
    #[schema(value_type = String)]
    pub basis: Basis,
    pub instructions: Vec<String>,
    /// The text to post. `{did}` is the DID, and `{claimId}` the DID without its method.
    pub proof_template: String,
    /// What to ask the user for.
    pub label: Option<String>,
    pub example: Option<String>,
    pub fold_case: bool,
    /// A setting that the operator has yet to give. Until then, proofs of this type cannot be checked here.
    pub lacking: Option<String>,
}

impl ServiceInfo {
    pub fn new(recipe: &Recipe, checker: &Checker) -> Self {
        Self {
            kind: recipe.kind.clone(),
            display_name: recipe.display_name.clone(),
            aliases: recipe.aliases().map(Into::into).collect(),
            rank: recipe.rank,
            description: recipe.description.clone(),
            basis: recipe.basis,
            instructions: recipe.instructions.steps.clone(),
            proof_template: recipe.proof_template().into(),
            label: recipe.params.first().map(|param| param.label.clone()),
            example: recipe.params.first().and_then(|param| param.placeholder.clone()),
            fold_case: recipe.subject.fold_case,
            lacking: checker.lacking(recipe).map(Into::into),
        }
    }

    /// Every service that `checker` knows.
    pub fn all(checker: &Checker) -> Vec<Self> {
        checker.catalog().iter().map(|recipe| Self::new(recipe, checker)).collect()
    }
}

/// The services that accounts can be linked from.
#[utoipa::path(get, path = "/api/services", responses((status = 200, description = "Ordered by type", body = Services)))]
pub(super) async fn services(State(app): State<App>) -> Json<Services> {
    Json(Services { services: ServiceInfo::all(&app.checker) })
}
