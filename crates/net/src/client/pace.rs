//! A polite rate per host.

use std::{num::NonZeroU32, sync::Arc, time::Duration};

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter, clock::Clock};
use moka::future::Cache;
use tokio::{sync::Mutex, time::Instant};

use super::Error;

pub(super) struct Pace {
    quota: Option<Quota>,
    /// The lock is the queue: it is handed over in the order in which it was asked for.
    hosts: Cache<String, Arc<Mutex<DefaultDirectRateLimiter>>>,
}

impl Pace {
    pub(super) fn new(per_second: u32) -> Self {
        let burst = NonZeroU32::new(per_second.saturating_mul(5));
        let quota = NonZeroU32::new(per_second).zip(burst).map(|(n, burst)| Quota::per_second(n).allow_burst(burst));
        Self { quota, hosts: Cache::builder().max_capacity(10_000).time_to_idle(Duration::from_secs(60)).build() }
    }

    /// Waits for a turn at `host`, behind those who came earlier, for no longer than `patience`.
    pub(super) async fn turn(&self, host: &str, patience: Duration) -> Result<(), Error> {
        let Some(quota) = self.quota else { return Ok(()) };
        let queue = self.hosts.get_with_by_ref(host, async { Arc::new(RateLimiter::direct(quota).into()) }).await;
        let give_up = Instant::now() + patience;
        let busy = |wait: Duration| Error::Busy { host: host.to_owned(), wait: wait.max(patience) };
        let limiter = tokio::time::timeout_at(give_up, queue.lock()).await.map_err(|_| busy(patience))?;
        while let Err(not_yet) = limiter.check() {
            let wait = not_yet.wait_time_from(limiter.clock().now());
            if Instant::now() + wait > give_up {
                return Err(busy(wait));
            }
            tokio::time::sleep(wait).await;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_burst_at_one_host_does_not_slow_another() {
        let pace = Pace::new(1);
        let mut allowed = 0;
        while pace.turn("a.test", Duration::ZERO).await.is_ok() {
            allowed += 1;
        }
        assert!(allowed >= 5);
        assert!(pace.turn("b.test", Duration::ZERO).await.is_ok());
    }

    #[tokio::test]
    async fn turns_come_in_the_order_of_asking() {
        let (pace, order) = (Arc::new(Pace::new(50)), Arc::new(Mutex::new(Vec::new())));
        while pace.turn("a.test", Duration::ZERO).await.is_ok() {}
        let mut waiting = tokio::task::JoinSet::new();
        for place in 0..20 {
            let (pace, order) = (pace.clone(), order.clone());
            waiting.spawn(async move {
                pace.turn("a.test", Duration::from_secs(60)).await.unwrap();
                order.lock().await.push(place);
            });
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        waiting.join_all().await;
        assert_eq!(*order.lock().await, Vec::from_iter(0..20));
    }
}
