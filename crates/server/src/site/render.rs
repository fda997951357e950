//! From a template to a page.

use askama::Template;
use axum::response::{Html, IntoResponse, Response};
use selfsame_net::syntax::is_printable;
// Messages from below are written to follow a colon.
pub(super) use selfsame_proofs::sentence;
use selfsame_store::{Millis, to_time};

use super::Visit;
use crate::error::ApiError;

const DESCRIPTION: &str = "Verified links between ATProto accounts and the rest of the web.";

#[derive(Template)]
#[template(path = "layout.html")]
struct Layout<'a> {
    visit: &'a Visit,
    title: &'a str,
    preview: Preview<'a>,
    feed: Option<&'a str>,
    body: String,
}

/// What other sites show for a link to a page. They ask as visitors who are signed out.
pub(super) struct Preview<'a> {
    pub title: &'a str,
    pub description: &'a str,
    /// A path on this site.
    pub image: Option<&'a str>,
}

#[derive(Template)]
#[template(path = "error.html")]
struct ErrorPage<'a> {
    heading: &'a str,
    message: String,
    sign_in: Option<String>,
}

pub(super) fn page(visit: &Visit, title: &str, body: &impl Template) -> Response {
    let preview = Preview { title, description: DESCRIPTION, image: None };
    Html(text(&Layout { visit, title, preview, feed: None, body: text(body) })).into_response()
}

/// A page with its own preview, and the path of a feed for readers to discover.
pub(super) fn described(visit: &Visit, title: &str, preview: Preview, feed: &str, body: &impl Template) -> Response {
    Html(text(&Layout { visit, title, preview, feed: Some(feed), body: text(body) })).into_response()
}

/// Control and direction-changing characters are replaced here, once for everything, so no template can forget to.
pub(super) fn text(template: &impl Template) -> String {
    let markup = template
        .render()
        .inspect_err(|error| tracing::error!("a page could not be rendered: {error}"))
        .unwrap_or_default();
    markup
        .chars()
        .filter(|c| *c != '\r')
        .map(|c| if is_printable(c) || c == '\n' || c == '\t' { c } else { '\u{fffd}' })
        .collect()
}

pub(super) fn error(visit: &Visit, error: &ApiError) -> Response {
    let heading = match (error.error, error.status.as_u16()) {
        ("SignInDenied", _) => "You are not signed in",
        ("SignInFailed", _) => "That sign-in did not work",
        (_, 401) => "Please sign in again",
        (_, 404) => "Nothing here",
        (_, 429) => "One moment",
        (_, 500..) => "That cannot be done just now",
        _ => "That did not work",
    };
    let sign_in = (error.status == 401 || error.error.starts_with("SignIn")).then(|| visit.sign_in_path());
    let mut visit = visit.clone();
    visit.viewer.take_if(|_| error.status == 401);
    page(&visit, heading, &ErrorPage { heading, message: sentence(&error.message), sign_in })
}

pub(crate) fn initial(name: &str) -> String {
    name.chars().find(|c| c.is_alphanumeric()).unwrap_or('?').to_uppercase().collect()
}

pub(super) fn day(time: Millis) -> String {
    to_time(time).format("%-d %b %Y").to_string()
}
