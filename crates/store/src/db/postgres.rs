//! PostgreSQL. Writes are serializable and are tried again when they collide, so no lock outlives a transaction.
//! Nor does a setting, or behind a pooler a statement, since the next transaction may be on another connection.

use std::{pin::pin, time::Duration};

use deadpool_postgres::{Manager, Object, Pool, PoolError, Runtime};
use futures::TryStreamExt;
use tokio::{runtime::Handle, sync::OnceCell};
use tokio_postgres::{
    RowStream, SimpleQueryMessage,
    error::SqlState,
    types::{ToSql, Type},
};

use super::{Access, Cell, Connection, Param, Row, address::Address};
use crate::Error;

const CONNECTIONS: usize = 12;
const TRIES: u32 = 30;
const PATIENCE: Duration = Duration::from_secs(5);
/// A process that stalls inside a write is cut off after this, which frees its locks for whoever takes over.
const CUT_OFF: &str = "SET LOCAL idle_in_transaction_session_timeout = '5s'";

pub(crate) struct Postgres {
    pool: Pool,
    address: Box<Address>,
    /// Whether each of our connections is one session of the server's, so that prepared statements last.
    is_direct: OnceCell<bool>,
}

/// A connection in the hands of a blocking thread.
struct Session {
    client: Object,
    runtime: Handle,
    is_direct: bool,
}

impl Postgres {
    /// Connects when it is first used.
    pub fn new(url: &str, password: Option<&str>) -> Result<Self, Error> {
        let mut address = Address::parse(url)?;
        let config = &mut address.config;
        if let Some(password) = password {
            config.password(password);
        }
        config.application_name("selfsame").keepalives_idle(PATIENCE * 2).tcp_user_timeout(PATIENCE * 6);
        let pool = Pool::builder(Manager::new(config.clone(), address.tls.clone()))
            .max_size(CONNECTIONS)
            .runtime(Runtime::Tokio1)
            .create_timeout(Some(PATIENCE))
            .wait_timeout(Some(PATIENCE * 2))
            .build()
            .map_err(|error| Error::Database(error.to_string()))?;
        Ok(Self { pool, address: address.into(), is_direct: OnceCell::new() })
    }

    /// A setting of our own that is given on connecting reaches only a session that is ours. A pooler refuses it or
    /// drops it. Waiting for a statement to go missing would not do: another process's may have the same name.
    async fn probe(&self) -> bool {
        let mut config = self.address.config.clone();
        config.options(format!("{} -c selfsame.direct=yes", config.get_options().unwrap_or_default()));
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

    pub(super) async fn run<T: Send + 'static>(
        &self,
        access: Access,
        work: impl Fn(&mut dyn Connection) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let client = self.pool.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error.into(),
            error => Error::Database(format!("no connection could be had: {error}")),
        })?;
        let is_direct = *self.is_direct.get_or_init(|| Box::pin(self.probe())).await;
        let mut session = Session { client, runtime: Handle::current(), is_direct };
        let run = move || {
            let mut tries = 1;
            loop {
                match session.transact(access, &work) {
                    Err(Error::Contended(_)) if tries < TRIES && access != Access::Snapshot => {
                        std::thread::sleep(Duration::from_millis(fastrand::u64(0..1 << tries.min(8))));
                        tries += 1;
                    }
                    done => return done,
                }
            }
        };
        tokio::task::spawn_blocking(run).await.map_err(|error| Error::Database(error.to_string()))?
    }
}

impl Session {
    fn transact<T>(
        &mut self,
        access: Access,
        work: &impl Fn(&mut dyn Connection) -> Result<T, Error>,
    ) -> Result<T, Error> {
        match access {
            Access::Read | Access::Lookup | Access::Glance => return work(self),
            Access::Snapshot => self.script("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")?,
            Access::Write => self.script(&format!("BEGIN ISOLATION LEVEL SERIALIZABLE; {CUT_OFF}"))?,
            Access::Migration => self.script(&format!("BEGIN ISOLATION LEVEL READ COMMITTED; {CUT_OFF}"))?,
        }
        // After a panic too, the connection must not go back to the pool inside a transaction.
        let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(self)));
        let result = result.unwrap_or_else(|_| Err(Error::Database("the query was abandoned".into())));
        let ended = self.script(if result.is_ok() { "COMMIT" } else { "ROLLBACK" });
        result.and_then(|value| ended.map(|()| value))
    }

    async fn query(&self, sql: &str, params: &[Param<'_>]) -> Result<RowStream, Error> {
        let sql = sql.replace('?', "$");
        let types = params.iter().map(|param| if matches!(param, Param::Int(_)) { Type::INT8 } else { Type::TEXT });
        let values = params.iter().map(value);
        if !self.is_direct {
            return Ok(self.client.query_typed_raw(&sql, values.zip(types)).await?);
        }
        let statement = self.client.prepare_typed_cached(&sql, &types.collect::<Vec<_>>()).await?;
        Ok(self.client.query_raw(&statement, values).await?)
    }
}

