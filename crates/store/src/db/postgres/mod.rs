//! PostgreSQL. No lock outlives a transaction. Behind a pooler, nor does a setting or a statement, since the next
//! transaction may be on another connection.

mod address;
mod errors;
mod link;
mod lookups;
mod session;
mod sets;
mod tls;

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    time::Duration,
};

use deadpool_postgres::{Manager, Pool, Runtime};
use tokio::sync::{OnceCell, oneshot};
use tokio_postgres::Config;

use super::{
    bulk::Bulk,
    row::{FromRow, Row},
    tx::{Access, Connection},
};
use crate::error::Error;
use address::Address;
use link::Link;
use lookups::Lookups;
use session::Session;

const CONNECTIONS: usize = 12;
const TRIES: u32 = 30;
const PATIENCE: Duration = Duration::from_secs(5);

type Task = Box<dyn FnOnce() + Send>;

pub(crate) struct Postgres {
    pool: Pool,
    address: Box<Address>,
    /// Whether each of our connections is one session of the server's.
    is_direct: OnceCell<bool>,
    lookups: OnceCell<Lookups>,
    /// Batches keep to one thread, since the allocator keeps memory back for each thread that has used much.
    index_writer: flume::Sender<Task>,
}

impl Postgres {
    /// Connects when it is first used.
    pub(crate) fn new(url: &str, password: Option<&str>) -> Result<Self, Error> {
        let mut address = Address::parse(url)?;
        let config = &mut address.config;
        if let Some(password) = password {
            config.password(password);
        }
        config.application_name("selfsame").keepalives_idle(PATIENCE * 2).tcp_user_timeout(PATIENCE * 6);
        let pool = pool(&address, &[], CONNECTIONS)?;
        let (index_writer, tasks) = flume::unbounded::<Task>();
        let write = move || {
            for task in tasks {
                drop(catch_unwind(AssertUnwindSafe(task)));
            }
        };
        std::thread::Builder::new()
            .name("index".into())
            .spawn(write)
            .map_err(|error| Error::Worker(error.to_string()))?;
        Ok(Self { pool, address: address.into(), is_direct: OnceCell::new(), lookups: OnceCell::new(), index_writer })
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        access: Access,
        work: impl Fn(&mut dyn Connection) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let mut session = Session::new(self.link().await?);
        let run = move || {
            let mut tries = 1;
            loop {
                match session.transact(access, &work) {
                    Err(Error::Contended(_)) if tries < TRIES && access != Access::Snapshot => {
                        std::thread::sleep(Duration::from_millis(fastrand::u64(0..1 << tries.min(8))));
                        tries += 1;
                    }
                    done => {
                        session.end();
                        return done;
                    }
                }
            }
        };
        if access != Access::Index {
            return tokio::task::spawn_blocking(run).await.map_err(|_| Error::abandoned())?;
        }
        let (reply, answer) = oneshot::channel();
        drop(self.index_writer.send(Box::new(move || drop(reply.send(run())))));
        answer.await.unwrap_or_else(|_| Err(Error::abandoned()))
    }

    pub(crate) async fn lookup<T: FromRow>(&self, query: Bulk) -> Result<Vec<Vec<T>>, Error> {
        if query.is_empty() {
            return Ok(Vec::new());
        }
        let lookups = self.lookups.get_or_try_init(|| Box::pin(self.start_lookups())).await?;
        let decode = |rows: Vec<_>| rows.iter().map(|row| T::from_row(&mut Row::new(row))).collect();
        lookups.ask(query).await?.into_iter().map(decode).collect()
    }

    async fn start_lookups(&self) -> Result<Lookups, Error> {
        let is_direct = self.link().await?.is_direct;
        let settings = if is_direct { session::BY_KEY.as_slice() } else { &[] };
        Ok(Lookups::start(pool(&self.address, settings, lookups::CONNECTIONS)?, is_direct))
    }

    async fn link(&self) -> Result<Link, Error> {
        let client = link::connect(&self.pool).await?;
        Ok(Link { client, is_direct: *self.is_direct.get_or_init(|| Box::pin(self.probe())).await })
    }

    /// A setting of our own that is given on connecting reaches only a session that is ours. A pooler refuses it or
    /// drops it. Waiting for a statement to go missing would not do: another process's may have the same name.
    async fn probe(&self) -> bool {
        let config = with_settings(&self.address, &["selfsame.direct=yes"]);
        let ask = async {
            let (client, connection) = config.connect(self.address.tls.clone()).await.ok()?;
            tokio::spawn(connection);
            let row = client.query_typed_one("SELECT current_setting('selfsame.direct', true)", &[]).await.ok()?;
            row.try_get::<_, Option<String>>(0).ok()?
        };
        let is_direct = !self.address.pooled && tokio::time::timeout(PATIENCE, ask).await == Ok(Some("yes".into()));
        if !is_direct {
            tracing::info!("the database is taken to be behind a pooler, so no prepared statement is kept");
        }
        is_direct
    }
}

fn pool(address: &Address, settings: &[&str], size: usize) -> Result<Pool, Error> {
    Pool::builder(Manager::new(with_settings(address, settings), address.tls.clone()))
        .max_size(size)
        .runtime(Runtime::Tokio1)
        .create_timeout(Some(PATIENCE))
        .wait_timeout(Some(PATIENCE * 2))
        .build()
        .map_err(|error| Error::Database(error.to_string()))
}

fn with_settings(address: &Address, settings: &[&str]) -> Config {
    let mut config = address.config.clone();
    for setting in settings {
        config.options(format!("{} -c {setting}", config.get_options().unwrap_or_default()));
    }
    config
}
