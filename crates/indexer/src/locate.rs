//! Finding an account's PDS and handle, to hold them against the blocked domains.

use std::time::Duration;

use selfsame_net::{Did, Error as NetError};
use selfsame_store::{Job, Limits, Next, Queue, backoff};

use crate::{Indexer, ReadError};

pub(crate) const LIMITS: Limits = Limits { total: 4, per_lane: 4 };
const LONGEST_WAIT: Duration = Duration::from_secs(600);
/// The rotation comes back to it.
const MAX_ATTEMPTS: usize = 12;

impl Indexer {
    pub(crate) async fn run_locations(&self) {
        self.0.store.work_with_strangers(Queue::Locations, LIMITS, |job| self.location_job(job)).await;
    }

    /// Notes where the account lives now, if any domain is blocked.
    pub(crate) async fn locate(&self, did: &Did) -> Result<(), ReadError> {
        if !self.0.store.blocks().await?.has_domains() {
            return Ok(());
        }
        let hosts = match self.0.net.document(did).await {
            Err(NetError::NotFound(_)) => String::new(),
            document => document?.hosts(),
        };
        Ok(self.0.store.save_hosts(did, hosts).await?)
    }

    pub(crate) async fn location_job(&self, job: Job) -> Next {
        let Ok(did) = job.name.parse::<Did>() else { return Next::Done };
        if job.lane.is_empty() {
            // The event that asked for this may have reached another process, whose cache is not ours.
            self.0.net.forget(&did).await;
        }
        if let Some(lane) = self.0.net.next_lane(&did, &job.lane).await {
            return Next::Lane(lane);
        }
        match self.locate(&did).await {
            Err(_) if job.attempts < MAX_ATTEMPTS => Next::Retry(backoff(job.attempts, LONGEST_WAIT)),
            _ => Next::Done,
        }
    }
}
