//! A bound on the memory that strangers' repos can take at once.
//!
//! Nearly every repo is small, and any number of those are read side by side. Work that meets a large one waits for
//! one of a few places, and keeps it until the work ends.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::sync::{OnceCell, OwnedSemaphorePermit, Semaphore};

use super::Error;

/// What work may hold without a place.
const SMALL: usize = 512 << 10;
/// What it may hold with one.
const LARGE: usize = 16 << 20;
const PATIENCE: Duration = Duration::from_secs(20);

tokio::task_local! {
    static CURRENT: Option<Arc<Share>>;
}

/// The places for large work. Clones share them.
#[derive(Clone)]
pub struct Budget(Arc<Semaphore>);

/// What one piece of work has taken.
struct Share {
    places: Arc<Semaphore>,
    place: OnceCell<OwnedSemaphorePermit>,
    held: AtomicUsize,
}

impl Budget {
    pub fn new(places: usize) -> Self {
        Self(Arc::new(Semaphore::new(places)))
    }

    /// Runs `work` within this budget. Work that runs outside any has only the limits of each request.
    pub fn scope<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        let share = Share { places: self.0.clone(), place: OnceCell::new(), held: AtomicUsize::new(0) };
        CURRENT.scope(Some(Arc::new(share)), work)
    }
}

/// Runs `work` outside any budget. It is for a trusted signer's keys, which others may be waiting for too.
pub fn exempt<F: Future>(work: F) -> impl Future<Output = F::Output> {
    CURRENT.scope(None, work)
}

/// Notes that the work keeps `bytes` more until it ends. Says whether it may.
pub async fn hold(bytes: usize) -> Result<bool, Error> {
    let Some(before) = current().map(|share| share.held.fetch_add(bytes, Relaxed)) else { return Ok(true) };
    if before + bytes > SMALL {
        take_place().await?;
    }
    Ok(before + bytes <= LARGE)
}

/// Waits for a place, unless the work has one.
pub async fn take_place() -> Result<(), Error> {
    let Some(share) = current() else { return Ok(()) };
    let wait = share.place.get_or_try_init(|| share.places.clone().acquire_owned());
    match tokio::time::timeout(PATIENCE, wait).await {
        Ok(Ok(_)) => Ok(()),
        _ => Err(Error::Busy { host: "this server".into(), wait: PATIENCE }),
    }
}

/// Whether the work would need a place to take in a large reply.
pub fn lacks_place() -> bool {
    current().is_some_and(|share| !share.place.initialized())
}

fn current() -> Option<Arc<Share>> {
    CURRENT.try_with(Option::clone).ok()?
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[tokio::test]
    async fn large_work_waits_for_a_place_and_small_work_does_not() {
        let budget = Budget::new(1);
        let mut large = Box::pin(budget.scope(async {
            assert!(hold(LARGE).await.unwrap());
            assert!(!hold(1).await.unwrap());
            std::future::pending::<()>().await;
        }));
        assert!((&mut large).now_or_never().is_none());

        let mut waiting = Box::pin(budget.scope(hold(SMALL + 1)));
        assert!((&mut waiting).now_or_never().is_none());
        assert!(budget.scope(hold(SMALL)).now_or_never().is_some());
        drop(large);
        assert!(waiting.await.unwrap());
    }
}
