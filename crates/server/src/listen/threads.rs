//! The threads that hold connections, one for each core.
//!
//! A connection stays on its thread. Threads that share their connections spend much of their time in waking each
//! other, and all stand idle together while one of them runs a round of lookups.

use std::sync::{Arc, LazyLock};

use tokio::runtime::{Builder, Runtime};

/// They last as long as the process, since a request can leave a pooled connection behind that others go on using.
/// Each open connection holds a reference to its thread.
static THREADS: LazyLock<Vec<Arc<Runtime>>> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let start = |_| Builder::new_multi_thread().worker_threads(1).thread_name("http").enable_all().build();
    let started = (0..cores).map(start).filter_map(|thread| {
        thread.inspect_err(|error| tracing::warn!("cannot start a thread for connections: {error}")).ok()
    });
    started.map(Arc::new).collect()
});

/// Runs a connection on the thread that has the fewest, or on the caller's runtime if none could be started.
pub(super) fn spawn(connection: impl Future<Output = ()> + Send + 'static) {
    let Some(thread) = THREADS.iter().min_by_key(|thread| Arc::strong_count(thread)) else {
        tokio::spawn(connection);
        return;
    };
    let held = thread.clone();
    thread.spawn(async move {
        connection.await;
        drop(held);
    });
}
