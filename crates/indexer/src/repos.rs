//! Making the index agree with a repo, on the word of its PDS and of the relay.

use std::time::Duration;

use selfsame_net::{Did, Error as NetError};
use selfsame_store::{
    DEACTIVATED, DELETED, Job, Limits, Next, Queue, RepoRead, Snapshot, UNRESOLVABLE, UNSERVED, backoff,
};
use url::Position;

use crate::{Indexer, relay::RelayStatus};

/// A lane is one PDS, so a slow one can hold only a few of the places.
pub(crate) const LIMITS: Limits = Limits { total: 32, per_lane: 4 };
const LONGEST_WAIT: Duration = Duration::from_secs(6 * 3600);
/// About ten days' worth. A later event or backfill asks again.
const MAX_ATTEMPTS: usize = 50;
/// About eight minutes' worth: for a comparison, and for a PDS that denies an account which the relay says is active.
const FEW_ATTEMPTS: usize = 9;
/// How often a comparison, or the read of a repo that the relay listed, is put off when the relay does not answer.
const ATTEMPTS_WITHOUT_RELAY: usize = 5;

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

/// Why a repo is looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Read,
    /// It is read only if its revision is not the one that we last read.
    Compare,
}

impl Indexer {
    /// Makes the index agree with the repo of `did`, and says how many claims it holds.
    pub async fn read_repo(&self, did: &Did) -> Result<usize, ReadError> {
        let read = self.0.store.begin_read(did.as_str(), "").await?;
        let relay = self.relay_status(did).await.unwrap_or(RelayStatus::Unknown);
        Ok(self.read_with(did, read, &relay, Purpose::Read).await?.unwrap_or_default())
    }

    pub(crate) async fn run_repos(&self) {
        self.0.store.work(Queue::Repos, LIMITS, |job| self.read_job(job, Purpose::Read)).await;
    }

    pub(crate) async fn read_job(&self, job: Job, purpose: Purpose) -> Next {
        let Ok(did) = job.name.parse::<Did>() else { return Next::Done };
        let most_attempts = if purpose == Purpose::Compare { FEW_ATTEMPTS } else { MAX_ATTEMPTS };
        // A read that outlasts its lease is cut off, and never gets to the test below.
        if job.attempts > most_attempts {
            return Next::Done;
        }
        if let Some(lane) = self.lane(&job, &did).await.filter(|lane| *lane != job.lane) {
            return Next::Lane(lane);
        }
        let retry = |asked: Option<Duration>| Next::Retry(asked.unwrap_or(backoff(job.attempts, LONGEST_WAIT)));
        let Ok(read) = self.0.store.begin_read(did.as_str(), &job.detail).await else { return retry(None) };
        let relay = match self.relay_status(&did).await {
            Err(error)
                if (read.is_listed() || purpose == Purpose::Compare) && job.attempts < ATTEMPTS_WITHOUT_RELAY =>
            {
                return retry(error.retry_after());
            }
            status => status.unwrap_or(RelayStatus::Unknown),
        };
        let result = self.read_with(&did, read, &relay, purpose).await;
        count(purpose, &result);
        let Err(error) = result else { return Next::Done };
        tracing::debug!(%did, "a repo could not be read: {error}");
        let attempts = match &error {
            ReadError::Net(NetError::Inactive { .. }) if relay == RelayStatus::Active => FEW_ATTEMPTS,
            ReadError::Net(NetError::Inactive { .. } | NetError::Refused(_)) => 0,
            _ => most_attempts,
        };
        match error {
            _ if job.attempts >= attempts => Next::Done,
            ReadError::Overtaken => Next::Retry(Duration::ZERO),
            ReadError::Net(error) => retry(error.retry_after()),
            ReadError::Store(_) => retry(None),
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

    /// How many claims the repo holds, or `None` if it was compared and has not changed.
    async fn read_with(
        &self,
        did: &Did,
        mut read: RepoRead,
        relay: &RelayStatus,
        purpose: Purpose,
    ) -> Result<Option<usize>, ReadError> {
        if *relay == RelayStatus::Active {
            read.clear();
        } else if purpose == Purpose::Compare {
            read.ask_pds();
        }
        let known_rev = read.known_rev().filter(|_| purpose == Purpose::Compare);
        let (snapshot, result) = match self.served(did, relay, known_rev).await {
            Ok(None) => return Ok(None),
            Ok(Some(snapshot)) => {
                let count = if let Snapshot::Claims { claims, .. } = &snapshot { claims.len() } else { 0 };
                (snapshot, Ok(Some(count)))
            }
            Err(ReadError::Net(error)) => match self.status_after(did, &error, relay).await {
                Some(status) => (Snapshot::Inactive(status.into()), Err(error.into())),
                None => return Err(error.into()),
            },
            Err(error) => return Err(error),
        };
        if self.0.store.finish_read(read, snapshot).await? { result } else { Err(ReadError::Overtaken) }
    }

    async fn served(&self, did: &Did, relay: &RelayStatus, rev: Option<&str>) -> Result<Option<Snapshot>, ReadError> {
        if let RelayStatus::TakenDown(status) = relay {
            return Err(NetError::Inactive { did: did.to_string(), status: status.clone() }.into());
        }
        match self.snapshot(did, rev).await {
            // The account may have moved since its document was cached. That refusal has cleared the cache.
            Err(ReadError::Net(NetError::Inactive { .. })) => self.snapshot(did, rev).await,
            snapshot => snapshot,
        }
    }

    /// The status that a failed read shows the account to be in, if it shows any. Erasing takes both witnesses.
    async fn status_after<'a>(&self, did: &Did, error: &NetError, relay: &'a RelayStatus) -> Option<&'a str> {
        match (error, relay) {
            (_, RelayStatus::TakenDown(status)) => Some(status),
            (NetError::Inactive { status, .. }, RelayStatus::Deleted) if status == DELETED => Some(DELETED),
            (_, RelayStatus::Deleted | RelayStatus::Deactivated) => Some(DEACTIVATED),
            (NetError::Inactive { .. }, _) => Some(UNSERVED),
            (NetError::NotFound(_), _) => {
                matches!(self.0.net.pds(did).await, Err(NetError::NotFound(_))).then_some(UNRESOLVABLE)
            }
            _ => None,
        }
    }
}

fn count(purpose: Purpose, result: &Result<Option<usize>, ReadError>) {
    let outcome = match result {
        Ok(None) => "same",
        Ok(Some(_)) => "read",
        Err(ReadError::Net(NetError::Inactive { .. })) if purpose == Purpose::Compare => "inactive",
        Err(_) => "failed",
    };
    let name = if purpose == Purpose::Compare { "selfsame_comparisons_total" } else { "selfsame_repo_reads_total" };
    metrics::counter!(name, "outcome" => outcome).increment(1);
}
