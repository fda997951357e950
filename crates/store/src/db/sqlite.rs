//! SQLite in WAL mode: one writing thread, and a few reading threads that never wait for it.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    path::Path,
    time::Duration,
};

use rusqlite::{
    ErrorCode, ToSql, TransactionBehavior,
    config::DbConfig,
    params_from_iter,
    types::{Assign, ValueRef},
};
use tokio::sync::oneshot;

use super::{
    direct::Direct,
    param::{Bulk, Param},
    row::{Cell, Columns, FromRow, Row},
    tx::{Access, Connection, Take, TakeKeyed, all_of_each},
};
use crate::error::Error;

/// `FULL` because a key must be on disk before it is published. `secure_delete` wipes an erased key from its page.
const WRITER: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = FAST;
    PRAGMA cache_size = -32000; PRAGMA journal_size_limit = 67108864; PRAGMA wal_autocheckpoint = 10000;";
/// No `mmap_size`: a reader unmaps the whole file after every write, and faulting it back costs more than reading.
const READER: &str = "PRAGMA query_only = ON;";
/// In KiB, for all cores together. It holds the upper levels of the trees that a lookup goes down.
const LOOKUP_CACHE: usize = 32_000;
/// Lookups that are already waiting share one transaction, and so one round of locking.
const LOOKUPS_AT_ONCE: usize = 64;

type Task = Box<dyn FnOnce(&mut rusqlite::Connection) + Send>;

pub(crate) struct Sqlite {
    writer: flume::Sender<Task>,
    readers: flume::Sender<Task>,
    lookups: flume::Sender<Task>,
    direct: Direct<rusqlite::Connection>,
}

impl Sqlite {
    pub(crate) async fn open(path: &Path) -> Result<Self, Error> {
        let path = path.to_owned();
        let readers = std::thread::available_parallelism().map_or(2, usize::from).clamp(2, 8);
        let open = move || {
            let caching = format!("{READER} PRAGMA cache_size = -{};", LOOKUP_CACHE / readers);
            let start = || {
                let writer = threads(&path, WRITER, 1, 1)?;
                let lookups = threads(&path, &caching, readers / 2, LOOKUPS_AT_ONCE)?;
                let direct = (0..readers).map(|_| connect(&path, &caching));
                let direct = Direct::new(direct.collect::<Result<_, _>>()?);
                Ok(Self { writer, lookups, direct, readers: threads(&path, READER, readers, 1)? })
            };
            start().map_err(|error| match error {
                Error::Database(why) => Error::Database(format!("cannot open {}: {why}", path.display())),
                other => other,
            })
        };
        tokio::task::spawn_blocking(open).await.map_err(|error| Error::Database(error.to_string()))?
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        access: Access,
        work: impl Fn(&mut dyn Connection) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        match access {
            Access::Read => send(&self.readers, move |connection| work(&mut &*connection)).await,
            Access::Snapshot => send(&self.readers, move |connection| work(&mut &*connection.transaction()?)).await,
            Access::Write | Access::Locked | Access::Migration => {
                send(&self.writer, move |connection| {
                    let tx = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
                    let value = work(&mut &*tx)?;
                    tx.commit()?;
                    Ok(value)
                })
                .await
            }
        }
    }

