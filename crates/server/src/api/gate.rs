//! What every API request goes through: the rate limit, CORS, caching, and a reply even if its handler panics.
//!
//! It is one plain service, since each layer or boxed future is a share of what a lookup costs.

use std::{
    convert::Infallible,
    future::{Ready, ready},
    panic::AssertUnwindSafe,
    task::{Context, Poll},
    thread,
};

use axum::{
    extract::Request,
    response::{IntoResponse, Response},
};
use futures::{
    FutureExt,
    future::{CatchUnwind, Either, Join, Map, join},
};
use http::{HeaderValue, Method, StatusCode, header};
use tower::Service;

use super::caching::Caching;
use crate::{App, error::ApiError, limits};

type Answer = Result<Response, Infallible>;
/// The gate's own answer, or the route's.
type Answering<F> = CatchUnwind<AssertUnwindSafe<Either<Ready<Answer>, F>>>;

#[derive(Clone)]
pub(crate) struct Gate<S> {
    pub app: App,
    pub route: S,
}

impl<S> Gate<S> {
    /// The reply to a request that is not to reach its route.
    fn own_reply(&self, request: &Request) -> Option<Response> {
        if request.method() == Method::OPTIONS {
            let preflight = [
                (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST"),
                (header::ACCESS_CONTROL_ALLOW_HEADERS, "*, authorization, content-type"),
                (header::ACCESS_CONTROL_MAX_AGE, "86400"),
            ];
            return Some((StatusCode::NO_CONTENT, preflight).into_response());
        }
        let client = limits::client(request.extensions(), request.headers(), &self.app.trusted_proxies);
        self.app.limits.requests.check(&client).err().map(IntoResponse::into_response)
    }
}

impl<S: Service<Request, Response = Response, Error = Infallible>> Service<Request> for Gate<S> {
    type Response = Response;
    type Error = Infallible;
    type Future = Map<Join<Answering<S::Future>, Ready<Caching>>, fn((thread::Result<Answer>, Caching)) -> Answer>;

    fn poll_ready(&mut self, context: &mut Context) -> Poll<Result<(), Infallible>> {
        self.route.poll_ready(context)
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let caching = Caching::of(&request);
        let answer = match self.own_reply(&request) {
            Some(reply) => Either::Left(ready(Ok(reply))),
            None => Either::Right(self.route.call(request)),
        };
        join(AssertUnwindSafe(answer).catch_unwind(), ready(caching)).map(finish)
    }
}

fn finish((answer, caching): (thread::Result<Answer>, Caching)) -> Answer {
    let response = answer.unwrap_or_else(|_| Ok(ApiError::panicked().into_response()))?;
    Ok(for_any_origin(caching.apply(response)))
}

/// No route here reads a cookie, so allowing any origin gives nothing away.
fn for_any_origin(mut response: Response) -> Response {
    let exposed = match response.status() {
        StatusCode::OK | StatusCode::NOT_MODIFIED => HeaderValue::from_static("etag"),
        _ => HeaderValue::from_static("retry-after"),
    };
    let headers = response.headers_mut();
    headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, exposed);
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

#[tokio::test]
async fn a_panic_gets_a_reply_that_any_origin_can_read() {
    use selfsame_claims::{Trust, Verifier};
    use selfsame_proofs::{Catalog, Checker};
    use selfsame_testkit::{Network, Scratch};
    use tower::ServiceExt;

    let scratch = Scratch::sqlite();
    let net = Network::default().net();
    let verifier = Verifier::new(net.clone(), Trust::default());
    let checker = Checker::new(net.clone(), Catalog::built_in().into(), Default::default());
    let parts = crate::Parts::new(scratch.open().await, net, verifier, checker, "https://a.example".parse().unwrap());
    let route = axum::routing::get(async || -> StatusCode { panic!("on purpose") });

    let Ok(response) = Gate { app: crate::Shared::new(parts), route }.oneshot(Request::default()).await;
    assert_eq!(response.status(), StatusCode::SERVICE_UNAVAILABLE);
    assert_eq!(response.headers()[header::ACCESS_CONTROL_ALLOW_ORIGIN], "*");
}
