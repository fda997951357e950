//! Threads for sifting events and checking signatures, which give way to those that answer people.

use std::sync::LazyLock;

use selfsame_store::Error;
use tokio::runtime::{Builder, Runtime};

static POOL: LazyLock<std::io::Result<Runtime>> =
    LazyLock::new(|| Builder::new_current_thread().thread_name("judge").on_thread_start(give_way).build());

pub(crate) async fn run<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
    let pool = POOL.as_ref().map_err(|error| Error::Worker(error.to_string()))?;
    pool.spawn_blocking(work).await.map_err(|error| Error::Worker(error.to_string()))
}

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Only on Linux does a thread have a priority of its own. If it cannot be set, they take equal turns.
fn give_way() {
    #[cfg(target_os = "linux")]
    rustix::process::nice(5).ok();
}