    /// One key is usually so quick that handing it to another thread would cost more than running it.
    pub(crate) async fn lookup<T: FromRow + Send + 'static>(&self, query: Bulk) -> Result<Vec<Vec<T>>, Error> {
        if query.rows().len() == 1
            && let Some(answer) = self.direct.try_run(|mut connection| all_of_each(&mut connection, &query))
        {
            // The other requests that are ready get their turn. Their replies then go out together, which wakes
            // the proxy in front less often.
            tokio::task::yield_now().await;
            return answer;
        }
        send(&self.lookups, move |connection| all_of_each(&mut &*connection, &query)).await
    }

    pub(crate) async fn scrub(&self) -> Result<(), Error> {
        send(&self.writer, |connection| Ok(connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")?)).await
    }
}

fn connect(path: &Path, setup: &str) -> Result<rusqlite::Connection, Error> {
    let connection = rusqlite::Connection::open(path)?;
    connection.busy_timeout(Duration::from_secs(15))?;
    connection.set_prepared_statement_cache_capacity(128);
    // Otherwise a statement with a parameter in its LIMIT is planned afresh each time that it runs.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    connection.execute_batch(setup)?;
    Ok(connection)
}

fn threads(path: &Path, setup: &str, count: usize, at_once: usize) -> Result<flume::Sender<Task>, Error> {
    let (sender, tasks) = flume::unbounded::<Task>();
    for _ in 0..count {
        let connection = connect(path, setup)?;
        let tasks = tasks.clone();
        std::thread::Builder::new()
            .name("sqlite".into())
            .spawn(move || serve(connection, &tasks, at_once))
            .map_err(|error| Error::Database(error.to_string()))?;
    }
    Ok(sender)
}

/// A transaction begins after its tasks were asked for, so each of them sees all that was committed before it.
fn serve(mut connection: rusqlite::Connection, tasks: &flume::Receiver<Task>, at_once: usize) {
    while let Ok(first) = tasks.recv() {
        let waiting: Vec<_> = tasks.try_iter().take(at_once - 1).collect();
        let shared = !waiting.is_empty() && Connection::execute(&mut &connection, "BEGIN", &[]).is_ok();
        for task in std::iter::once(first).chain(waiting) {
            // A panic drops the task's reply channel, which its caller sees as an error.
            drop(catch_unwind(AssertUnwindSafe(|| task(&mut connection))));
        }
        if shared {
            drop(Connection::execute(&mut &connection, "ROLLBACK", &[]));
        }
    }
}

async fn send<T: Send + 'static>(
    to: &flume::Sender<Task>,
    work: impl FnOnce(&mut rusqlite::Connection) -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let (reply, answer) = oneshot::channel();
    drop(to.send(Box::new(move |connection| drop(reply.send(work(connection))))));
    answer.await.unwrap_or_else(|_| Err(Error::abandoned()))
}

impl Connection for &rusqlite::Connection {
    fn execute(&mut self, sql: &str, params: &[Param]) -> Result<u64, Error> {
        Ok(self.prepare_cached(sql)?.execute(params_from_iter(params))? as u64)
    }

    fn execute_bulk(&mut self, statements: &[&Bulk]) -> Result<(), Error> {
        for bulk in statements {
            let mut statement = self.prepare_cached(bulk.sql)?;
            for row in bulk.rows() {
                statement.execute(params_from_iter(row))?;
            }
        }
        Ok(())
    }

    fn query(&mut self, sql: &str, params: &[Param], take: Take) -> Result<(), Error> {
        each_row(&mut *self.prepare_cached(sql)?, params, take)
    }

    fn query_bulk(&mut self, query: &Bulk, take: TakeKeyed) -> Result<(), Error> {
        // Outside a transaction, each key would lock the file afresh.
        let is_alone = query.rows().len() > 1 && self.is_autocommit();
        let _reading = is_alone.then(|| self.unchecked_transaction()).transpose()?;
        let mut statement = self.prepare_cached(query.sql)?;
        for (key, params) in query.rows().enumerate() {
            each_row(&mut statement, params, &mut |row| take(key, row))?;
        }
        Ok(())
    }

    fn columns(&mut self, table: &str) -> Result<Vec<String>, Error> {
        Ok(self.prepare(&format!("SELECT * FROM {table}"))?.column_names().map(Into::into).collect())
    }

    fn script(&mut self, sql: &str) -> Result<(), Error> {
        Ok(self.execute_batch(sql)?)
    }
}

fn each_row(statement: &mut rusqlite::Statement, params: &[Param], take: Take) -> Result<(), Error> {
    let mut found = statement.query(params_from_iter(params))?;
    while let Some(row) = found.next()? {
        take(&mut Row::new(row))?;
    }
    Ok(())
}

impl Columns for rusqlite::Row<'_> {
    fn count(&self) -> usize {
        self.as_ref().column_count()
    }

    fn name(&self, place: usize) -> Option<&str> {
        self.as_ref().column_name(place).ok()
    }

    fn cell(&self, place: usize) -> Result<Cell<'_>, Error> {
        match self.get_ref(place)? {
            ValueRef::Null => Ok(Cell::Null),
            ValueRef::Integer(number) => Ok(Cell::Int(number)),
            ValueRef::Text(text) => {
                Ok(Cell::Text(str::from_utf8(text).map_or_else(|_| String::from_utf8_lossy(text), Into::into)))
            }
            other => Err(Error::Database(format!("a column holds a {}", other.data_type()))),
        }
    }
}

impl ToSql for Param<'_> {
    fn to_sql(&self, to: Assign) -> rusqlite::Result<()> {
        let value = match self {
            Self::Int(Some(number)) => ValueRef::Integer(*number),
            Self::Text(Some(text)) => ValueRef::Text(text.as_bytes()),
            _ => ValueRef::Null,
        };
        value.to_sql(to)
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure) => Self::Full(error.to_string()),
            _ => Self::Database(error.to_string()),
        }
    }
}
