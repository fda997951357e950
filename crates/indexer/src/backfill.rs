//! Finding every repo that holds claims. One run of the job lists one page, so a restart loses no progress.

use std::time::Duration;

use selfsame_claims::CLAIM_COLLECTION;
use selfsame_net::RepoList;
use selfsame_store::{Error, Job, Limits, Millis, NOTICE, Next, Queue, Store, backoff};
use serde::{Deserialize, Serialize};

use crate::{Indexer, ReadError};

pub(crate) const LIMITS: Limits = Limits { total: 1, per_lane: 1 };
const LONGEST_WAIT: Duration = Duration::from_secs(600);
const DAY: Duration = Duration::from_secs(24 * 3600);
/// Listing waits while this many repos are queued.
const MAX_QUEUED: usize = 20_000;
/// Without the operator's word, no more repos than this are read just to see whether they hold claims.
const MAX_UNFILTERED: u64 = 5000;
/// A relay that has no list by collection answers 404, and so does a proxy in passing. So it is asked again.
const RETRIES_OF_404: usize = 4;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Progress {
    stage: Stage,
    cursor: Option<String>,
    /// When a full backfill began. The daily pass, which only looks for repos we have missed, has none.
    since: Option<Millis>,
    listed: u64,
    /// How many times in a row the relay has answered 404.
    not_found: usize,
    /// The relay cannot list by collection, and has too many repos to read them all.
    too_many: bool,
    /// Whether the repos that we hold have been queued.
    held_queued: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Stage {
    #[default]
    ByCollection,
    /// The relay cannot list by collection, so its repos are counted, and then listed again to be read.
    Counting,
    AllRepos,
    /// Not every relay lists a repo that has lost its last claim, so those we hold are read too.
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
    /// Whether the relay cannot list by collection, and has too many repos for us to read them all unasked.
    #[doc(hidden)]
    pub too_many_repos: bool,
}

impl BackfillStatus {
    pub async fn read(store: &Store) -> Result<Self, Error> {
        let detail = store.job_detail(Queue::Backfill, CLAIM_COLLECTION).await?.unwrap_or_default();
        let at: Progress = serde_json::from_str(&detail).unwrap_or_default();
        let (due, failing) = store.depth(Queue::Backfill).await?;
        let (queued, retrying) = store.depth(Queue::Repos).await?;
        Ok(Self {
            listing: due > 0 || at.since.is_some() || at.cursor.is_some() || at.not_found > 0,
            listed: at.listed,
            queued,
            retrying,
            relay_failing: failing > 0,
            too_many_repos: at.too_many,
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
        // The operator may have just changed the setting that held it up.
        if BackfillStatus::read(&self.0.store).await.is_ok_and(|status| status.too_many_repos) {
            drop(self.0.store.request(Queue::Backfill, CLAIM_COLLECTION.into(), String::new()).await);
        }
        self.0.store.work(Queue::Backfill, LIMITS, |job| self.backfill_job(job)).await;
    }

    pub(crate) async fn backfill_job(&self, job: Job) -> Next {
        self.list_page(&job.name, serde_json::from_str(&job.detail).unwrap_or_default()).await.unwrap_or_else(|error| {
            tracing::warn!(relay = %self.0.relay, "repos cannot be listed just now: {error}");
            Next::Retry(backoff(job.attempts, LONGEST_WAIT))
        })
    }

    async fn list_page(&self, collection: &str, at: Progress) -> Result<Next, ReadError> {
        if self.0.store.depth(Queue::Repos).await?.0 > MAX_QUEUED {
            return Ok(Next::Repeat(Duration::from_secs(2), at.text()));
        }
        if at.stage == Stage::Held {
            return self.queue_held(at).await;
        }
        let filter = Some(collection).filter(|_| at.stage == Stage::ByCollection);
        match self.0.net.list_repos(&self.0.relay, filter, at.cursor.as_deref()).await {
            // These mean "no such method". Any other refusal may pass, and is no reason to read every repo there is.
            Err(selfsame_net::Error::Xrpc { status: status @ (400 | 401 | 404 | 405 | 501), .. })
                if status == 404 && at.not_found < RETRIES_OF_404 || filter.is_some() && at.cursor.is_none() =>
            {
                Ok(self.without_list(collection, at, status))
            }
            page => self.take_page(collection, Progress { not_found: 0, ..at }, page?).await,
        }
    }

    fn without_list(&self, collection: &str, at: Progress, status: u16) -> Next {
        if status == 404 && at.not_found < RETRIES_OF_404 {
            return Next::Repeat(backoff(at.not_found, DAY) / 2, Progress { not_found: at.not_found + 1, ..at }.text());
        }
        // One pass over all repos serves both collections.
        if collection != CLAIM_COLLECTION {
            return Next::Repeat(DAY, Progress::default().text());
        }
        tracing::warn!(
            target: NOTICE,
            relay = %self.0.relay,
            "the relay cannot list repos by collection (it answers {status}), so all that it has are listed instead"
        );
        let stage = if self.0.settings.read_all_repos { Stage::AllRepos } else { Stage::Counting };
        Progress { stage, not_found: 0, ..at }.now()
    }

    async fn take_page(&self, collection: &str, mut at: Progress, page: RepoList) -> Result<Next, ReadError> {
        let active = page.repos.into_iter().filter(|repo| repo.active != Some(false));
        let dids: Vec<String> = active.map(|repo| repo.did.into()).collect();
        at.listed = dids.len() as u64 + if at.cursor.is_some() { at.listed } else { 0 };
        at.cursor = page.cursor;
        if at.stage != Stage::ByCollection && at.listed > MAX_UNFILTERED && !self.0.settings.read_all_repos {
            tracing::error!(
                relay = %self.0.relay,
                "the relay has over {MAX_UNFILTERED} repos, so they are not read; name a relay that lists by \
                collection with --relay-url, or allow it with --read-all-repos"
            );
            return Ok(Progress { too_many: true, cursor: None, listed: 0, ..at }.after_listing(collection));
        }
        if at.stage == Stage::Counting {
            let stage = if at.cursor.is_some() { Stage::Counting } else { Stage::AllRepos };
            return Ok(Progress { stage, ..at }.now());
        }
        at.too_many = false;
        self.0.store.read_listed(dids, at.since.is_none()).await?;
        if at.cursor.is_some() {
            return Ok(at.now());
        }
        tracing::info!(collection, repos = at.listed, "finished listing repos");
        Ok(at.after_listing(collection))
    }

    async fn queue_held(&self, mut at: Progress) -> Result<Next, ReadError> {
        at.cursor = self.0.store.read_held(at.cursor.unwrap_or_default(), at.since.unwrap_or_default()).await?;
        at.held_queued = at.cursor.is_none();
        Ok(if at.held_queued { at.after_listing(CLAIM_COLLECTION) } else { at.now() })
    }
}

impl Progress {
    /// What follows once the relay's list has been dealt with, or given up on.
    fn after_listing(self, collection: &str) -> Next {
        if self.since.is_some() && collection == CLAIM_COLLECTION && !self.held_queued {
            Self { stage: Stage::Held, ..self }.now()
        } else if self.too_many {
            // The list by collection may only have been away for a while.
            Next::Repeat(LONGEST_WAIT, Self { stage: Stage::ByCollection, ..self }.text())
        } else {
            Next::Repeat(DAY, Self { listed: self.listed, ..Self::default() }.text())
        }
    }

    fn now(&self) -> Next {
        Next::Repeat(Duration::ZERO, self.text())
    }

    fn text(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }
}
