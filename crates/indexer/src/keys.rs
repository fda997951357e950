//! Fetching trusted signers' key records, and keeping them fresh.

use std::{
    collections::HashMap,
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
    time::Duration,
};

use selfsame_net::{AtUri, Did, Error as NetError, WithoutProof};
use selfsame_store::{Error, Job, KeyFetch, Limits, Millis, Next, Queue, backoff};

use crate::Indexer;

pub(crate) const LIMITS: Limits = Limits { total: 16, per_lane: 16 };
/// Well inside the ten minutes for which a reader may cache a key.
const REFRESH: Duration = Duration::from_secs(300);
/// The detail of a job that nothing but the passing of time has asked for.
const ROUTINE: &str = "routine";
const MAX_LISTED: usize = 20_000;
/// After this many, a key that we do not hold counts as missing on the word of a PDS that gives no proof.
const ATTEMPTS_AT_PROOF: usize = 3;

/// Fingerprints of all a signer's keys in one collection and minute. A signer gains a key a day, so routine
/// refreshes share one listing and fetch only what differs from it.
pub(crate) type Listings = moka::future::Cache<(Did, String, Millis), Arc<HashMap<String, u64>>>;

pub(crate) fn listings() -> Listings {
    Listings::builder().max_capacity(256).time_to_live(Duration::from_secs(60)).build()
}

impl Indexer {
    pub(crate) async fn run_keys(&self) {
        self.0.store.work(Queue::Keys, LIMITS, |job| self.key_job(job)).await;
    }

    pub(crate) async fn key_job(&self, job: Job) -> Next {
        self.refresh_key(&job).await.unwrap_or_else(|_| Next::Retry(backoff(job.attempts, REFRESH)))
    }

    async fn refresh_key(&self, job: &Job) -> Result<Next, Error> {
        let (store, src, uri) = (&self.0.store, job.name.as_str(), job.name.parse::<AtUri>().ok());
        let Some((did, collection, rkey)) = uri.as_ref().and_then(AtUri::record) else { return Ok(Next::Done) };
        let later = Next::Repeat(REFRESH.mul_f64(0.8 + fastrand::f64() / 5.0), ROUTINE.into());
        // A key that nothing uses is kept for one round, since the first claim under it is usually on its way.
        if (job.detail == ROUTINE || job.attempts > 3) && store.forget_signer_key(src).await? {
            return Ok(Next::Done);
        }
        if !job.detail.is_empty() && job.detail != ROUTINE && job.attempts == 0 {
            // The event may have come from a PDS that the signer has just moved to.
            drop(self.0.net.fresh_document(did).await);
        }
        if job.detail == ROUTINE && self.is_unchanged(src, did, collection).await? {
            return Ok(later);
        }
        let is_held = store.signer_key(src).await?.record.is_some();
        let net = &self.0.net;
        let otherwise = if is_held { WithoutProof::ReadWholeRepo } else { WithoutProof::GiveUp };
        let found = match net.record_unless_absent(did, collection, rkey, otherwise).await {
            Err(NetError::Xrpc { .. } | NetError::BadReply(_)) if !is_held && job.attempts >= ATTEMPTS_AT_PROOF => {
                net.get_record(did, collection, rkey).await.map(|found| found.map(|record| record.value))
            }
            found => found,
        };
        let (fetch, next) = match found {
            Ok(Some(record)) => (KeyFetch::Found(record.to_string()), later),
            // It may be published late. Its event will say so; this is for when that event is missed.
            Ok(None) => (KeyFetch::Missing, Next::Retry(backoff(job.attempts, REFRESH * 12))),
            Err(error) => {
                tracing::debug!(src, "a key could not be fetched: {error}");
                metrics::counter!("selfsame_key_fetch_failures_total").increment(1);
                (KeyFetch::Failed, Next::Retry(error.retry_after().unwrap_or(backoff(job.attempts, REFRESH / 5))))
            }
        };
        store.save_signer_key(src, fetch).await?;
        self.0.verifier.forget_key(src).await;
        Ok(next)
    }

    async fn is_unchanged(&self, src: &str, did: &Did, collection: &str) -> Result<bool, Error> {
        let stored = self.0.store.signer_key(src).await?;
        let Some(record) = stored.record.filter(|_| !stored.stale) else { return Ok(false) };
        let list = async {
            let records = self.0.net.list_records(did, collection, MAX_LISTED).await.unwrap_or_default();
            Arc::new(records.into_iter().map(|record| (record.uri, fingerprint(&record.value.to_string()))).collect())
        };
        Ok(self
            .0
            .listings
            .get_with((did.clone(), collection.into(), self.0.store.now() / 60_000), Box::pin(list))
            .await
            .get(src)
            == Some(&fingerprint(&record)))
    }
}

fn fingerprint(record: &str) -> u64 {
    let mut hasher = DefaultHasher::new();
    record.hash(&mut hasher);
    hasher.finish()
}
