//! The reply that the pages' script asks for: a line of JSON for each step, and last `{"html": …}`.

use std::convert::Infallible;

use axum::{
    body::Body,
    response::{IntoResponse, Response},
};
use futures::{Stream, StreamExt};
use http::{HeaderMap, header};

const LINES: &str = "application/x-ndjson";

pub(super) fn is_wanted(headers: &HeaderMap) -> bool {
    headers.get(header::ACCEPT).is_some_and(|accept| accept == LINES)
}

/// Sends each piece of text as it comes.
pub(super) fn reply(pieces: impl Stream<Item = String> + Send + 'static) -> Response {
    let body = Body::from_stream(pieces.map(Ok::<_, Infallible>));
    ([("content-type", LINES), ("x-accel-buffering", "no")], body).into_response()
}

pub(super) fn line(message: &serde_json::Value) -> String {
    format!("{message}\n")
}
