//! Reading a whole repo from its PDS.

use std::time::Duration;

use selfsame_claims::CLAIM_COLLECTION;
use selfsame_net::{Did, Error as NetError};
use selfsame_store::{Job, Limits, MAX_CLAIMS, MAX_OPINIONS, Next, Opinions, Queue, Snapshot, UNRESOLVABLE, backoff};
use url::Position;

use crate::{Indexer, ingest::opinion, judge::text_of};

/// A lane is one PDS, so a slow one can hold only a few of the places.
pub(crate) const LIMITS: Limits = Limits { total: 32, per_lane: 4 };
/// As many of a trusted signer's LinkedClaims as can be listed well inside a job's lease.
const MAX_MIRRORS_READ: usize = 20_000;
const LONGEST_WAIT: Duration = Duration::from_secs(6 * 3600);
/// About ten days' worth. A later event or backfill asks again.
const MAX_ATTEMPTS: usize = 50;

/// Why a repo was not read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    #[error(transparent)]
    Net(#[from] NetError),
    #[error(transparent)]
    Store(#[from] selfsame_store::Error),
    #[error("the account changed while it was being read; try again")]
    Overtaken,
}

impl Indexer {
    /// Makes the index agree with the repo of `did`, and says how many claims it holds.
    pub async fn read_repo(&self, did: &Did) -> Result<usize, ReadError> {
        self.read_for(did, "").await
    }

    pub(crate) async fn run_repos(&self) {
        self.0.store.work(Queue::Repos, LIMITS, |job| self.repo_job(job)).await;
    }

    pub(crate) async fn repo_job(&self, job: Job) -> Next {
        let Ok(did) = job.name.parse::<Did>() else { return Next::Done };
        if let Some(lane) = self.lane(&job, &did).await.filter(|lane| *lane != job.lane) {
            return Next::Lane(lane);
        }
        let result = self.read_for(&did, &job.detail).await;
        metrics::counter!("selfsame_repo_reads_total", "outcome" => if result.is_ok() { "read" } else { "failed" })
            .increment(1);
        match result {
            Ok(_) | Err(ReadError::Net(NetError::Inactive { .. } | NetError::Refused(_))) => Next::Done,
            Err(_) if job.attempts >= MAX_ATTEMPTS => Next::Done,
            Err(ReadError::Overtaken) => Next::Retry(Duration::ZERO),
            Err(error) => {
                tracing::debug!(%did, "a repo could not be read: {error}");
                let asked = if let ReadError::Net(error) = &error { error.retry_after() } else { None };
                Next::Retry(asked.unwrap_or(backoff(job.attempts, LONGEST_WAIT)))
            }
        }
    }

    /// Finding the PDS of a `did:web` already means waiting for a stranger's host, so those share a lane for it.
    async fn lane(&self, job: &Job, did: &Did) -> Option<String> {
        if job.lane.is_empty() && did.as_str().starts_with("did:web:") {
            return Some("did:web".into());
        }
        let pds = self.0.net.pds(did).await.ok()?;
        Some(pds[Position::BeforeHost..Position::AfterPort].chars().take(260).collect())
    }

    async fn read_for(&self, did: &Did, detail: &str) -> Result<usize, ReadError> {
        let read = self.0.store.begin_read(did.as_str(), detail).await?;
        let mut snapshot = self.snapshot(did).await;
        // The account may have moved since its document was cached. That refusal has cleared the cache.
        if matches!(snapshot, Err(ReadError::Net(NetError::Inactive { .. }))) {
            snapshot = self.snapshot(did).await;
        }
        let (snapshot, result) = match snapshot {
            Ok((snapshot, count)) => (snapshot, Ok(count)),
            Err(ReadError::Net(error)) => match &error {
                NetError::Inactive { status, .. } => (Snapshot::Inactive(status.clone()), Err(error.into())),
                NetError::NotFound(_)
                    if self.0.net.pds(did).await.is_err_and(|error| matches!(error, NetError::NotFound(_))) =>
                {
                    (Snapshot::Inactive(UNRESOLVABLE.into()), Err(error.into()))
                }
                _ => return Err(error.into()),
            },
            Err(error) => return Err(error),
        };
        if self.0.store.finish_read(read, snapshot).await? { result } else { Err(ReadError::Overtaken) }
    }

    /// The revision is read first, so the records are at least as new, and any later event outranks them.
    async fn snapshot(&self, did: &Did) -> Result<(Snapshot, usize), ReadError> {
        let rev = self.0.net.latest_commit(did).await?.rev;
        let records = self.0.net.list_records(did, CLAIM_COLLECTION, MAX_CLAIMS).await?;
        let (rkeys, texts): (Vec<_>, _) =
            records.into_iter().map(|record| (record.rkey().to_owned(), (did.clone(), text_of(&record.value)))).unzip();
        let claims: Vec<_> = rkeys
            .into_iter()
            .zip(self.judge(texts).await?)
            .map(|(rkey, (record, judged))| (rkey, record, judged))
            .collect();
        let count = claims.len();
        Ok((Snapshot::Claims { rev, claims, opinions: self.opinions(did).await? }, count))
    }

    /// A list that cannot be read must not keep the repo's claims out of the index.
    async fn opinions(&self, did: &Did) -> Result<Option<Opinions>, NetError> {
        let trusted = self.trust().knows(did.as_str());
        let limit = if trusted { MAX_MIRRORS_READ } else { MAX_OPINIONS };
        let records = match self.0.net.list_records(did, selfsame_linked::COLLECTION, limit).await {
            Err(NetError::BadReply(_) | NetError::Xrpc { .. }) => return Ok(None),
            records => records?,
        };
        let keep_older = trusted && records.len() == limit;
        Ok(Some(Opinions {
            records: records.iter().map(|record| (record.rkey().into(), opinion(record.value.to_string()))).collect(),
            keep_older,
        }))
    }
}
