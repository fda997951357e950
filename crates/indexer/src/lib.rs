//! Follows the network, judges claims and keeps the index true.
//!
//! The stream keeps the index current. Whatever the stream cannot vouch for (a gap, a key, a commit that does not
//! verify) becomes a durable job that reads the source.

mod backfill;
mod cursor;
mod events;
mod follow;
pub mod frame;
mod ingest;
mod judge;
mod keys;
mod repos;
mod sieve;
#[cfg(test)]
mod simulation;
mod source;
mod workers;

use std::sync::Arc;

use selfsame_claims::{Trust, Verifier};
use selfsame_net::Net;
use selfsame_store::{Error, Store};
use tokio::sync::watch;
use url::Url;

pub use backfill::BackfillStatus;
pub use follow::StreamState;
pub use repos::ReadError;
pub use source::{DEFAULT_JETSTREAMS, Source};

/// The relay that lists repos for a backfill, unless the operator names another.
pub const DEFAULT_RELAY: &str = "https://relay1.us-east.bsky.network";

/// Keeps one database's index. Clones share everything.
#[derive(Clone)]
pub struct Indexer(Arc<Inner>);

struct Inner {
    store: Store,
    net: Net,
    /// Holds the trust, and a cache of keys that has to hear of changes.
    verifier: Verifier,
    relay: Url,
    keys: judge::KeyCache,
    listings: keys::Listings,
    sieve: Arc<sieve::Sieve>,
    state: watch::Sender<StreamState>,
}

impl Indexer {
    /// If the verifier's trust is not what the index was built with, every claim is judged again.
    pub async fn new(store: Store, net: Net, verifier: Verifier, relay: Url) -> Result<Self, Error> {
        store.set_trust(verifier.trust().rules().map(ToString::to_string).collect::<Vec<_>>().join(" ")).await?;
        let (keys, listings, state) = (judge::key_cache(), keys::listings(), watch::Sender::new(StreamState::Starting));
        Ok(Self(Arc::new(Inner {
            store,
            net,
            verifier,
            relay,
            keys,
            listings,
            sieve: sieve::Sieve::new().into(),
            state,
        })))
    }

    /// The trust that the index in `store` was last built with.
    pub async fn stored_trust(store: &Store) -> Result<Option<Trust>, Error> {
        Ok(store.trust().await?.map(|rules| rules.split(' ').filter_map(|rule| rule.parse().ok()).collect()))
    }

    /// Works through the queues for ever: keys, fresh verdicts, repo reads and backfills.
    pub async fn run_jobs(&self) {
        tokio::join!(self.run_keys(), self.run_rejudging(), self.run_repos(), self.run_backfills());
    }

    fn trust(&self) -> &Trust {
        self.0.verifier.trust()
    }
}
