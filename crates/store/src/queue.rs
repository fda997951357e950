//! Durable queues, shared by every process that uses the database.

use std::{collections::HashMap, pin::pin, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};

use crate::{
    Error, Millis, Store,
    db::{Tx, params},
    millis,
};

/// How long a job is held for its worker. If that process dies, another takes the job after this.
const LEASE: Duration = Duration::from_secs(90);
const POLL: Duration = Duration::from_millis(500);

/// A kind of work. Within a queue a job's name is unique, so asking twice does the work once.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Queue {
    /// Fetch a signer's key record, named by its at-uri.
    Keys,
    /// Read a repo afresh, named by its DID.
    Repos,
    /// List the repos that hold claims.
    Backfill,
    /// Bring a key record in the signer's repo up to date, named `collection/rkey`.
    Outbox,
    /// The same, for records that can wait behind keys and revocations.
    Publications,
    /// See whether an owner has really retracted a claim that we signed, named by its at-uri.
    Retractions,
    /// Compare a repo's revision with its PDS's, named by its DID.
    #[doc(hidden)]
    Comparisons,
}

impl Queue {
    pub const ALL: &[Self] = &[
        Self::Keys,
        Self::Repos,
        Self::Backfill,
        Self::Outbox,
        Self::Publications,
        Self::Retractions,
        Self::Comparisons,
    ];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Keys => "keys",
            Self::Repos => "repos",
            Self::Backfill => "backfill",
            Self::Outbox => "outbox",
            Self::Publications => "publications",
            Self::Retractions => "retractions",
            Self::Comparisons => "comparisons",
        }
    }
}

/// A job that a worker holds.
#[derive(Debug, Clone)]
pub struct Job {
    pub name: String,
    /// Jobs in one lane share a limit on how many run at once. The empty lane has none.
    pub lane: String,
    pub detail: String,
    /// How many times in a row it has failed.
    pub attempts: usize,
    queue: Queue,
    generation: i64,
}

/// What becomes of a job that has been run.
#[derive(Debug, Clone)]
pub enum Next {
    Done,
    /// It failed, and is tried again after this long.
    Retry(Duration),
    /// It worked, and is due again after this long, with this detail.
    Repeat(Duration, String),
    /// It keeps its place in the queue, in this lane.
    Lane(String),
}

/// How many jobs run at once.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub total: usize,
    pub per_lane: usize,
}

/// The wait before another try: about a second, doubling up to `most`, and spread so that retries do not bunch.
pub fn backoff(attempts: usize, most: Duration) -> Duration {
    Duration::from_secs(1 << attempts.min(20)).min(most).mul_f64(0.75 + fastrand::f64() / 4.0)
}

impl Store {
    /// Asks for a job to be run now, even if it is waiting or running already.
    pub async fn request(&self, queue: Queue, name: String, detail: String) -> Result<(), Error> {
        self.write(move |tx| request(tx, queue, &name, &detail, tx.now())).await
    }

    /// Takes jobs that are due, up to `limits` once those `running` in each lane are counted.
    pub async fn take(
        &self,
        queue: Queue,
        limits: Limits,
        running: &HashMap<String, usize>,
    ) -> Result<Vec<Job>, Error> {
        const DUE: &str = "SELECT name, lane, detail, attempts, generation FROM jobs
            WHERE queue = ?1 AND due_at <= ?2 AND leased_until <= ?2 AND ?3 NOT LIKE '% ' || lane || ' %'
            ORDER BY due_at LIMIT ?4";
        let room = limits.total.saturating_sub(running.values().sum());
        let is_full = move |lane: &str, count: usize| !lane.is_empty() && count >= limits.per_lane;
        let full = running.iter().filter(|(lane, count)| is_full(lane, **count));
        let full = full.fold(" ".to_owned(), |list, (lane, _)| list + lane + " ");
        let due = move |tx: &mut Tx, limit: usize| {
            tx.all(DUE, params![queue.as_str(), tx.now(), full, limit], |row| Job {
                name: row.next(),
                lane: row.next(),
                detail: row.next(),
                attempts: row.next(),
                generation: row.next(),
                queue,
            })
        };
        // Looking first keeps idle workers away from the write lock.
        let peek = due.clone();
        if room == 0 || self.read(move |tx| peek(tx, 1)).await?.is_empty() {
            return Ok(Vec::new());
        }
        let running = running.clone();
        self.write(move |tx| {
            let (mut running, mut jobs) = (running.clone(), due(tx, room)?);
            jobs.retain(|job| {
                let count = running.entry(job.lane.clone()).or_default();
                *count += 1;
                !is_full(&job.lane, *count - 1)
            });
            for job in &jobs {
                let sql = "UPDATE jobs SET leased_until = ?3 WHERE queue = ?1 AND name = ?2";
                tx.execute(sql, params![queue.as_str(), job.name, tx.now() + millis(LEASE)])?;
            }
            Ok(jobs)
        })
        .await
    }

