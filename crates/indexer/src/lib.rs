//! Follows the network, judges claims and keeps the index true.
//!
//! The stream keeps the index current. Whatever the stream cannot vouch for (a gap, a key, a commit that does not
//! verify) becomes a durable job that reads the source. What it loses without a sign, a slow rotation finds.

mod allowance;
mod backfill;
mod cursor;
mod events;
#[cfg(test)]
mod fairness;
mod follow;
pub mod frame;
mod ingest;
mod judge;
mod keys;
mod lag;
mod locate;
mod rejudge;
mod relay;
mod repos;
mod rotation;
mod sieve;
#[cfg(test)]
mod simulation;
mod snapshot;
mod source;
mod trimming;
mod turns;
mod workers;

use std::{sync::Arc, time::Duration};

use selfsame_claims::{Trust, Verifier};
use selfsame_net::{Net, memory::Budget};
use selfsame_proofs::{Catalog, OwnChecks};
use selfsame_store::{Error, Store, internal::SIGNER_FACT};
use tokio::sync::{Semaphore, watch};
use url::Url;

pub use backfill::BackfillStatus;
pub use follow::StreamState;
pub use repos::ReadError;
pub use source::{DEFAULT_JETSTREAMS, DEFAULT_JETSTREAMS_V2, Source};

/// The relay that lists repos for a backfill, unless the operator names another.
pub const DEFAULT_RELAY: &str = "https://relay1.us-east.bsky.network";

const DEFAULT_COMPARE_INTERVAL: Duration = Duration::from_secs(7 * 24 * 3600);
/// How many large repos are read at once.
const LARGE_READS: usize = 1;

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
    /// Which claims wait for our own check. With none, it is as the index was built.
    pub own_checks: Option<OwnChecks>,
}

/// Keeps one database's index. Clones share everything.
#[derive(Clone)]
pub struct Indexer(Arc<Inner>);

struct Inner {
    store: Store,
    net: Net,
    /// It has its own turns at a host, since a stranger's PDS can redirect reads to a signer's.
    net_for_keys: Net,
    /// Holds the trust, and a cache of keys that has to hear of changes.
    verifier: Verifier,
    relay: Url,
    settings: Settings,
    own_checks: OwnChecks,
    keys: judge::KeyCache,
    allowances: allowance::Allowances,
    memory: Budget,
    /// Reads of repos take turns at judging, on half of the cores, so that the stream has the rest.
    judging_turns: Semaphore,
    relay_turns: Semaphore,
    sieve: Arc<sieve::Sieve>,
    state: watch::Sender<StreamState>,
}

impl Indexer {
    /// If the verifier's trust is not what the index was built with, every claim is judged again.
    pub async fn new(store: Store, net: Net, verifier: Verifier, relay: Url) -> Result<Self, Error> {
        let own_checks = Some(built_in_checks(&store).await?);
        let settings = Settings { compare_interval: Some(DEFAULT_COMPARE_INTERVAL), own_checks, ..Settings::default() };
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
        let stored = store.trust().await?.and_then(|rules| OwnChecks::from_text(&rules));
        let own_checks = match settings.own_checks.clone().or(stored) {
            Some(checks) => checks,
            None => built_in_checks(&store).await?,
        };
        let trusted: Vec<_> = verifier.trust().rules().map(ToString::to_string).collect();
        store.set_trust(format!("{} {own_checks}", trusted.join(" "))).await?;
        Ok(Self(Arc::new(Inner {
            store,
            net_for_keys: net.with_own_pace(),
            net,
            verifier,
            relay,
            settings,
            own_checks,
            keys: judge::key_cache(),
            allowances: allowance::Allowances::new(),
            memory: Budget::new(LARGE_READS),
            judging_turns: Semaphore::new(workers::cores().div_ceil(2)),
            relay_turns: Semaphore::new(relay::AT_ONCE),
            sieve: sieve::Sieve::new().into(),
            state: watch::Sender::new(StreamState::Starting),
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
            self.run_rotation(),
            self.run_locations(),
            self.run_log_trimming(),
            self.run_forgetting(),
        );
    }

    fn trust(&self) -> &Trust {
        self.0.verifier.trust()
    }
}

async fn built_in_checks(store: &Store) -> Result<OwnChecks, Error> {
    Ok(OwnChecks::new(&Catalog::built_in(), store.fact(SIGNER_FACT).await?.as_deref()))
}
