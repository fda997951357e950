//! Accepting connections, with time limits, and letting them finish on the way out.

use std::{convert::Infallible, time::Duration};

use axum::{
    Router,
    response::{IntoResponse, Response},
};
use http::StatusCode;
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::GracefulShutdown,
};
use tokio::{net::TcpListener, time::timeout};
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use crate::{error::ApiError, limits::Peer};

/// Also how long an idle connection is kept, so it outlasts the minute for which proxies keep theirs.
const HEADER_TIME: Duration = Duration::from_secs(75);
const REQUEST_TIME: Duration = Duration::from_secs(60);
const FAREWELL: Duration = Duration::from_secs(25);
const MAX_HEAD: usize = 64 << 10;

/// Serves `router` until told to stop, then waits for the requests in hand.
pub async fn serve(listener: TcpListener, router: Router, stop: CancellationToken) {
    let (open, mut http) = (GracefulShutdown::new(), http1::Builder::new());
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIME).max_buf_size(MAX_HEAD);
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        let Ok((socket, peer)) = accepted.inspect_err(|error| tracing::warn!("cannot accept a connection: {error}"))
        else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        drop(socket.set_nodelay(true));
        let router = router.clone();
        let service = service_fn(move |mut request: http::Request<Incoming>| {
            request.extensions_mut().insert(Peer(peer.ip().to_canonical()));
            let answer = router.clone().oneshot(request);
            async move {
                tokio::select! {
                    biased;
                    response = answer => response,
                    late = time_out() => Ok::<_, Infallible>(late),
                }
            }
        });
        tokio::spawn(open.watch(http.serve_connection(TokioIo::new(socket), service)));
    }
    drop(listener);
    drop(timeout(FAREWELL, open.shutdown()).await);
}

async fn time_out() -> Response {
    // A lookup is over after one turn, and so never sets a timer.
    tokio::task::yield_now().await;
    tokio::time::sleep(REQUEST_TIME).await;
    ApiError::new(StatusCode::GATEWAY_TIMEOUT, "Timeout", "The request took too long; try again.").into_response()
}
