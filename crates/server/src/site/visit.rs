//! Who is looking at a page, and whether a form really came from them.

use std::net::IpAddr;

use aws_lc_rs::{constant_time, hmac};
use axum::{
    Form,
    extract::{FromRequest, FromRequestParts, Request},
    response::{IntoResponse, Redirect, Response},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use http::{HeaderName, Method, StatusCode, header, request::Parts};
use serde::{Deserialize, de::DeserializeOwned};

use super::signin;
use crate::{
    App,
    error::ApiError,
    limits,
    oauth::{LOGIN_TIME, Viewer, Writer},
};

const COOKIE_LENGTH: usize = 43;

/// One request for a page.
#[derive(Clone)]
pub(crate) struct Visit {
    /// This site's address, with no trailing slash.
    pub origin: String,
    pub path: String,
    query: Option<String>,
    pub client: IpAddr,
    /// A random id. A browser has one from the moment it sees the sign-in form.
    pub cookie: Option<String>,
    pub viewer: Option<Viewer>,
    pub wants_json: bool,
}

/// Somebody who is signed in. Anybody else is sent to do that first.
pub(crate) struct Member {
    pub name: String,
    pub writer: Writer,
}

/// A form that one of our own pages gave to this same browser. Every write takes one.
pub(crate) struct Posted<T>(pub T);

#[derive(Deserialize)]
struct WithToken<T> {
    #[serde(default)]
    csrf: String,
    #[serde(flatten)]
    fields: T,
}

impl Visit {
    pub(super) fn new(app: &App, request: &Request) -> Self {
        let accept = request.headers().get(header::ACCEPT).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let (origin, path) = (app.public_url.origin().ascii_serialization(), request.uri().path().into());
        let mut visit = Self {
            origin,
            path,
            query: request.uri().query().map(Into::into),
            client: limits::client(request.extensions(), request.headers(), &app.trusted_proxies),
            cookie: None,
            viewer: None,
            wants_json: accept.contains("application/json") && !accept.contains("text/html"),
        };
        let cookies = request
            .headers()
            .get_all(header::COOKIE)
            .iter()
            .flat_map(|value| value.as_bytes().split(|byte| *byte == b';'));
        let mut values = cookies
            .filter_map(|pair| str::from_utf8(pair).ok()?.trim().strip_prefix(visit.cookie_name())?.strip_prefix('='));
        visit.cookie = values
            .find(|value| value.len() == COOKIE_LENGTH && BASE64_URL_SAFE_NO_PAD.decode(value).is_ok())
            .map(Into::into);
        visit
    }

    pub(super) async fn recognise(&mut self, app: &App) -> Result<(), ApiError> {
        if let Some((oauth, cookie)) = app.oauth.as_ref().zip(self.cookie.as_ref()) {
            self.viewer = oauth.viewer(cookie).await?;
        }
        Ok(())
    }

    /// The page's own link to the sign-in form. Somebody who is linking an account comes back to where they were.
    pub(super) fn sign_in_path(&self) -> String {
        if self.path == "/link" { signin::path_back_to(&self.here()) } else { "/signin".into() }
    }

    fn here(&self) -> String {
        self.query.as_ref().map_or(self.path.clone(), |query| format!("{}?{}", self.path, query.replace('/', "%2F")))
    }

    pub(super) fn is_secure(&self) -> bool {
        self.origin.starts_with("https:")
    }

    /// The token for this browser's forms. It can be made only from the cookie, and does not give the cookie away.
    pub(super) fn csrf(&self) -> String {
        let sign = |cookie: &String| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, cookie.as_bytes()), b"csrf");
        self.cookie.as_ref().map(|cookie| BASE64_URL_SAFE_NO_PAD.encode(sign(cookie))).unwrap_or_default()
    }

    /// The header that sets the cookie, or removes it.
    pub(super) fn set_cookie(&self, value: Option<&str>) -> [(HeaderName, String); 1] {
        let (life, secure) =
            (value.map_or(0, |_| LOGIN_TIME.as_secs()), if self.is_secure() { "; Secure" } else { "" });
        [(
            header::SET_COOKIE,
            format!(
                "{}={}; Path=/; Max-Age={life}; HttpOnly; SameSite=Lax{secure}",
                self.cookie_name(),
                value.unwrap_or_default()
            ),
        )]
    }

    fn cookie_name(&self) -> &'static str {
        if self.is_secure() { "__Host-selfsame" } else { "selfsame" }
    }
}

impl<S: Sync> FromRequestParts<S> for Visit {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        parts.extensions.get().cloned().ok_or_else(|| ApiError::internal("a page was served outside the site's gate"))
    }
}

impl FromRequestParts<App> for Member {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Response> {
        let visit = Visit::from_request_parts(parts, app).await.map_err(IntoResponse::into_response)?;
        let here = visit.here();
        match (visit.viewer, visit.cookie, app.oauth.clone()) {
            (Some(viewer), Some(cookie), Some(oauth)) => {
                if parts.method == Method::POST {
                    app.limits.accounts.check(&viewer.did).map_err(IntoResponse::into_response)?;
                }
                Ok(Self { name: viewer.name, writer: Writer { oauth, cookie, did: viewer.did } })
            }
            _ if parts.method == Method::POST => Err(ApiError::new(
                StatusCode::UNAUTHORIZED,
                "SignedOut",
                "You are no longer signed in, so nothing was changed.",
            )
            .into_response()),
            _ => Err(Redirect::to(&signin::path_back_to(&here)).into_response()),
        }
    }
}

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Posted<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> Result<Self, ApiError> {
        let expected = request.extensions().get::<Visit>().map(Visit::csrf).unwrap_or_default();
        let elsewhere = request.headers().get("sec-fetch-site").is_some_and(|site| site != "same-origin");
        let Form(form) = Form::<WithToken<T>>::from_request(request, state)
            .await
            .map_err(|error| ApiError::invalid(error.body_text()))?;
        if elsewhere
            || expected.is_empty()
            || constant_time::verify_slices_are_equal(expected.as_bytes(), form.csrf.as_bytes()).is_err()
        {
            let message = "That form is out of date or came from another site, so nothing was changed. Allow cookies, reload the page and try again.";
            return Err(ApiError::new(StatusCode::FORBIDDEN, "BadForm", message));
        }
        Ok(Self(form.fields))
    }
}
