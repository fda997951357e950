//! Opening the database, and running transactions on it.

use std::{
    collections::HashMap,
    path::Path,
    sync::{Arc, Mutex, atomic::AtomicBool},
};

use tokio::{sync::watch, time::Instant};

use crate::{
    clock::{Clock, Millis},
    db::{Access, Backend, Tx},
    error::Error,
    model::{block::Blocks, task::Queue},
    schema,
};

/// The database. Clones share its connections.
#[derive(Clone)]
pub struct Store {
    pub(crate) backend: Arc<Backend>,
    pub(crate) local: Arc<Local>,
}

/// What a process keeps beside the database.
#[derive(Default)]
pub(crate) struct Local {
    clock: Clock,
    /// Tells workers in this process of new jobs. Those in other processes find them by polling.
    pub news: watch::Sender<()>,
    /// What this process last gave to [`Store::set_trust`].
    pub trust: watch::Sender<Option<String>>,
    /// The blocks as they were last loaded.
    pub blocks: watch::Sender<Arc<Blocks>>,
    /// Where the log of changes ends, as far as this process knows, and when it last asked the database.
    pub log_end: watch::Sender<i64>,
    pub log_polled_at: tokio::sync::Mutex<Option<Instant>>,
    /// Whether it has added to the log, and no write of the index has failed since.
    pub is_log_unbroken: AtomicBool,
    /// In each queue, the owner whose job was taken last.
    pub last_served: Mutex<HashMap<Queue, String>>,
    /// Writers of the index wait here in order, and not on a connection each.
    pub index_turn: tokio::sync::Mutex<()>,
    /// Those that can wait go through this first, so that the others are behind one of them at most.
    pub background_turn: tokio::sync::Mutex<()>,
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
        let replica = Self { backend: Arc::new(Backend::postgres(url, password)?), local: self.local.clone() };
        replica.read(schema::version).await.map(|_| replica)
    }

    /// Whether other servers may be using this database too.
    pub fn is_shared(&self) -> bool {
        matches!(*self.backend, Backend::Postgres(_))
    }

    /// The time by this store's clock.
    pub fn now(&self) -> Millis {
        self.local.clock.now()
    }

    async fn start(backend: Backend, clock: Clock) -> Result<Self, Error> {
        let engine = backend.engine();
        let store = Self { backend: Arc::new(backend), local: Arc::new(Local { clock, ..Local::default() }) };
        store.run(Access::Migration, move |tx| schema::migrate(tx, engine, schema::known_version())).await?;
        Ok(store)
    }

    /// Runs `work` for its answer. It sees only what is committed.
    #[doc(hidden)]
    pub async fn read<T: Send + 'static>(
        &self,
        work: impl Fn(&mut Tx) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.run(Access::Read, work).await
    }

    /// Runs `work` as one transaction. It may be run again if it collides with another.
    pub(crate) async fn write<T: Send + 'static>(
        &self,
        work: impl Fn(&mut Tx) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.run(Access::Write, work).await
    }

    #[doc(hidden)]
    pub async fn run<T: Send + 'static>(
        &self,
        access: Access,
        work: impl Fn(&mut Tx) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let committed = self.backend.run(access, self.now(), work).await?;
        if committed.has_news {
            self.local.news.send_replace(());
        }
        Ok(committed.value)
    }
}
