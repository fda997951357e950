//! All of Selfsame's SQL, behind one interface in the domain's words.
//!
//! Each method is one transaction, and runs off the async threads unless it is a single quick lookup on SQLite.
//! Times are milliseconds since 1970.

mod clock;
mod db;
mod error;
mod facts;
mod index;
mod ledger;
mod logins;
mod mirrors;
mod proofs;
mod queue;
mod vault;

use std::{path::Path, sync::Arc};

use tokio::sync::watch;

pub use clock::{Clock, Millis, millis, to_time};
pub use db::Copied;
pub use error::Error;
pub use index::*;
pub use ledger::{DayKey, KeyStatus, Revocations, Signed};
pub use mirrors::Mirrored;
pub use proofs::{Proof, ProofKey, ProofState, Revocation, Service};
pub use queue::{Job, Limits, Next, Queue, backoff};
pub use vault::Vault;

use db::{Backend, Tx};

/// The target of log lines that a person should see even from a command that otherwise logs only errors.
#[doc(hidden)]
pub const NOTICE: &str = "selfsame::notice";

/// The database. Clones share its connections.
#[derive(Clone)]
pub struct Store {
    backend: Arc<Backend>,
    clock: Clock,
    /// Tells workers in this process of new jobs. Those in other processes find them by polling.
    work: watch::Sender<()>,
    /// What this process last gave to [`set_trust`](Self::set_trust).
    trust: watch::Sender<Option<String>>,
}

impl Store {
    /// Opens or creates the SQLite database at `path`, and brings it up to date.
    pub async fn sqlite(path: &Path, clock: Clock) -> Result<Self, Error> {
        Self::start(Backend::sqlite(path).await?, clock).await
    }

    /// Opens the PostgreSQL database at `url`, and brings it up to date. Any number of processes may share it.
    pub async fn postgres(url: &str, password: Option<&str>, clock: Clock) -> Result<Self, Error> {
        Self::start(Backend::postgres(url, password)?, clock).await
    }

    /// Opens a read-only copy of this database, for lookups.
    pub async fn replica(&self, url: &str, password: Option<&str>) -> Result<Self, Error> {
        let replica = Self { backend: Arc::new(Backend::postgres(url, password)?), ..self.clone() };
        replica.read(db::migrate::version).await.map(|_| replica)
    }

    /// Whether other servers may be using this database too.
    pub fn is_shared(&self) -> bool {
        matches!(*self.backend, Backend::Postgres(_))
    }

    async fn start(backend: Backend, clock: Clock) -> Result<Self, Error> {
        let store =
            Self { backend: Arc::new(backend), clock, work: watch::Sender::new(()), trust: watch::Sender::new(None) };
        store.migrate().await?;
        Ok(store)
    }

    /// The time by this store's clock.
    pub fn now(&self) -> Millis {
        self.clock.now()
    }

    /// Runs `work` for its answer. It sees only what is committed.
    async fn read<T: Send + 'static>(
        &self,
        work: impl Fn(&mut Tx) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.backend.run(db::Access::Read, self.now(), work).await.map(|(value, _)| value)
    }

    /// Runs `work` as one transaction. It may be run again if it collides with another.
    async fn write<T: Send + 'static>(
        &self,
        work: impl Fn(&mut Tx) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (value, queued) = self.backend.run(db::Access::Write, self.now(), work).await?;
        if queued {
            self.work.send_replace(());
        }
        Ok(value)
    }
}
