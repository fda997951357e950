//! The routes for programs. Each file holds one, with its OpenAPI description.

mod attestations;
mod bundle;
mod check;
mod claims;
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
    extract::{Request, State},
    middleware::Next,
    response::{IntoResponse, Response},
    routing::{any, get},
};
use http::{HeaderValue, Method, StatusCode, header};
use utoipa::{
    OpenApi,
    openapi::security::{Http, HttpAuthScheme, SecurityScheme},
};
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{App, error::ApiError, limits};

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

/// Limits the rate, and allows any origin. No route here reads a cookie, so that gives nothing away.
pub(crate) async fn gate(State(app): State<App>, request: Request, next: Next) -> Response {
    let preflight = [
        (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST"),
        (header::ACCESS_CONTROL_ALLOW_HEADERS, "*, authorization, content-type"),
        (header::ACCESS_CONTROL_MAX_AGE, "86400"),
    ];
    let mut response = match request.method() {
        &Method::OPTIONS => (StatusCode::NO_CONTENT, preflight).into_response(),
        _ => match app.limits.requests.check(&limits::client(
            request.extensions(),
            request.headers(),
            &app.trusted_proxies,
        )) {
            Ok(()) => next.run(request).await,
            Err(refusal) => refusal.into_response(),
        },
    };
    let failed = !response.status().is_success();
    let headers = response.headers_mut();
    headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if failed {
        headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("retry-after"));
    }
    response
}