    /// Hands jobs back. One that was asked for again while it ran stays due.
    pub async fn finish(&self, results: Vec<(Job, Next)>) -> Result<(), Error> {
        self.write(move |tx| results.iter().try_for_each(|(job, next)| finish(tx, job, next))).await
    }

    /// Runs a queue for ever. Dropping the future is safe: jobs in hand come due again.
    pub async fn work<F: Future<Output = Next>>(&self, queue: Queue, limits: Limits, run: impl Fn(Job) -> F) {
        let (mut news, mut running, mut tasks) = (self.work.subscribe(), HashMap::new(), FuturesUnordered::new());
        let start = |job: Job| {
            let next = tokio::time::timeout(LEASE, run(job.clone()));
            async move {
                let (lane, next) = (job.lane.clone(), next.await.unwrap_or(Next::Retry(LEASE)));
                while let Err(error) = self.finish(vec![(job.clone(), next.clone())]).await {
                    tracing::error!(queue = queue.as_str(), "cannot record a finished job: {error}");
                    tokio::time::sleep(POLL * 10).await;
                }
                lane
            }
        };
        loop {
            news.mark_unchanged();
            let counted = running.clone();
            let (mut taking, mut freed) = (pin!(self.take(queue, limits, &counted)), false);
            // The jobs in hand go on meanwhile: they may be ahead of us in the wait for a connection.
            let taken = loop {
                tokio::select! {
                    taken = &mut taking => break taken,
                    Some(lane) = tasks.next() => {
                        leave(&mut running, lane);
                        freed = true;
                    }
                }
            };
            let jobs = taken.unwrap_or_else(|error| {
                tracing::debug!(queue = queue.as_str(), "cannot take jobs: {error}");
                Vec::new()
            });
            let busy = freed || !jobs.is_empty();
            for job in jobs {
                *running.entry(job.lane.clone()).or_default() += 1;
                tasks.push(start(job));
            }
            tokio::select! {
                biased;
                Some(lane) = tasks.next() => leave(&mut running, lane),
                _ = news.changed() => {}
                () = tokio::time::sleep(if busy { Duration::ZERO } else { POLL }) => {}
            }
        }
    }

    /// Waits until this process queues a job or changes a key, or for a short while.
    pub fn news(&self) -> impl Future<Output = ()> + use<> {
        let mut news = self.work.subscribe();
        async move { drop(tokio::time::timeout(POLL * 2, news.changed()).await) }
    }

    /// How many jobs are due or running, and how many more are waiting to be tried again.
    pub async fn depth(&self, queue: Queue) -> Result<(usize, usize), Error> {
        let sql =
            "SELECT count(CASE WHEN attempts = 0 AND due_at <= ?2 THEN 1 END), count(CASE WHEN attempts > 0 THEN 1 END)
            FROM jobs WHERE queue = ?1";
        self.read(move |tx| {
            Ok(tx.one(sql, params![queue.as_str(), tx.now()], |row| (row.next(), row.next()))?.unwrap_or_default())
        })
        .await
    }

    /// The detail of a job, if there is such a job.
    pub async fn job_detail(&self, queue: Queue, name: &'static str) -> Result<Option<String>, Error> {
        self.read(move |tx| {
            tx.value("SELECT detail FROM jobs WHERE queue = ?1 AND name = ?2", params![queue.as_str(), name])
        })
        .await
    }

