//! The queue of writes to the signer's repo.
//!
//! A job names a record and no more. What to write is worked out when it runs, so any number of changes to one
//! record cost one write, and running a job twice does no harm.

use std::{collections::HashMap, time::Duration};

use selfsame_claims::KEY_COLLECTION;
use selfsame_store::{Job, Limits, Millis, Next, Queue, backoff};

use crate::{Error, Signer, records::RECIPES};

/// A PDS allows 35,000 points a day and 5,000 an hour. This pace and the bursts below stay under both, with room
/// for publishing keys.
pub(crate) const POINT: Millis = 2600;
/// Each queue with the points it may spend at once. The second leaves half for revocations.
const QUEUES: [(Queue, i64); 2] = [(Queue::Outbox, 1000), (Queue::Publications, 500)];
/// Anybody can retract and link again, so that too leaves room for revocations.
const REINSTATING_BURST: i64 = 750;
const MAX_JOBS: i64 = 50;
const LONGEST_WAIT: Duration = Duration::from_secs(600);

impl Signer {
    /// Sends one batch, revocations first. Says whether there was anything to do.
    pub async fn flush(&self) -> Result<bool, Error> {
        let store = &self.0.store;
        let spent = store.write_debt(0).await? / POINT;
        for (queue, burst) in QUEUES {
            let total = ((burst - spent) / 3).clamp(0, MAX_JOBS) as usize;
            let jobs = store.take(queue, Limits { total, per_lane: total }, &HashMap::new()).await?;
            if jobs.is_empty() {
                continue;
            }
            // One that keeps failing goes alone, so that it cannot hold the rest back.
            let (fresh, failing): (Vec<_>, Vec<_>) = jobs.into_iter().partition(|job| job.attempts < 3);
            let groups = std::iter::once(fresh.as_slice()).chain(failing.chunks(1));
            for group in groups.filter(|group| !group.is_empty()) {
                self.send(group).await?;
            }
            return Ok(true);
        }
        Ok(false)
    }

    pub(crate) async fn run_outbox(&self) {
        let mut recipes: Vec<_> = self.0.catalog.iter().map(|recipe| format!("{RECIPES}/{}", recipe.kind)).collect();
        loop {
            let news = self.0.store.news();
            while let Some(name) = recipes.last()
                && self.0.store.request(Queue::Publications, name.clone(), String::new()).await.is_ok()
            {
                recipes.pop();
            }
            match self.flush().await {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error) => tracing::debug!("the outbox is held up: {error}"),
            }
            news.await;
        }
    }

    /// Brings a key's record up to date without waiting for the queue, which still holds the job.
    pub(crate) async fn publish_now(&self, key_id: &str) -> Result<(), Error> {
        let name = format!("{KEY_COLLECTION}/{key_id}");
        if self.0.store.write_debt(0).await? / POINT > REINSTATING_BURST {
            return Err(Error::NoKey);
        }
        for _ in 0..3 {
            match self.write(&[&name]).await {
                Err(Error::Repo(error)) if error.is_xrpc("InvalidSwap") => {}
                done => return done,
            }
        }
        Err(Error::NoKey)
    }

    async fn send(&self, jobs: &[Job]) -> Result<(), Error> {
        let result = self.write(&jobs.iter().map(|job| job.name.as_str()).collect::<Vec<_>>()).await;
        let asked = result.as_ref().err().and_then(Error::retry_after);
        // Losing a race with another write is no trouble the first time.
        let is_race = matches!(&result, Err(Error::Repo(error)) if error.is_xrpc("InvalidSwap"));
        if let Err(error) = &result
            && !(is_race && jobs.iter().all(|job| job.attempts == 0))
        {
            tracing::warn!(records = jobs.len(), "a write to the signer's repo will be tried again: {error}");
        }
        let next = |job: &Job| {
            if result.is_ok() { Next::Done } else { Next::Retry(asked.unwrap_or(backoff(job.attempts, LONGEST_WAIT))) }
        };
        Ok(self.0.store.finish(jobs.iter().map(|job| (job.clone(), next(job))).collect()).await?)
    }
}
