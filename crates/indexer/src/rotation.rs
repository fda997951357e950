//! Comparing every held repo with its PDS, slowly and for ever. This mends whatever the stream lost without a sign.
//!
//! One job walks through the repos in the order of their DIDs, and queues as many as keep the lap on time.

use std::time::Duration;

use selfsame_store::{Error, Job, Limits, Millis, Next, Queue, millis};
use serde::{Deserialize, Serialize};

use crate::{Indexer, repos::Purpose};

pub(crate) const LIMITS: Limits = Limits { total: 8, per_lane: 4 };
/// The name of the job that walks. The others are named by DID.
pub(crate) const WALK: &str = "walk";
const STEPS: u32 = 1000;
const SHORTEST_STEP: Duration = Duration::from_millis(200);
const LONGEST_STEP: Duration = Duration::from_secs(600);
/// Each repo costs a request to the PLC directory and one to the relay, and this is half of what either may be sent.
const MOST_A_SECOND: i64 = 5;
/// How often in a lap the repos that are left are counted.
const COUNTS: Millis = 20;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Lap {
    began_at: Millis,
    /// The last DID that was queued, and when that was.
    after: String,
    queued_at: Millis,
    /// How many repos come after it, and when they were counted.
    left: usize,
    counted_at: Millis,
}

impl Indexer {
    pub(crate) async fn run_rotation(&self) {
        let Some(interval) = self.0.settings.compare_interval else { return };
        while self.0.store.request(Queue::Comparisons, WALK.into(), String::new()).await.is_err() {
            tokio::time::sleep(Duration::from_secs(5)).await;
        }
        self.0.store.work_with_strangers(Queue::Comparisons, LIMITS, |job| self.rotation_job(job, interval)).await;
    }

    pub(crate) async fn rotation_job(&self, job: Job, interval: Duration) -> Next {
        if job.name != WALK {
            return self.read_job(job, Purpose::Compare).await;
        }
        let step = (interval / STEPS).clamp(SHORTEST_STEP, LONGEST_STEP);
        let lap = serde_json::from_str(&job.detail).unwrap_or_else(|_| Lap::new(self.0.store.now()));
        match self.walk(lap, millis(interval), millis(step)).await {
            Ok(lap) => Next::Repeat(step, serde_json::to_string(&lap).unwrap_or_default()),
            Err(_) => Next::Retry(step),
        }
    }

    async fn walk(&self, mut lap: Lap, interval: Millis, step: Millis) -> Result<Lap, Error> {
        let store = &self.0.store;
        let now = store.now();
        if now - lap.counted_at >= interval / COUNTS {
            lap.left = store.repos_after(lap.after.clone()).await?;
            lap.counted_at = now;
        }
        let count = lap.due(now, interval).min((step * MOST_A_SECOND / 1000).max(1) as usize);
        if count == 0 {
            return Ok(lap);
        }
        let mut queued = store.queue_comparisons(lap.after.clone(), count, step).await?;
        if queued.len() < count && now >= lap.began_at + interval {
            metrics::gauge!("selfsame_comparison_lap_seconds").set((now - lap.began_at) as f64 / 1000.0);
            return Ok(Lap::new(now));
        }
        lap.left = lap.left.saturating_sub(queued.len());
        lap.after = queued.pop().unwrap_or(lap.after);
        Ok(Lap { queued_at: now, ..lap })
    }
}

impl Lap {
    fn new(now: Millis) -> Self {
        Self { began_at: now, queued_at: now, ..Self::default() }
    }

    /// How many repos have come due since the last were queued. When the time is up, all have.
    fn due(&self, now: Millis, interval: Millis) -> usize {
        let end = self.began_at + interval;
        if now >= end {
            return usize::MAX;
        }
        let share = (now - self.queued_at) as f64 / (end - self.queued_at) as f64;
        (self.left as f64 * share) as usize
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use selfsame_claims::{Trust, Verifier};
    use selfsame_testkit::{Network, RELAY, Scratch};

    use super::*;
    use crate::DEFAULT_COMPARE_INTERVAL;

    #[tokio::test]
    async fn each_repo_is_compared_once_a_week_and_each_day_has_its_share() {
        let scratch = Scratch::sqlite();
        let network = Network::default();
        let store = scratch.open().await;
        let verifier = Verifier::new(network.net(), Trust::default());
        let indexer = Indexer::new(store.clone(), network.net(), verifier, RELAY.parse().unwrap()).await.unwrap();
        for n in 0..70 {
            let did = format!("did:plc:user{n}");
            network.log_in(&did);
            indexer.read_repo(&did.parse().unwrap()).await.unwrap();
        }
        store.request(Queue::Comparisons, WALK.into(), String::new()).await.unwrap();

        let mut all = Vec::new();
        let idle = HashMap::new();
        for day in 0..14 {
            network.state().requests.clear();
            for _ in 0..48 {
                while let Some(job) =
                    store.take(Queue::Comparisons, Limits { total: 1, ..LIMITS }, &idle).await.unwrap().pop()
                {
                    let next = indexer.rotation_job(job.clone(), DEFAULT_COMPARE_INTERVAL).await;
                    store.finish(vec![(job, next)]).await.unwrap();
                }
                scratch.clock.advance(Duration::from_secs(1800));
            }
            let requests = network.state().requests.clone();
            assert!(requests.iter().all(|url| !url.contains("listRecords")), "an unchanged repo was read");
            let compared: Vec<_> = requests.into_iter().filter(|url| url.contains("getLatestCommit")).collect();
            assert!((8..=12).contains(&compared.len()), "{} on day {day}", compared.len());
            all.extend(compared);
        }
        assert_eq!(all[..60], all[70..130]);
        assert_eq!(all[..70].iter().collect::<std::collections::HashSet<_>>().len(), 70);
    }
}
