//! Running a queue.

use std::{collections::HashMap, pin::pin, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, sleep, timeout};

use super::{
    job::{Job, LEASE, Limits, Next},
    take::Capacity,
};
use crate::{model::task::Queue, store::Store};

const POLL: Duration = Duration::from_millis(500);
/// A job that has waited on its lane's host for this long is slow.
const SLOW: Duration = Duration::from_secs(1);
/// How many slow jobs can stand aside, for each that runs.
const ASIDE_EACH: usize = 2;

/// The jobs in a worker's hands, with when each was begun.
#[derive(Default)]
struct InHand(Vec<(Job, Instant)>);

impl Store {
    /// Runs a queue for ever. Dropping the future is safe: jobs in hand come due again.
    pub async fn work<F: Future<Output = Next>>(&self, queue: Queue, limits: Limits, run: impl Fn(Job) -> F) {
        self.run_queue(queue, limits, 0, run).await;
    }

    /// The same, for jobs that wait on strangers' hosts. Those that are slow stand aside, and let others start.
    #[doc(hidden)]
    pub async fn work_with_strangers<F: Future<Output = Next>>(
        &self,
        queue: Queue,
        limits: Limits,
        run: impl Fn(Job) -> F,
    ) {
        self.run_queue(queue, limits, limits.total * ASIDE_EACH, run).await;
    }

    /// Waits until this process queues a job or changes a key, or for a short while.
    pub fn news(&self) -> impl Future<Output = ()> + use<> {
        let mut news = self.local.news.subscribe();
        async move { drop(timeout(POLL * 2, news.changed()).await) }
    }

    async fn run_queue<F: Future<Output = Next>>(
        &self,
        queue: Queue,
        limits: Limits,
        most_aside: usize,
        run: impl Fn(Job) -> F,
    ) {
        let mut news = self.local.news.subscribe();
        let mut in_hand = InHand::default();
        let mut tasks = FuturesUnordered::new();
        loop {
            news.mark_unchanged();
            let mut taking = pin!(self.take_within(queue, in_hand.capacity(limits, most_aside)));
            let mut is_busy = false;
            // The jobs in hand go on meanwhile: they may be ahead of us in the wait for a connection.
            let taken = loop {
                tokio::select! {
                    taken = &mut taking => break taken,
                    Some(job) = tasks.next() => {
                        in_hand.remove(&job);
                        is_busy = true;
                    }
                }
            };
            let jobs = taken.unwrap_or_else(|error| {
                tracing::debug!(queue = queue.as_str(), "cannot take jobs: {error}");
                Vec::new()
            });
            for job in jobs {
                is_busy = true;
                in_hand.0.push((job.clone(), Instant::now()));
                tasks.push(self.see_through(job.clone(), run(job)));
            }
            tokio::select! {
                biased;
                Some(job) = tasks.next() => in_hand.remove(&job),
                _ = news.changed() => {}
                () = sleep(if is_busy { Duration::ZERO } else { POLL }) => {}
            }
        }
    }

    async fn see_through(&self, job: Job, running: impl Future<Output = Next>) -> Job {
        let next = timeout(LEASE, running).await.unwrap_or(Next::Retry(LEASE));
        while let Err(error) = self.finish(vec![(job.clone(), next.clone())]).await {
            tracing::error!(queue = job.queue.as_str(), "cannot record a finished job: {error}");
            sleep(POLL * 10).await;
        }
        job
    }
}

impl InHand {
    /// The job may have been taken again already, so only its earlier run goes.
    fn remove(&mut self, job: &Job) {
        if let Some(place) = self.0.iter().position(|(held, _)| held.name == job.name) {
            self.0.remove(place);
        }
    }

    fn capacity(&self, limits: Limits, most_aside: usize) -> Capacity {
        let slow = self.0.iter().filter(|(job, began)| !job.lane.is_empty() && began.elapsed() > SLOW).count();
        let room = (limits.total + slow.min(most_aside)).saturating_sub(self.0.len());
        let mut capacity = Capacity { room, per_lane: limits.per_lane, lanes: HashMap::new(), owners: HashMap::new() };
        for (job, _) in &self.0 {
            *capacity.lanes.entry(job.lane.clone()).or_default() += 1;
            *capacity.owners.entry(job.owner.clone()).or_default() += 1;
        }
        capacity
    }
}
