//! [`Net`], the handle through which every outbound request goes.

#[cfg(feature = "car")]
mod absence;
#[cfg(feature = "car")]
mod blob;
mod config;
mod dns;
mod error;
mod guard;
mod identity;
mod key;
#[cfg(feature = "lanes")]
mod lane;
mod listing;
mod login;
mod login_pause;
#[doc(hidden)]
pub mod memory;
mod pace;
mod rate_limit;
mod repo;
mod request;
mod session;
mod transport;
mod turnstile;
#[cfg(feature = "websocket")]
mod websocket;
mod xrpc;

use std::sync::Arc;

#[cfg(feature = "car")]
pub use absence::WithoutProof;
pub use config::{ConnectTo, DEFAULT_PLC_URL, NetConfig, Tap};
pub use error::Error;
pub use guard::is_public;
pub use identity::{DidDocument, Identity};
pub use key::{Curve, PublicKey};
#[cfg(feature = "lanes")]
pub use lane::registrable_domain;
pub use listing::{ListedRecord, RecordPages};
pub use login::Login;
pub use login_pause::{LoginPause, PauseKeeper};
pub use rate_limit::Quota;
pub use repo::{Head, Record, RepoList, RepoStatus};
pub use request::{Redirects, Request, Response};
pub use session::Session;
pub use transport::{Cut, HttpClient, TxtResolver};
pub use turnstile::Turnstile;
#[cfg(feature = "websocket")]
pub use websocket::{Incoming, Socket};

/// A guarded client with its caches. Clones are cheap and share them.
#[derive(Clone)]
pub struct Net(Arc<Inner>, Arc<pace::Pace>, Option<Arc<dyn Turnstile>>);

struct Inner {
    config: NetConfig,
    /// For addresses found in documents or given by users.
    guarded: Arc<dyn HttpClient>,
    /// For addresses the operator chose.
    direct: Arc<dyn HttpClient>,
    txt: Arc<dyn TxtResolver>,
    identities: identity::Caches,
}

impl Net {
    /// Builds a client. Nothing is sent until it is used.
    pub fn new(config: NetConfig) -> Result<Self, Error> {
        let dns = Arc::new(dns::Dns::new(config.dns_server));
        let (guarded, direct): (Arc<dyn HttpClient>, Arc<dyn HttpClient>) = match &config.http_client {
            Some(own) => (own.clone(), own.clone()),
            None => {
                let resolver = guard::Resolver { dns: dns.clone(), allow_loopback: config.allow_loopback };
                (Arc::new(transport::build(Some(resolver))?), Arc::new(transport::build(None)?))
            }
        };
        let txt = config.txt_resolver.clone().unwrap_or(dns);
        let pace = pace::Pace::new(config.requests_per_second);
        Ok(Self(
            Arc::new(Inner { config, guarded, direct, txt, identities: identity::Caches::new() }),
            pace.into(),
            None,
        ))
    }

    /// A client that shares everything with this one but its turns at each host, so that neither holds up the other.
    #[must_use]
    pub fn with_own_pace(&self) -> Self {
        Self(self.0.clone(), pace::Pace::new(self.0.config.requests_per_second).into(), self.2.clone())
    }

    /// The settings this client was built with.
    pub fn config(&self) -> &NetConfig {
        &self.0.config
    }

    /// The TXT records of `name`, each with its parts joined. A name that does not exist has none.
    pub async fn txt(&self, name: &str) -> Result<Vec<String>, Error> {
        let limit = self.0.config.timeout;
        let records = tokio::time::timeout(limit, self.0.txt.txt(name)).await;
        let records = records.unwrap_or_else(|_| Err(Error::timeout(name, limit)));
        self.0.config.tap.iter().for_each(|tap| tap.txt(name, records.as_ref()));
        records
    }
}
