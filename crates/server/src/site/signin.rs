//! Signing in and out.

use askama::Template;
use atrium_oauth::CallbackParams;
use axum::{
    Json,
    extract::State,
    response::{IntoResponse, Redirect, Response},
};
use http::{HeaderMap, StatusCode, header};
use selfsame_net::Actor;
use selfsame_store::Vault;
use serde::Deserialize;
use serde_json::Value;

use super::{POLICY, Visit, render, visit::Posted};
use crate::{
    App, OAuth,
    error::{ApiError, Params},
    limits::Fetching,
};

/// The longest path that a sign-in goes back to.
pub(super) const MAX_NEXT: usize = 1024;

#[derive(Template)]
#[template(path = "signin.html")]
struct SignIn<'a> {
    visit: &'a Visit,
    handle: &'a str,
    next: &'a str,
    problem: Option<String>,
}

#[derive(Deserialize, Default)]
#[serde(default)]
pub(super) struct Fields {
    handle: String,
    next: String,
}

#[derive(Deserialize)]
pub(super) struct Returned {
    code: Option<String>,
    state: Option<String>,
    iss: Option<String>,
    error: Option<String>,
}

pub(super) async fn form(
    State(app): State<App>,
    mut visit: Visit,
    headers: HeaderMap,
    Params(fields): Params<Fields>,
) -> Response {
    // The PDS sends a loopback client's visitors back to 127.0.0.1, where a cookie for localhost would not be seen.
    if !visit.is_secure() && headers.get(header::HOST).is_some_and(|host| host.as_bytes().starts_with(b"localhost")) {
        let mut here = app.public_url.clone();
        here.set_path("/signin");
        return Redirect::to(here.query_pairs_mut().append_pair("next", &fields.next).finish().as_str())
            .into_response();
    }
    let cookie = visit.cookie.get_or_insert_with(Vault::random).clone();
    (visit.set_cookie(Some(&cookie)), page(&app, &visit, &fields, None)).into_response()
}

pub(super) async fn begin(
    State(app): State<App>,
    visit: Visit,
    _: Fetching,
    Posted(fields): Posted<Fields>,
) -> Response {
    let begin = async {
        let cookie = visit.cookie.as_deref().unwrap_or_default();
        oauth(&app)?.begin(cookie, &Actor::from_input(&fields.handle)?, own_page(&fields.next).into()).await
    };
    match begin.await {
        Ok(target) => Redirect::to(target.as_str()).into_response(),
        Err(error) => {
            (error.status, page(&app, &visit, &fields, Some(render::sentence(&error.message)))).into_response()
        }
    }
}

pub(super) async fn callback(
    State(app): State<App>,
    visit: Visit,
    Params(returned): Params<Returned>,
) -> Result<Response, ApiError> {
    let Some(code) = returned.code else {
        return Err(match returned.error.as_deref() {
            Some("access_denied") => {
                let message = "You chose not to allow access, so nothing has changed. We need it only to write claims to your repo; searching needs no account.";
                ApiError::new(StatusCode::FORBIDDEN, "SignInDenied", message)
            }
            _ => ApiError::new(
                StatusCode::BAD_REQUEST,
                "SignInFailed",
                "Your account's server did not complete the sign-in. Start it again.",
            ),
        });
    };
    let params = CallbackParams { code, state: returned.state, iss: returned.iss };
    let (cookie, next) = oauth(&app)?.finish(visit.cookie.as_deref().unwrap_or_default(), params).await?;
    Ok((visit.set_cookie(Some(&cookie)), Redirect::to(&next)).into_response())
}

pub(super) async fn sign_out(State(app): State<App>, visit: Visit, _: Posted<Fields>) -> Result<Response, ApiError> {
    oauth(&app)?.sign_out(visit.cookie.as_deref().unwrap_or_default()).await?;
    Ok((visit.set_cookie(None), Redirect::to("/")).into_response())
}

pub(super) async fn metadata(State(app): State<App>) -> Result<Json<Value>, ApiError> {
    documents(&app).map(|(metadata, _)| Json(metadata))
}

pub(super) async fn keys(State(app): State<App>) -> Result<Json<Value>, ApiError> {
    documents(&app).map(|(_, keys)| Json(keys))
}

fn documents(app: &App) -> Result<(Value, Value), ApiError> {
    oauth(app)?.documents().ok_or_else(|| {
        ApiError::not_found("A server with no https --public-url is a loopback client, and publishes nothing.")
    })
}

fn oauth(app: &App) -> Result<&OAuth, ApiError> {
    app.oauth.as_ref().ok_or_else(|| ApiError::not_found("Nobody can sign in to this server."))
}

/// This form alone may end at another site: the person's own PDS.
fn page(app: &App, visit: &Visit, fields: &Fields, problem: Option<String>) -> Response {
    let policy = format!("{POLICY} https:{}", if app.net.config().allow_loopback { " http:" } else { "" });
    let form = SignIn { visit, handle: &fields.handle, next: own_page(&fields.next), problem };
    ([(header::CONTENT_SECURITY_POLICY, policy)], render::page(visit, "Sign in", &form)).into_response()
}

/// The path of the form for a sign-in that ends at `next`.
pub(super) fn path_back_to(next: &str) -> String {
    format!("/signin?next={}", url::form_urlencoded::byte_serialize(next.as_bytes()).collect::<String>())
}

/// `next` if it is plainly a path on this site.
fn own_page(next: &str) -> &str {
    let plain = next.starts_with('/')
        && !next.contains("//")
        && next.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    if plain && next.len() <= MAX_NEXT { next } else { "/me" }
}

#[test]
fn a_sign_in_never_ends_at_another_site() {
    for next in [
        "",
        "https://evil.example",
        "//evil.example",
        "/\\evil.example",
        "/\t/evil.example",
        "/.//evil.example",
        "javascript:x",
    ] {
        assert_eq!(own_page(next), "/me");
    }
    assert_eq!(own_page("/link?type=github"), "/link?type=github");
}
