//! How the service is doing, for `/readyz`, `/metrics` and the status page.

use std::{collections::BTreeMap, time::Duration};

use moka::future::Cache;
use selfsame_indexer::{BackfillStatus, StreamState};
use selfsame_signer::internal::{Health, Outlook, Providers};
use selfsame_store::Queue;
use serde::Serialize;

use crate::{Shared, error::ApiError};

const MOST_PAUSED_NAMED: usize = 100;

/// Anybody can ask for the status, and it counts rows.
pub(crate) struct Caches {
    status: Cache<(), Status>,
}

#[derive(Clone, Serialize)]
pub(crate) struct Status {
    pub ready: bool,
    pub stream: Stream,
    pub backfill: BackfillStatus,
    pub queues: BTreeMap<&'static str, Depth>,
    pub services: BTreeMap<String, Service>,
    pub rechecks: Rechecks,
}

#[derive(Clone, Serialize)]
pub(crate) struct Rechecks {
    /// The services and domains whose checks are paused.
    pub paused: Vec<String>,
    #[serde(flatten)]
    pub outlook: Outlook,
}

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Stream {
    pub state: &'static str,
    /// The address being followed, or what went wrong.
    pub detail: Option<String>,
    /// How long ago the newest event that has been stored happened.
    pub lag_seconds: Option<f64>,
    /// How much of that is the time by which its host is behind the network.
    pub host_lag_seconds: Option<f64>,
}

#[derive(Clone, Serialize)]
pub(crate) struct Depth {
    pub due: usize,
    pub retrying: usize,
}

#[derive(Clone, Serialize)]
pub(crate) struct Service {
    pub paused: bool,
    pub due: usize,
    /// The outcomes of the latest re-checks that say something about the service.
    pub confirmed: usize,
    pub failed: usize,
}

impl Caches {
    pub(crate) fn new() -> Self {
        Self { status: Cache::builder().time_to_live(Duration::from_millis(200)).build() }
    }
}

impl Shared {
    pub(crate) async fn status(&self) -> Result<Status, ApiError> {
        self.caches.status.try_get_with((), Box::pin(self.read_status())).await.map_err(ApiError::internal)
    }

    /// How many verified claims there are.
    pub(crate) async fn index_size(&self) -> Result<usize, ApiError> {
        Ok(self.replica.verified_count().await?)
    }

    async fn read_status(&self) -> Result<Status, selfsame_store::Error> {
        let (state, detail) = match self.indexer.as_ref().map(|indexer| indexer.state()) {
            Some(StreamState::Starting) => ("starting", None),
            Some(StreamState::Following(source)) => ("following", Some(source)),
            Some(StreamState::Interrupted(why)) => ("interrupted", Some(why)),
            _ => ("standby", None),
        };
        let newest = self.store.position().await?.and_then(|position| position.time_us);
        let host_lag = self.store.host_lag().await?.usual;
        let lag_seconds = newest.map(|time| ((self.store.now() - time / 1000).max(0) + host_lag) as f64 / 1000.0);
        let host_lag_seconds = newest.map(|_| host_lag as f64 / 1000.0);
        let mut queues = BTreeMap::new();
        for queue in Queue::ALL {
            let (due, retrying) = self.store.depth(*queue).await?;
            queues.insert(queue.as_str(), Depth { due, retrying });
        }
        let rechecks = Rechecks {
            paused: Providers(&self.store).paused(MOST_PAUSED_NAMED).await?,
            outlook: Outlook::read(&self.store).await?,
        };
        Ok(Status {
            // An outage elsewhere must not take lookups out of service, so only a first attempt is waited for.
            ready: state != "starting" && self.signer.as_ref().is_none_or(|signer| signer.has_started()),
            stream: Stream { state, detail, lag_seconds, host_lag_seconds },
            backfill: BackfillStatus::read(&self.store).await?,
            queues,
            services: self.read_services().await?,
            rechecks,
        })
    }

    async fn read_services(&self) -> Result<BTreeMap<String, Service>, selfsame_store::Error> {
        let mut services = BTreeMap::new();
        for (mut service, due) in self.store.services().await? {
            let kind = service.kind.clone();
            let provider = self.catalog().get(&kind).map(|recipe| self.checker.provider_named(recipe, &kind));
            // A type can have the health of another, if one company runs both.
            if let Some(provider) = provider.filter(|provider| provider.name != kind) {
                service = self.store.service(&provider.name).await?;
            }
            let health = Health::of(&service);
            let state = Service { paused: service.paused, due, confirmed: health.confirmed(), failed: health.failed() };
            services.insert(kind, state);
        }
        Ok(services)
    }
}
