//! The routes for programs. Each file holds one, with its OpenAPI description.

mod accounts;
mod attestations;
mod bundle;
mod caching;
mod changes;
mod check;
mod claims;
mod gate;
pub(crate) mod health;
mod keyoxide;
mod keys;
mod linked_claims;
mod lookup;
mod recent;
mod reverse_lookup;
pub(crate) mod services;
mod signer;
mod statements;
mod validate;

use std::sync::LazyLock;

use axum::{
    Json, Router,
    routing::{any, get},
};
use http::StatusCode;
use utoipa::{
    OpenApi,
    openapi::security::{Http, HttpAuthScheme, SecurityScheme},
};
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{App, error::ApiError};
pub(crate) use gate::Gate;

pub(crate) static DESCRIPTION: LazyLock<utoipa::openapi::OpenApi> = LazyLock::new(|| {
    let mut description = routes().merge(health::routes()).into_openapi();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    description.components.get_or_insert_default().add_security_scheme("serviceAuth", bearer);
    description
});

#[derive(OpenApi)]
#[openapi(info(title = "Selfsame", description = "Who owns this account? Reads need no login and allow any origin."))]
struct Root;

fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::with_openapi(Root::openapi())
        .routes(routes!(reverse_lookup::reverse_lookup))
        .routes(routes!(lookup::lookup, lookup::lookup_many))
        .routes(routes!(accounts::accounts, accounts::accounts_in_body))
        .routes(routes!(changes::changes))
        .routes(routes!(claims::claims))
        .routes(routes!(validate::validate))
        .routes(routes!(check::check))
        .routes(routes!(attestations::attest))
        .routes(routes!(signer::signer))
        .routes(routes!(services::services))
        .routes(routes!(recent::recent))
        .routes(routes!(keys::keys))
        .routes(routes!(statements::statements))
        .routes(routes!(linked_claims::linked_claims))
        .routes(routes!(bundle::bundle))
        .routes(routes!(keyoxide::import))
}

pub(crate) fn router() -> Router<App> {
    let no_method = async || {
        ApiError::new(
            StatusCode::NOT_FOUND,
            "MethodNotImplemented",
            "The only method here is dev.keytrace.reverseLookup.",
        )
    };
    let wrong_verb = async || {
        ApiError::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "InvalidRequest",
            "This route takes another HTTP method; see /openapi.json.",
        )
    };
    Router::from(routes())
        .route("/openapi.json", get(async || Json(&*DESCRIPTION)))
        .method_not_allowed_fallback(wrong_verb)
        .route("/xrpc/{*method}", any(no_method))
        .route("/api/{*rest}", any(async || ApiError::not_found("There is no such route; see /openapi.json.")))
}