    /// Frees everything that was held. Only for a process that knows itself to be the database's one server.
    pub async fn release_leases(&self) -> Result<(), Error> {
        self.write(|tx| {
            tx.execute("UPDATE jobs SET leased_until = 0 WHERE leased_until > 0", params![])?;
            tx.execute("UPDATE stream_lease SET leased_until = 0", params![]).map(drop)
        })
        .await
    }
}

fn leave(running: &mut HashMap<String, usize>, lane: String) {
    running.entry(lane).and_modify(|count| *count -= 1);
    running.retain(|_, count| *count > 0);
}

/// A `due_at` of 0 goes ahead of everything else.
pub(crate) fn request(tx: &mut Tx, queue: Queue, name: &str, detail: &str, due_at: Millis) -> Result<(), Error> {
    let sql = "INSERT INTO jobs (queue, name, detail, due_at, generation) VALUES (?1, ?2, ?3, ?4, ?5)
        ON CONFLICT (queue, name) DO UPDATE SET generation = jobs.generation + 1, attempts = 0,
            detail = CASE WHEN ?3 = '' THEN jobs.detail ELSE ?3 END,
            due_at = CASE WHEN jobs.due_at < ?4 THEN jobs.due_at ELSE ?4 END";
    tx.queued = true;
    tx.execute(sql, params![queue.as_str(), name, detail, due_at, first_generation()]).map(drop)
}

/// Makes a job due now, unless it is waiting after a failure.
pub(crate) fn hasten(tx: &mut Tx, queue: Queue, name: &str) -> Result<(), Error> {
    let sql = "INSERT INTO jobs (queue, name, due_at, generation) VALUES (?1, ?2, ?3, ?4)
        ON CONFLICT (queue, name) DO UPDATE SET generation = jobs.generation + 1, due_at = ?3 WHERE jobs.attempts = 0";
    tx.queued = true;
    tx.execute(sql, params![queue.as_str(), name, tx.now(), first_generation()]).map(drop)
}

/// Adds a job unless it is there already.
pub(crate) fn ensure(tx: &mut Tx, queue: Queue, name: &str) -> Result<(), Error> {
    ensure_at(tx, queue, name, tx.now())
}

pub(crate) fn ensure_at(tx: &mut Tx, queue: Queue, name: &str, due_at: Millis) -> Result<(), Error> {
    let sql = "INSERT INTO jobs (queue, name, due_at, generation) VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING";
    tx.queued |= tx.execute(sql, params![queue.as_str(), name, due_at, first_generation()])? > 0;
    Ok(())
}

/// Random, so that the run of a job that has since been removed is not taken for a run of its successor.
fn first_generation() -> i64 {
    fastrand::i64(0..1 << 48)
}

fn finish(tx: &mut Tx, job: &Job, next: &Next) -> Result<(), Error> {
    const THIS_RUN: &str = "WHERE queue = ?1 AND name = ?2 AND generation = ?3";
    let (queue, name, run) = (job.queue.as_str(), &job.name, job.generation);
    let free_at = if job.queue == Queue::Keys { tx.now() + 2000 } else { 0 };
    tx.execute("UPDATE jobs SET leased_until = ?3 WHERE queue = ?1 AND name = ?2", params![queue, name, free_at])?;
    match next {
        Next::Done => tx.execute(&format!("DELETE FROM jobs {THIS_RUN}"), params![queue, name, run]),
        Next::Retry(wait) => {
            let sql = format!("UPDATE jobs SET due_at = ?4, attempts = attempts + 1 {THIS_RUN}");
            tx.execute(&sql, params![queue, name, run, tx.now() + millis(*wait)])
        }
        Next::Repeat(wait, detail) => {
            let sql = format!("UPDATE jobs SET due_at = ?4, attempts = 0, detail = ?5 {THIS_RUN}");
            tx.execute(&sql, params![queue, name, run, tx.now() + millis(*wait), detail])
        }
        Next::Lane(lane) => {
            tx.execute("UPDATE jobs SET lane = ?3 WHERE queue = ?1 AND name = ?2", params![queue, name, lane])
        }
    }
    .map(drop)
}
