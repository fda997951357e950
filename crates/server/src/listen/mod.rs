//! Accepting connections, with time limits, and letting them finish on the way out.

#[cfg(test)]
mod tests;
mod threads;
mod unsent;

use std::{convert::Infallible, io, sync::Arc, time::Duration};

use axum::{
    Router,
    response::{IntoResponse, Response},
};
use futures::{
    FutureExt,
    future::{AbortHandle, Abortable},
};
use http::StatusCode;
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::{GracefulShutdown, Watcher},
};
use tokio::{
    net::{TcpListener, TcpStream},
    runtime::Handle,
    task::JoinSet,
    time::timeout,
};
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use crate::{error::ApiError, limits::Peer};
use unsent::Unsent;

/// Also how long an idle connection is kept, so it outlasts the minute for which proxies keep theirs.
const HEADER_TIME: Duration = Duration::from_secs(75);
const REQUEST_TIME: Duration = Duration::from_secs(60);
const FAREWELL: Duration = Duration::from_secs(25);
const MAX_HEAD: usize = 64 << 10;

/// Tells a request that is only waiting for news to answer now, since the server is on its way out. Each connection has
/// its own handle, so that requests do not contend for the token's lock.
#[derive(Clone, Default)]
pub(crate) struct Stopping(pub Arc<CancellationToken>);

/// Serves `router` until told to stop, then waits for the requests in hand.
pub async fn serve(listener: TcpListener, router: Router, stop: CancellationToken) {
    let open = GracefulShutdown::new();
    let unsent = Arc::new(Unsent::default());
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        match accepted.and_then(|(socket, peer)| Ok((socket.into_std()?, peer))) {
            Ok((socket, peer)) => {
                let (close, is_closed) = AbortHandle::new_pair();
                let connection = Connection {
                    router: router.clone(),
                    peer: Peer(peer.ip().to_canonical()),
                    stopping: Stopping(stop.clone().into()),
                    workers: Handle::current(),
                    unsent: unsent.clone(),
                    close,
                };
                threads::spawn(Abortable::new(connection.run(socket, open.watcher()), is_closed).map(drop));
            }
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(listener);
    drop(timeout(FAREWELL, open.shutdown()).await);
}

struct Connection {
    router: Router,
    peer: Peer,
    stopping: Stopping,
    /// The runtime that `serve` was called on.
    workers: Handle,
    unsent: Arc<Unsent>,
    close: AbortHandle,
}

impl Connection {
    async fn run(self, socket: std::net::TcpStream, watcher: Watcher) -> io::Result<()> {
        let socket = TcpStream::from_std(socket)?;
        drop(socket.set_nodelay(true));
        let service = service_fn(|request| async {
            let response = self.answer(request).await;
            Ok::<_, Infallible>(self.unsent.count(response, &self.close).await)
        });
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIME).max_buf_size(MAX_HEAD);
        watcher.watch(http.serve_connection(TokioIo::new(socket), service)).await.map_err(io::Error::other)
    }

    /// A lookup is over after one turn. What takes longer moves to the workers, so that it does not hold up the other
    /// connections of this thread.
    async fn answer(&self, mut request: http::Request<Incoming>) -> Response {
        request.extensions_mut().insert(self.peer);
        request.extensions_mut().insert(self.stopping.clone());
        let mut answer = self.router.clone().oneshot(request);
        tokio::select! {
            biased;
            Ok(response) = &mut answer => return response,
            () = tokio::task::yield_now() => {}
        }
        // In a set, the task ends when the connection does.
        let mut moved = JoinSet::new();
        moved.spawn_on(within_time(answer), &self.workers);
        match moved.join_next().await {
            Some(Ok(response)) => response,
            _ => ApiError::internal("a request was abandoned").into_response(),
        }
    }
}

async fn within_time(answer: impl Future<Output = Result<Response, Infallible>>) -> Response {
    let Ok(Ok(response)) = timeout(REQUEST_TIME, answer).await else {
        let message = "The request took too long; try again.";
        return ApiError::new(StatusCode::GATEWAY_TIMEOUT, "Timeout", message).into_response();
    };
    response
}
