//! Making the index agree with a repo, on the word of its PDS and of the relay.

use std::time::Duration;

use selfsame_net::{Did, Error as NetError};
use selfsame_store::{Cause, Job, Limits, Next, Queue, ReadOutcome, RepoRead, RepoRecords, Status, backoff};

use crate::Indexer;

/// A lane is one PDS's domain, so a slow one can hold only a few of the places.
pub(crate) const LIMITS: Limits = Limits { total: 32, per_lane: 8 };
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
        let read = self.0.store.start_read(did, Cause::Changed).await?;
        let relay = self.relay_status(did).await.unwrap_or_default();
        Ok(self.read_with(did, read, relay.as_ref(), Purpose::Read).await?.unwrap_or_default())
    }

    pub(crate) async fn run_repos(&self) {
        self.0.store.work_with_strangers(Queue::Repos, LIMITS, |job| self.read_job(job, Purpose::Read)).await;
    }

    pub(crate) async fn read_job(&self, job: Job, purpose: Purpose) -> Next {
        let Ok(did) = job.name.parse::<Did>() else { return Next::Done };
        let most_attempts = if purpose == Purpose::Compare { FEW_ATTEMPTS } else { MAX_ATTEMPTS };
        // A read that outlasts its lease is cut off, and never gets to the test below.
        if job.attempts > most_attempts {
            return Next::Done;
        }
        if let Some(lane) = self.0.net.next_lane(&did, &job.lane).await {
            return Next::Lane(lane);
        }
        let retry = |asked: Option<Duration>| Next::Retry(asked.unwrap_or(backoff(job.attempts, LONGEST_WAIT)));
        let Ok(read) = self.0.store.start_read(&did, job.cause()).await else { return retry(None) };
        let needs_relay = job.cause() == Cause::MayBeActive || purpose == Purpose::Compare;
        let relay = match self.relay_status(&did).await {
            Err(error) if needs_relay && job.attempts < ATTEMPTS_WITHOUT_RELAY => return retry(error.retry_after()),
            status => status.unwrap_or_default(),
        };
        let work = self.read_with(&did, read, relay.as_ref(), purpose);
        let result = self.0.net.while_in_lane(&did, &job.lane, work).await.unwrap_or(Err(ReadError::Overtaken));
        count(purpose, &result);
        let Err(error) = result else { return Next::Done };
        tracing::debug!(%did, "a repo could not be read: {error}");
        let attempts = match &error {
            ReadError::Net(NetError::Inactive { .. }) if relay == Some(Status::Active) => FEW_ATTEMPTS,
            ReadError::Net(NetError::Inactive { .. } | NetError::Refused(_)) => 0,
            _ => most_attempts,
        };
        match error {
            _ if job.attempts >= attempts => Next::Done,
            // An account can void its own reads as fast as it likes.
            ReadError::Overtaken if job.attempts == 0 => Next::Retry(Duration::ZERO),
            ReadError::Net(error) => retry(error.retry_after()),
            ReadError::Overtaken | ReadError::Store(_) => retry(None),
        }
    }

    /// How many claims the repo holds, or `None` if it was compared and has not changed.
    async fn read_with(
        &self,
        did: &Did,
        mut read: RepoRead,
        relay: Option<&Status>,
        purpose: Purpose,
    ) -> Result<Option<usize>, ReadError> {
        if relay == Some(&Status::Active) {
            read.clear();
        } else if purpose == Purpose::Compare {
            read.ask_pds();
        }
        // If its document cannot be had, the read says so.
        drop(self.locate(did).await);
        let work = Box::pin(self.read_and_store(did, read, relay, purpose));
        if self.trust().knows(did.as_str()) { work.await } else { self.0.memory.scope(work).await }
    }

    async fn read_and_store(
        &self,
        did: &Did,
        read: RepoRead,
        relay: Option<&Status>,
        purpose: Purpose,
    ) -> Result<Option<usize>, ReadError> {
        let known_rev = read.known_rev().filter(|_| purpose == Purpose::Compare);
        let (outcome, result) = match self.served(did, relay, known_rev).await {
            Ok(None) => return Ok(None),
            Ok(Some(records)) => {
                let count = records.claims.len();
                (ReadOutcome::Served(records), Ok(Some(count)))
            }
            Err(ReadError::Net(error)) => match self.status_after(did, &error, relay).await {
                Some(status) => (ReadOutcome::NotServed(status), Err(error.into())),
                None => return Err(error.into()),
            },
            Err(error) => return Err(error),
        };
        if self.0.store.end_read(read, outcome).await? { result } else { Err(ReadError::Overtaken) }
    }

    async fn served(
        &self,
        did: &Did,
        relay: Option<&Status>,
        known_rev: Option<&str>,
    ) -> Result<Option<RepoRecords>, ReadError> {
        if let Some(word) = relay.filter(|status| status.is_takedown()).and_then(Status::word) {
            return Err(NetError::Inactive { did: did.to_string(), status: word.into() }.into());
        }
        match self.snapshot(did, known_rev).await {
            // The account may have moved since its document was cached. That refusal has cleared the cache.
            Err(ReadError::Net(NetError::Inactive { .. })) => self.snapshot(did, known_rev).await,
            records => records,
        }
    }

    /// The status that a failed read shows the account to be in, if it shows any. Erasing takes both witnesses.
    async fn status_after(&self, did: &Did, error: &NetError, relay: Option<&Status>) -> Option<Status> {
        let at_pds = match error {
            NetError::Inactive { status, .. } => Some(Status::from_word(Some(status))),
            _ => None,
        };
        match (at_pds, relay) {
            (_, Some(status)) if status.is_takedown() => Some(status.clone()),
            (Some(Status::Deleted), Some(Status::Deleted)) => Some(Status::Deleted),
            (_, Some(Status::Deleted | Status::Deactivated)) => Some(Status::Deactivated),
            (Some(_), _) => Some(Status::Unserved),
            (None, _) if matches!(error, NetError::NotFound(_)) => {
                matches!(self.0.net.pds(did).await, Err(NetError::NotFound(_))).then_some(Status::Unresolvable)
            }
            (None, _) => None,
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
