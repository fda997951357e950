//! `ETag` and `Cache-Control` on the API's replies.

use aws_lc_rs::digest::{SHA256, digest};
use axum::{
    body::{Body, to_bytes},
    extract::Request,
    response::{IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use futures::FutureExt;
use http::{HeaderValue, Method, StatusCode, header};

use crate::error::ApiError;

/// Short, since it is added to the time that a revocation takes to be seen.
const BRIEFLY: HeaderValue = HeaderValue::from_static("public, max-age=10");
const NEVER: HeaderValue = HeaderValue::from_static("no-store");

/// What a request means for its reply.
pub(crate) enum Caching {
    /// With the tags of the copies that its sender has.
    Read(Vec<HeaderValue>),
    Other,
}

impl Caching {
    pub(super) fn of(request: &Request) -> Self {
        match *request.method() {
            Method::GET | Method::HEAD => {
                Self::Read(request.headers().get_all(header::IF_NONE_MATCH).iter().cloned().collect())
            }
            _ => Self::Other,
        }
    }

    /// A route that has set `Cache-Control` keeps it.
    pub(super) fn apply(self, mut response: Response) -> Response {
        let Self::Read(held) = self else { return response };
        if response.status() != StatusCode::OK {
            response.headers_mut().insert(header::CACHE_CONTROL, NEVER);
            return response;
        }
        let (mut head, body) = response.into_parts();
        let Some(Ok(bytes)) = to_bytes(body, usize::MAX).now_or_never() else {
            return ApiError::internal("a reply of the API was not whole").into_response();
        };
        let tag = ["\"", &BASE64_URL_SAFE_NO_PAD.encode(&digest(&SHA256, &bytes).as_ref()[..15]), "\""].concat();
        let is_held = held.iter().any(|list| has_tag(list, &tag));
        head.headers.entry(header::CACHE_CONTROL).or_insert(BRIEFLY);
        head.headers.extend(HeaderValue::try_from(tag).map(|tag| (header::ETAG, tag)));
        if is_held {
            head.status = StatusCode::NOT_MODIFIED;
            head.headers.remove(header::CONTENT_LENGTH);
        }
        Response::from_parts(head, if is_held { Body::empty() } else { bytes.into() })
    }
}

/// A proxy that compresses a reply makes its tag weak.
fn has_tag(list: &HeaderValue, tag: &str) -> bool {
    let mut tags = list.to_str().unwrap_or_default().split(',').map(str::trim);
    tags.any(|held| held == "*" || held.trim_start_matches("W/") == tag)
}
