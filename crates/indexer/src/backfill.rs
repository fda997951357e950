//! Finding every repo that holds claims. One run of the job lists one page, so a restart loses no progress.

use std::time::Duration;

use selfsame_claims::CLAIM_COLLECTION;
use selfsame_store::{Error, Job, Limits, Millis, Next, Queue, Store, backoff};
use serde::{Deserialize, Serialize};

use crate::{Indexer, ReadError};

pub(crate) const LIMITS: Limits = Limits { total: 1, per_lane: 1 };
const DAY: Duration = Duration::from_secs(24 * 3600);
/// Listing waits while this many repos are queued.
const MAX_QUEUED: usize = 20_000;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Progress {
    stage: Stage,
    cursor: Option<String>,
    /// When a full backfill began. The daily pass, which only looks for repos we have missed, has none.
    since: Option<Millis>,
    listed: u64,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Stage {
    #[default]
    ByCollection,
    /// The relay cannot list by collection.
    AllRepos,
    /// Repos that have lost their last claim are not listed, so those we hold are read too.
    Held,
}

/// How far a backfill has got.
#[derive(Debug, Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct BackfillStatus {
    /// Whether the relay's list is still being paged through.
    pub listing: bool,
    /// How many repos it has named so far.
    pub listed: u64,
    /// Repos still to be read.
    pub queued: usize,
    /// Repos that could not be read, and will be tried again.
    pub retrying: usize,
    /// Whether the relay could not be reached at the last attempt.
    pub relay_failing: bool,
}

impl BackfillStatus {
    pub async fn read(store: &Store) -> Result<Self, Error> {
        let detail = store.job_detail(Queue::Backfill, CLAIM_COLLECTION).await?.unwrap_or_default();
        let at: Progress = serde_json::from_str(&detail).unwrap_or_default();
        let ((due, failing), (queued, retrying)) =
            (store.depth(Queue::Backfill).await?, store.depth(Queue::Repos).await?);
        Ok(Self {
            listing: due > 0 || at.since.is_some() || at.cursor.is_some(),
            listed: at.listed,
            queued,
            retrying,
            relay_failing: failing > 0,
        })
    }
}

impl Indexer {
    /// Starts a full backfill, or starts it over.
    pub async fn request_backfill(&self) -> Result<(), Error> {
        tracing::info!("reading every repo that holds claims");
        metrics::counter!("selfsame_backfills_total").increment(1);
        let start = Progress { since: Some(self.0.store.now()), ..Progress::default() };
        self.0.store.request(Queue::Backfill, selfsame_linked::COLLECTION.into(), start.text()).await?;
        self.0.store.request(Queue::Backfill, CLAIM_COLLECTION.into(), start.text()).await
    }

    pub(crate) async fn run_backfills(&self) {
        self.0.store.work(Queue::Backfill, LIMITS, |job| self.backfill_job(job)).await;
    }

    pub(crate) async fn backfill_job(&self, job: Job) -> Next {
        self.list_page(&job.name, serde_json::from_str(&job.detail).unwrap_or_default()).await.unwrap_or_else(|error| {
            tracing::warn!(relay = %self.0.relay, "repos cannot be listed just now: {error}");
            Next::Retry(backoff(job.attempts, Duration::from_secs(600)))
        })
    }

    async fn list_page(&self, collection: &str, mut at: Progress) -> Result<Next, ReadError> {
        let store = &self.0.store;
        if store.depth(Queue::Repos).await?.0 > MAX_QUEUED {
            return Ok(Next::Repeat(Duration::from_secs(2), at.text()));
        }
        if at.stage == Stage::Held {
            at.cursor = store.read_held(at.cursor.unwrap_or_default(), at.since.unwrap_or_default()).await?;
        } else {
            let filter = Some(collection).filter(|_| at.stage == Stage::ByCollection);
            let page = match self.0.net.list_repos(&self.0.relay, filter, at.cursor.as_deref()).await {
                // These mean "no such method". Any other refusal may pass, and is no reason to read every repo there is.
                Err(selfsame_net::Error::Xrpc { status: 400 | 401 | 404 | 405 | 501, .. })
                    if filter.is_some() && at.cursor.is_none() =>
                {
                    // One pass over all repos serves both collections.
                    let all = Next::Repeat(Duration::ZERO, Progress { stage: Stage::AllRepos, ..at }.text());
                    return Ok(if collection == CLAIM_COLLECTION { all } else { Next::Done });
                }
                page => page?,
            };
            let dids: Vec<String> =
                page.repos.into_iter().filter(|repo| repo.active != Some(false)).map(|repo| repo.did.into()).collect();
            at.listed = dids.len() as u64 + if at.cursor.is_some() { at.listed } else { 0 };

            store.read_listed(dids, at.since.is_none()).await?;
            at.cursor = page.cursor;
        }
        Ok(match (&at.cursor, at.stage, at.since) {
            (Some(_), ..) => Next::Repeat(Duration::ZERO, at.text()),
            (None, stage, since) if stage == Stage::Held || since.is_none() || collection != CLAIM_COLLECTION => {
                tracing::info!(collection, repos = at.listed, "finished listing repos");
                Next::Repeat(DAY, Progress { listed: at.listed, ..Progress::default() }.text())
            }
            (None, ..) => Next::Repeat(Duration::ZERO, Progress { stage: Stage::Held, ..at }.text()),
        })
    }
}

impl Progress {
    fn text(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }
}
