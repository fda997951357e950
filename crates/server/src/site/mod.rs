//! The pages. They are rendered here, and work without JavaScript.

pub(crate) mod assets;
mod cards;
mod developers;
mod entries;
mod face;
mod feed;
mod find;
mod home;
mod import;
mod instructions;
mod link;
mod live;
mod me;
mod my_keys;
mod notices;
mod opinions;
mod own_domain;
mod picker;
mod profile;
pub(crate) mod render;
mod search;
mod services;
mod setback;
mod share;
mod signin;
mod status;
mod tiles;
mod upload;
mod visit;

use axum::{
    Router,
    extract::{DefaultBodyLimit, Request, State},
    middleware::{Next, from_fn_with_state},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use http::{HeaderValue, header};

use crate::{App, error::ApiError};
pub(crate) use own_domain::Offers;
use visit::Visit;

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; frame-ancestors 'none'; form-action 'self'";

pub(crate) fn router(app: &App) -> Router<App> {
    Router::new()
        .route("/", get(home::home))
        .route("/search", get(search::search))
        .route("/find", get(find::form).post(find::submit).layer(DefaultBodyLimit::max(upload::MAX_FORM)))
        .route("/@{actor}", get(profile::profile))
        .route("/@{actor}/", get(profile::profile))
        .route("/@{actor}/badge.svg", get(share::badge))
        .route("/@{actor}/feed.atom", get(feed::feed))
        .route("/@{actor}/picture/{cid}", get(face::picture))
        .route("/@{actor}/qr.svg", get(share::qr))
        .route("/link", get(link::form).post(link::submit))
        .route("/import", get(import::page))
        .route("/opinions", post(opinions::submit))
        .route("/me", get(me::page))
        .route("/me/claims/{rkey}", post(me::change_claim))
        .route("/me/keys", post(my_keys::publish))
        .route("/me/keys/{rkey}/retract", post(my_keys::retract))
        .route("/me/profile", post(me::change_profile))
        .route("/signin", get(signin::form).post(signin::begin))
        .route("/signout", post(signin::sign_out))
        .route("/oauth/callback", get(signin::callback))
        .route("/oauth-client-metadata.json", get(signin::metadata))
        .route("/oauth/jwks.json", get(signin::keys))
        .route("/services", get(services::list))
        .route("/services/{type}", get(services::one))
        .route("/developers", get(developers::page))
        .route("/status", get(status::page))
        .fallback(async || ApiError::not_found("There is no page at this address. Check it for typing mistakes."))
        .layer(from_fn_with_state(app.clone(), gate))
        .route("/assets/{name}", get(assets::asset))
}

/// Limits the rate, finds out who is visiting, turns errors into pages and sets the headers that protect them.
async fn gate(State(app): State<App>, mut request: Request, next: Next) -> Response {
    let mut visit = Visit::new(&app, &request);
    let mut admitted = app.limits.requests.check(&visit.client);
    if admitted.is_ok() {
        admitted = visit.recognise(&app).await;
    }
    request.extensions_mut().insert(visit.clone());
    let mut response = match admitted {
        Ok(()) => app.memory.scope(next.run(request)).await,
        Err(refusal) => refusal.into_response(),
    };
    if let Some(error) =
        response.extensions_mut().remove::<ApiError>().filter(|_| !visit.wants_json && !visit.path.ends_with(".keys"))
    {
        let page = render::error(&visit, &error);
        response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("text/html; charset=utf-8"));
        *response.body_mut() = page.into_body();
    }
    let strict = (header::STRICT_TRANSPORT_SECURITY, "max-age=31536000");
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
        (header::VARY, "accept"),
    ];
    for (name, value) in headers.into_iter().chain(visit.is_secure().then_some(strict)) {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
