//! A polite rate per host.

use std::{num::NonZeroU32, sync::Arc, time::Duration};

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter, clock::Clock};
use moka::future::Cache;

use super::Error;

pub(super) struct Pace {
    quota: Option<Quota>,
    hosts: Cache<String, Arc<DefaultDirectRateLimiter>>,
}

impl Pace {
    pub fn new(per_second: u32) -> Self {
        let burst = NonZeroU32::new(per_second.saturating_mul(5));
        let quota = NonZeroU32::new(per_second).zip(burst).map(|(n, burst)| Quota::per_second(n).allow_burst(burst));
        Self { quota, hosts: Cache::builder().max_capacity(10_000).time_to_idle(Duration::from_secs(60)).build() }
    }

    /// Waits for a turn at `host`, for no longer than `patience`.
    pub async fn turn(&self, host: &str, patience: Duration) -> Result<(), Error> {
        let Some(quota) = self.quota else { return Ok(()) };
        let limiter = self.hosts.get_with_by_ref(host, async { Arc::new(RateLimiter::direct(quota)) }).await;
        let give_up = tokio::time::Instant::now() + patience;
        while let Err(not_yet) = limiter.check() {
            let wait = not_yet.wait_time_from(limiter.clock().now());
            if tokio::time::Instant::now() + wait > give_up {
                return Err(Error::Busy { host: host.to_owned(), wait: wait.max(patience) });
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
}
