//! The parts of a running service, and stopping them.

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::outcome::{Ending, Exit, Failure};

/// If one part dies, all stop, so that a supervisor sees it.
pub(super) struct Tasks {
    running: JoinSet<()>,
    pub stop: CancellationToken,
}

impl Tasks {
    /// They are stopped by SIGTERM or Ctrl-C.
    pub(super) fn new() -> Result<Self, Failure> {
        Ok(Self { running: JoinSet::new(), stop: stop_signal()? })
    }

    /// For work that watches the stop signal itself.
    pub(super) fn graceful(&mut self, work: impl Future<Output = ()> + Send + 'static) {
        self.running.spawn(work);
    }

    /// For work that can be dropped at any point.
    pub(super) fn endless(&mut self, work: impl Future<Output = ()> + Send + 'static) {
        let stop = self.stop.clone();
        self.graceful(async move { stop.run_until_cancelled(work).await.unwrap_or_default() });
    }

    pub(super) async fn wait(mut self) -> Ending {
        let mut ending = Ok(Exit::Yes);
        while let Some(ended) = self.running.join_next().await {
            self.stop.cancel();
            ending = ending.and(
                ended
                    .map(|()| Exit::Yes)
                    .map_err(|error| Failure::unknown(format!("a part of the service failed: {error}"))),
            );
        }
        tracing::info!("stopped");
        ending
    }
}

fn stop_signal() -> Result<CancellationToken, Failure> {
    let stop = CancellationToken::new();
    let cancel = stop.clone().drop_guard();
    #[cfg(unix)]
    let mut terminate =
        tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate()).map_err(Failure::unknown)?;
    // Hearing this signal turns a file size limit into a write error, as for a full disk, instead of sudden death.
    #[cfg(unix)]
    drop(tokio::signal::unix::signal(tokio::signal::unix::SignalKind::from_raw(libc::SIGXFSZ)));
    tokio::spawn(async move {
        #[cfg(unix)]
        tokio::select! { _ = terminate.recv() => {}, _ = tokio::signal::ctrl_c() => {} }
        #[cfg(not(unix))]
        drop(tokio::signal::ctrl_c().await);
        drop(cancel);
    });
    Ok(stop)
}
