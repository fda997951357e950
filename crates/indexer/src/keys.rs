//! Learning trusted signers' keys, and keeping them fresh.
//!
//! Keys are learned by listing them, and never by asking for one that a claim names, since anybody can make names up.
//! A list only adds keys. Changing or withdrawing one takes a fetch by name.

use std::{collections::HashSet, time::Duration};

use selfsame_claims::KEY_COLLECTIONS;
use selfsame_net::{Actor, AtUri, Did, WithoutProof};
use selfsame_store::{Error, Job, KeyFetch, Limits, Next, Queue, backoff, millis};

use crate::{Indexer, ReadError};

pub(crate) const LIMITS: Limits = Limits { total: 16, per_lane: 16 };
/// Well inside the ten minutes for which a reader may cache a key.
const REFRESH: Duration = Duration::from_secs(300);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
const MAX_LISTED: usize = 20_000;
/// Between refreshes, one page of the newest keys is enough to find a new one.
const NEWEST: usize = 100;
/// How often a key that we do not hold is asked for on the word of an event. The list is asked for ever.
const ATTEMPTS_AT_NEW_KEY: usize = 3;

impl Indexer {
    pub(crate) async fn run_keys(&self) {
        self.0.store.work(Queue::Keys, LIMITS, |job| self.key_job(job)).await;
    }

    pub(crate) async fn key_job(&self, job: Job) -> Next {
        let Ok(uri) = job.name.parse::<AtUri>() else { return Next::Done };
        let next = match (uri.record(), uri.authority()) {
            (Some(_), _) => self.fetch_key(&uri, &job).await,
            (None, Actor::Did(signer)) => self.list_keys(signer, job.attempts).await,
            (None, _) => Ok(Next::Done),
        };
        next.unwrap_or_else(|_| Next::Retry(backoff(job.attempts, REFRESH)))
    }

    async fn list_keys(&self, signer: &Did, attempts: usize) -> Result<Next, Error> {
        let store = &self.0.store;
        if !self.trust().knows(signer.as_str()) && store.forget_signer_key(&format!("at://{signer}")).await? {
            return Ok(Next::Done);
        }
        let began_at = store.now();
        let refresh_at = store.keys_listed_at(signer).await? + millis(REFRESH);
        let is_refresh = began_at >= refresh_at;
        let limit = if is_refresh { MAX_LISTED } else { NEWEST };

        let mut listed = HashSet::new();
        let mut outcome = Ok(());
        for collection in KEY_COLLECTIONS {
            outcome = outcome.and(self.learn_keys(signer, collection, limit, &mut listed).await);
        }
        let is_whole = outcome.is_ok() && listed.len() < limit;
        if is_whole {
            store.note_key_list(signer, began_at).await?;
        }
        // So a PDS that cannot list them still brings us its revocations.
        if is_whole || is_refresh {
            store.fetch_unlisted_keys(signer, &listed).await?;
        }
        match outcome {
            Ok(()) if is_whole || is_refresh => Ok(Next::Repeat(REFRESH, String::new())),
            Ok(()) => Ok(Next::Repeat(Duration::from_millis((refresh_at - began_at).unsigned_abs()), String::new())),
            Err(ReadError::Net(error)) => Ok(retry(signer.as_str(), &error, attempts)),
            Err(_) => Ok(Next::Retry(backoff(attempts, LONGEST_WAIT))),
        }
    }

    /// Stores the new keys of one collection, and adds the at-uris of all its keys to `listed`.
    async fn learn_keys(
        &self,
        signer: &Did,
        collection: &str,
        limit: usize,
        listed: &mut HashSet<String>,
    ) -> Result<(), ReadError> {
        let mut pages = self.0.net_for_keys.record_pages(signer, collection, limit);
        while let Some(page) = pages.next().await? {
            let src = |rkey: &str| format!("at://{signer}/{collection}/{rkey}");
            let keys: Vec<_> = page.iter().map(|key| (src(&key.rkey), key.value().to_string())).collect();
            listed.extend(keys.iter().map(|(src, _)| src.clone()));
            self.0.store.add_listed_keys(keys).await?;
        }
        Ok(())
    }

    async fn fetch_key(&self, uri: &AtUri, job: &Job) -> Result<Next, Error> {
        let Some((signer, collection, rkey)) = uri.record() else { return Ok(Next::Done) };
        let store = &self.0.store;
        let src = job.name.as_str();
        store.watch_keys(signer).await?;
        if !job.detail.is_empty() && job.attempts == 0 {
            // The event may have come from a PDS that the signer has just moved to.
            drop(self.0.net_for_keys.fresh_document(signer).await);
        }
        let is_held = store.signer_key(src).await?.record.is_some();
        let otherwise = if is_held { WithoutProof::ReadWholeRepo } else { WithoutProof::GiveUp };
        let (fetch, next) = match self.0.net_for_keys.record_unless_absent(signer, collection, rkey, otherwise).await {
            Ok(Some(record)) => (KeyFetch::Found(record.to_string()), Next::Done),
            Ok(None) => (KeyFetch::Missing, Next::Done),
            Err(_) if !is_held && job.attempts >= ATTEMPTS_AT_NEW_KEY => return Ok(Next::Done),
            Err(error) => (KeyFetch::Failed, retry(src, &error, job.attempts)),
        };
        store.save_signer_key(src, fetch).await?;
        self.0.verifier.forget_key(src).await;
        Ok(next)
    }
}

fn retry(wanted: &str, error: &selfsame_net::Error, attempts: usize) -> Next {
    tracing::debug!(wanted, "keys could not be fetched: {error}");
    metrics::counter!("selfsame_key_fetch_failures_total").increment(1);
    Next::Retry(error.retry_after().unwrap_or(backoff(attempts, LONGEST_WAIT)))
}
