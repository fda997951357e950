//! A job in a worker's hands.

use std::time::Duration;

use crate::model::task::{Cause, Queue};

/// How long a job is held for its worker. If that process dies, another takes the job after this.
pub(super) const LEASE: Duration = Duration::from_secs(90);

/// A job that a worker holds.
#[derive(Debug, Clone)]
pub struct Job {
    pub name: String,
    /// Jobs in one lane share a limit on how many run at once. The empty lane has none.
    pub lane: String,
    pub detail: String,
    /// How many times in a row it has failed.
    pub attempts: usize,
    /// The DID that caused it, or nothing for the server's own work.
    pub(super) owner: String,
    pub(super) queue: Queue,
    pub(super) generation: i64,
}

impl Job {
    /// Why the repo is to be read, for a job that reads one.
    #[doc(hidden)]
    pub fn cause(&self) -> Cause {
        Cause::from_detail(&self.detail)
    }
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
