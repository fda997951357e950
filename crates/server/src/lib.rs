//! Selfsame's XRPC routes, JSON API and pages. Handlers are thin: the work is done in the crates below.

mod actor;
mod api;
mod at_once;
mod attest;
mod blocks;
mod checks;
mod directory;
mod error;
mod handles;
mod limits;
mod listen;
mod matches;
mod oauth;
mod opinions;
mod people;
mod personas;
mod pictures;
mod questions;
mod service_auth;
mod site;
mod status;

use std::sync::Arc;

use axum::{Router, extract::DefaultBodyLimit, response::IntoResponse};
use ipnet::IpNet;
use selfsame_claims::Verifier;
use selfsame_indexer::Indexer;
use selfsame_net::{Net, memory::Budget};
use selfsame_proofs::{Catalog, Checker, OwnChecks};
use selfsame_signer::Signer;
use selfsame_store::Store;
use tokio::sync::Semaphore;
use tower::layer::layer_fn;
use tower_http::catch_panic::CatchPanicLayer;
use url::Url;

pub use actor::Actor;
pub use api::services::ServiceInfo;
pub use listen::serve;
pub use matches::{Match, Matches};
pub use oauth::OAuth;

/// What follows the signer's DID and a `#` in a service token's `aud`. Any other, or none, is taken too.
#[doc(hidden)]
pub const SERVICE_ID: &str = "selfsame";

/// A batch of 500 lookups fits, and so does a claim at its size limit.
const MAX_BODY: usize = 256 << 10;
/// How many requests that hold a large repo are answered at once, and how many that hold a great many matches.
const LARGE_REQUESTS: usize = 2;
const LARGE_BATCHES: usize = 1;
/// The same for long lists of people to find.
const LARGE_LISTS: usize = 4;
/// Every waiting reader of the feed wakes at once, and they must leave connections for other work.
const FEED_READS: usize = 2;

/// What the routes are built from. Start from [`Parts::new`] and set what differs.
#[non_exhaustive]
pub struct Parts {
    pub store: Store,
    /// Where lookups are read from.
    pub replica: Store,
    pub net: Net,
    pub verifier: Verifier,
    pub checker: Checker,
    pub public_url: Url,
    pub signer: Option<Signer>,
    pub actor: Option<Arc<Actor>>,
    /// Without it nobody can sign in to the site.
    pub oauth: Option<OAuth>,
    /// Present if this process takes part in indexing.
    pub indexer: Option<Indexer>,
    /// Requests a minute from one client; 0 is no limit.
    pub rate_limit: u32,
    /// The only peers whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<IpNet>,
    /// Renders the process's metrics in Prometheus's format.
    pub metrics: Box<dyn Fn() -> String + Send + Sync>,
}

impl Parts {
    pub fn new(store: Store, net: Net, verifier: Verifier, checker: Checker, public_url: Url) -> Self {
        let (replica, metrics) = (store.clone(), Box::new(String::new));
        Self {
            store,
            replica,
            net,
            verifier,
            checker,
            public_url,
            signer: None,
            actor: None,
            oauth: None,
            indexer: None,
            rate_limit: 0,
            trusted_proxies: Vec::new(),
            metrics,
        }
    }
}

/// The parts, and what the routes keep between requests.
struct Shared {
    parts: Parts,
    limits: limits::Limits,
    caches: status::Caches,
    checks: checks::Checks,
    memory: Budget,
    /// Batches of lookups have their own, since a stranger's PDS can keep the others waiting.
    batch_memory: Budget,
    /// So do lists, since their senders can be slow.
    list_memory: Budget,
    feed_turns: Semaphore,
    handles: handles::Resolver,
    own_checks: OwnChecks,
    personas: personas::Personas,
    pictures: pictures::Pictures,
    offers: site::Offers,
}

type App = Arc<Shared>;

impl std::ops::Deref for Shared {
    type Target = Parts;

    fn deref(&self) -> &Parts {
        &self.parts
    }
}

impl Shared {
    fn new(parts: Parts) -> App {
        let own_signer = parts.signer.as_ref().map(|signer| signer.did().as_str());
        Arc::new(Self {
            limits: limits::Limits::new(parts.rate_limit),
            caches: status::Caches::new(),
            checks: checks::Checks::new(parts.store.clone()),
            memory: Budget::new(LARGE_REQUESTS),
            batch_memory: Budget::new(LARGE_BATCHES),
            list_memory: Budget::new(LARGE_LISTS),
            feed_turns: Semaphore::new(FEED_READS),
            handles: handles::Resolver::new(&parts.net),
            own_checks: OwnChecks::new(parts.checker.catalog(), own_signer),
            personas: personas::Personas::new(),
            pictures: pictures::Pictures::new(),
            offers: site::Offers::new(),
            parts,
        })
    }

    fn catalog(&self) -> &Catalog {
        self.checker.catalog()
    }
}

/// Only `/healthz`, `/readyz` and `/metrics`, for a process that serves no people.
pub fn health_router(parts: Parts) -> Router {
    api::health::router().with_state(Shared::new(parts))
}

/// Every route.
pub fn router(parts: Parts) -> Router {
    let app = Shared::new(parts);
    let actor = app.actor.as_ref().map(|actor| actor.router()).unwrap_or_default();
    let gated = app.clone();
    let api = api::router().merge(actor).layer(layer_fn(move |route| api::Gate { app: gated.clone(), route }));
    let panicked = |_| error::ApiError::panicked().into_response();
    let guards = (CatchPanicLayer::custom(panicked), DefaultBodyLimit::max(MAX_BODY));
    api.merge(api::health::router().merge(site::router(&app)).layer(guards)).with_state(app)
}