impl Connection for Session {
    fn execute(&mut self, sql: &str, params: &[Param]) -> Result<u64, Error> {
        self.runtime.block_on(async {
            let mut rows = pin!(self.query(sql, params).await?);
            while rows.try_next().await?.is_some() {}
            Ok(rows.rows_affected().unwrap_or_default())
        })
    }

    fn insert(&mut self, sql: &str, params: &[Param]) -> Result<i64, Error> {
        let mut id = 0;
        self.each(&format!("{sql} RETURNING id"), params, &mut |mut row| {
            id = row.next();
            Ok(())
        })?;
        Ok(id)
    }

    fn each(
        &mut self,
        sql: &str,
        params: &[Param],
        take: &mut dyn FnMut(Row) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.runtime.block_on(async {
            let mut rows = pin!(self.query(sql, params).await?);
            while let Some(row) = rows.try_next().await? {
                take(Row((0..row.len()).map(|n| cell(&row, n)).collect::<Result<Vec<_>, _>>()?.into_iter()))?;
            }
            Ok(())
        })
    }

    fn columns(&mut self, sql: &str) -> Result<Vec<String>, Error> {
        let messages = self.runtime.block_on(self.client.simple_query(&format!("{sql} LIMIT 0")))?;
        let Some(SimpleQueryMessage::RowDescription(columns)) = messages.first() else { return Ok(Vec::new()) };
        Ok(columns.iter().map(|column| column.name().into()).collect())
    }

    fn continue_ids(&mut self, table: &str) -> Result<(), Error> {
        self.script(&format!("SELECT setval(pg_get_serial_sequence('{table}', 'id'), max(id)) FROM {table}"))
    }

    fn script(&mut self, sql: &str) -> Result<(), Error> {
        Ok(self.runtime.block_on(self.client.batch_execute(sql))?)
    }
}

fn value<'a>(param: &'a Param) -> &'a (dyn ToSql + Sync) {
    match param {
        Param::Int(number) => number,
        Param::Text(text) => text,
    }
}

fn cell(row: &tokio_postgres::Row, n: usize) -> Result<Cell, Error> {
    let cell = match *row.columns()[n].type_() {
        Type::INT8 => row.try_get::<_, Option<i64>>(n)?.map(Cell::Int),
        Type::INT4 => row.try_get::<_, Option<i32>>(n)?.map(|number| Cell::Int(number.into())),
        _ => row.try_get::<_, Option<String>>(n)?.map(Cell::Text),
    };
    Ok(cell.unwrap_or(Cell::Null))
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        let cause = std::error::Error::source(&error).map_or(String::new(), |cause| format!(": {cause}"));
        let words = error.as_db_error().map_or(format!("{error}{cause}"), |error| error.message().into());
        match error.code() {
            // The last three are what two processes see when they make the same row or table at once.
            Some(
                &(SqlState::T_R_SERIALIZATION_FAILURE
                | SqlState::T_R_DEADLOCK_DETECTED
                | SqlState::UNIQUE_VIOLATION
                | SqlState::DUPLICATE_TABLE
                | SqlState::DUPLICATE_OBJECT),
            ) => Self::Contended(words),
            _ if is_misconfigured(&error) => {
                Self::Address(format!("the database cannot be used: {words}; check its URL and password"))
            }
            Some(&SqlState::DISK_FULL) => Self::Full(words),
            _ => Self::Database(words),
        }
    }
}

/// Whether trying again cannot help: the login, the database's name or the certificate is wrong.
fn is_misconfigured(error: &tokio_postgres::Error) -> bool {
    let Some(refusal) = error.as_db_error() else {
        let io = std::error::Error::source(error).and_then(|cause| cause.downcast_ref::<std::io::Error>());
        return matches!(io.and_then(|io| io.get_ref()?.downcast_ref()), Some(rustls::Error::InvalidCertificate(_)));
    };
    match *refusal.code() {
        SqlState::INVALID_PASSWORD | SqlState::INVALID_AUTHORIZATION_SPECIFICATION | SqlState::INVALID_CATALOG_NAME => {
            true
        }
        // PgBouncer has one code for everything.
        SqlState::PROTOCOL_VIOLATION => {
            ["authentication failed", "no such "].iter().any(|words| refusal.message().contains(words))
        }
        _ => false,
    }
}
