//! Follows the network, judges claims and keeps the index true.
//!
//! The stream keeps the index current. Whatever the stream cannot vouch for (a gap, a key, a commit that does not
//! verify) becomes a durable job that reads the source. What it loses without a sign, a slow rotation finds.

mod backfill;
mod cursor;
mod events;
mod follow;
pub mod frame;
mod ingest;
mod judge;
mod keys;
mod lag;
mod relay;
mod repos;
mod rotation;
mod sieve;
#[cfg(test)]
mod simulation;
mod snapshot;
mod source;
mod turns;
mod workers;

use std::{sync::Arc, time::Duration};

use selfsame_claims::{Trust, Verifier};
use selfsame_net::Net;
use selfsame_store::{Error, Store};
use tokio::sync::watch;
use url::Url;

pub use backfill::BackfillStatus;
pub use follow::StreamState;
pub use repos::ReadError;
pub use source::{DEFAULT_JETSTREAMS, DEFAULT_JETSTREAMS_V2, Source};

/// The relay that lists repos for a backfill, unless the operator names another.
pub const DEFAULT_RELAY: &str = "https://relay1.us-east.bsky.network";

const DEFAULT_COMPARE_INTERVAL: Duration = Duration::from_secs(7 * 24 * 3600);

/// What an operator can choose.
#[doc(hidden)]
#[derive(Debug, Clone, Default)]
pub struct Settings {
    /// How often each repo is compared with its PDS. `None` leaves that to another process.
    pub compare_interval: Option<Duration>,
    /// Whether a relay that cannot list by collection has all its repos read, however many they are.
    pub read_all_repos: bool,
    /// The relay whose takedowns count, if it is not the one that lists the repos.
    pub relay_for_takedowns: Option<Url>,
}

/// Keeps one database's index. Clones share everything.
#[derive(Clone)]
pub struct Indexer(Arc<Inner>);

struct Inner {
    store: Store,
    net: Net,
    /// Holds the trust, and a cache of keys that has to hear of changes.
    verifier: Verifier,
    relay: Url,
    settings: Settings,
    keys: judge::KeyCache,
    sieve: Arc<sieve::Sieve>,
    state: watch::Sender<StreamState>,
}

impl Indexer {
    /// If the verifier's trust is not what the index was built with, every claim is judged again.
    pub async fn new(store: Store, net: Net, verifier: Verifier, relay: Url) -> Result<Self, Error> {
        let settings = Settings { compare_interval: Some(DEFAULT_COMPARE_INTERVAL), ..Settings::default() };
        Self::with_settings(store, net, verifier, relay, settings).await
    }

    #[doc(hidden)]
    pub async fn with_settings(
        store: Store,
        net: Net,
        verifier: Verifier,
        relay: Url,
        settings: Settings,
    ) -> Result<Self, Error> {
        store.set_trust(verifier.trust().rules().map(ToString::to_string).collect::<Vec<_>>().join(" ")).await?;
        let keys = judge::key_cache();
        let state = watch::Sender::new(StreamState::Starting);
        Ok(Self(Arc::new(Inner {
            store,
            net,
            verifier,
            relay,
            settings,
            keys,
            sieve: sieve::Sieve::new().into(),
            state,
        })))
    }

    /// The trust that the index in `store` was last built with.
    pub async fn stored_trust(store: &Store) -> Result<Option<Trust>, Error> {
        Ok(store.trust().await?.map(|rules| rules.split(' ').filter_map(|rule| rule.parse().ok()).collect()))
    }

    /// Works through the queues for ever: keys, fresh verdicts, repo reads, backfills and comparisons.
    pub async fn run_jobs(&self) {
        tokio::join!(
            self.run_keys(),
            self.run_rejudging(),
            self.run_repos(),
            self.run_backfills(),
            self.run_rotation()
        );
    }

    fn trust(&self) -> &Trust {
        self.0.verifier.trust()
    }
}
