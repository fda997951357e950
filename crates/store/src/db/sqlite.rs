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
    bulk::Bulk,
    direct::Direct,
    param::Param,
    row::{Cell, Columns, FromRow, Row},
    tx::{Access, Connection, Take, TakeKeyed, all_of_each},
};
use crate::error::Error;

/// `FULL` because a key must be on disk before it is published. `secure_delete` wipes an erased key from its page.
/// Only a new file takes the page size. Five records fill such a page, where two leave a third of a smaller one empty.
const WRITER: &str = "PRAGMA page_size = 8192; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
    PRAGMA secure_delete = FAST; PRAGMA cache_size = -40000; PRAGMA wal_autocheckpoint = 16000;
    PRAGMA journal_size_limit = 201326592;";
/// How long the writer is idle before it moves the log into the file. Until then, each read of a page searches the log.
const IDLE: Duration = Duration::from_secs(1);
/// A log of fewer changes is not worth that.
const MANY_CHANGES: u64 = 1000;
/// No `mmap_size`: a reader unmaps the whole file after every write, and faulting it back costs more than reading.
const READER: &str = "PRAGMA query_only = ON;";
/// In KiB, for all cores together. It holds the upper levels of the trees that a lookup goes down.
const LOOKUP_CACHE: usize = 32_000;
/// Lookups that are already waiting share one transaction, and so one round of locking.
const LOOKUPS_AT_ONCE: usize = 64;

type Task = Box<dyn FnOnce(&mut rusqlite::Connection) + Send>;

type Serve = fn(rusqlite::Connection, &flume::Receiver<Task>);

pub(crate) struct Sqlite {
    writer: flume::Sender<Task>,
    readers: flume::Sender<Task>,
    lookups: flume::Sender<Task>,
    direct: Direct<rusqlite::Connection, Task>,
}

impl Sqlite {
    pub(crate) async fn open(path: &Path) -> Result<Self, Error> {
        let path = path.to_owned();
        let readers = std::thread::available_parallelism().map_or(2, usize::from).clamp(2, 8);
        let open = move || {
            let caching = format!("{READER} PRAGMA cache_size = -{};", LOOKUP_CACHE / readers);
            let start = || {
                let writer = threads(&path, WRITER, 1, write)?;
                let lookups = threads(&path, &caching, readers / 2, look_up)?;
                let direct = (0..readers).map(|_| connect(&path, &caching));
                let direct = Direct::new(direct.collect::<Result<_, _>>()?);
                Ok(Self { writer, lookups, direct, readers: threads(&path, READER, readers, read)? })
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
            Access::Write | Access::Locked | Access::Index | Access::Migration => {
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
        let is_single = query.rows().len() == 1;
        let (task, answer) = task(move |connection| all_of_each(&mut &*connection, &query));
        if is_single {
            let slot = self.direct.leave(task);
            // The other requests that are ready get their turn. Their lookups then share one transaction, and their
            // replies go out together, which wakes the proxy in front less often.
            tokio::task::yield_now().await;
            for task in slot.try_run(run_together) {
                drop(self.lookups.send(task));
            }
        } else {
            drop(self.lookups.send(task));
        }
        answer.await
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

fn threads(path: &Path, setup: &str, count: usize, serve: Serve) -> Result<flume::Sender<Task>, Error> {
    let (sender, tasks) = flume::unbounded::<Task>();
    for _ in 0..count {
        let connection = connect(path, setup)?;
        let tasks = tasks.clone();
        std::thread::Builder::new()
            .name("sqlite".into())
            .spawn(move || serve(connection, &tasks))
            .map_err(|error| Error::Database(error.to_string()))?;
    }
    Ok(sender)
}

fn write(mut connection: rusqlite::Connection, tasks: &flume::Receiver<Task>) {
    let mut checkpointed_at = 0;
    loop {
        match tasks.recv_timeout(IDLE) {
            Ok(task) => run_together(&mut connection, vec![task]),
            Err(flume::RecvTimeoutError::Disconnected) => return,
            Err(flume::RecvTimeoutError::Timeout) if connection.total_changes() > checkpointed_at + MANY_CHANGES => {
                checkpointed_at = connection.total_changes();
                drop(connection.execute_batch("PRAGMA wal_checkpoint(PASSIVE)"));
            }
            Err(flume::RecvTimeoutError::Timeout) => {}
        }
    }
}

fn read(mut connection: rusqlite::Connection, tasks: &flume::Receiver<Task>) {
    for task in tasks {
        run_together(&mut connection, vec![task]);
    }
}

fn look_up(mut connection: rusqlite::Connection, tasks: &flume::Receiver<Task>) {
    for first in tasks {
        run_together(
            &mut connection,
            std::iter::once(first).chain(tasks.try_iter().take(LOOKUPS_AT_ONCE - 1)).collect(),
        );
    }
}

/// The transaction begins after its tasks were asked for, so each of them sees all that was committed before it.
fn run_together(connection: &mut rusqlite::Connection, tasks: Vec<Task>) {
    let shared = tasks.len() > 1 && Connection::execute(&mut &*connection, "BEGIN", &[]).is_ok();
    for task in tasks {
        // A panic drops the task's reply channel, which its caller sees as an error.
        drop(catch_unwind(AssertUnwindSafe(|| task(connection))));
    }
    if shared {
        drop(Connection::execute(&mut &*connection, "ROLLBACK", &[]));
    }
}

/// The task that does `work`, and what it comes to.
fn task<T: Send + 'static>(
    work: impl FnOnce(&mut rusqlite::Connection) -> Result<T, Error> + Send + 'static,
) -> (Task, impl Future<Output = Result<T, Error>>) {
    let (reply, answer) = oneshot::channel();
    let answer = async { answer.await.unwrap_or_else(|_| Err(Error::abandoned())) };
    (Box::new(move |connection| drop(reply.send(work(connection)))), answer)
}

async fn send<T: Send + 'static>(
    to: &flume::Sender<Task>,
    work: impl FnOnce(&mut rusqlite::Connection) -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let (task, answer) = task(work);
    drop(to.send(task));
    answer.await
}

impl Connection for &rusqlite::Connection {
    fn execute(&mut self, sql: &str, params: &[Param]) -> Result<u64, Error> {
        Ok(self.prepare_cached(sql)?.execute(params_from_iter(params))? as u64)
    }

    fn execute_bulk(&mut self, statements: &[&Bulk]) -> Result<(), Error> {
        for bulk in statements {
            let mut statement = self.prepare_cached(bulk.sql)?;
            for row in bulk.rows() {
                statement.execute(params_from_iter(row.params()))?;
            }
        }
        Ok(())
    }

    fn query(&mut self, sql: &str, params: &[Param], take: Take) -> Result<(), Error> {
        each_row(self.prepare_cached(sql)?.query(params_from_iter(params))?, take)
    }

    fn query_bulk(&mut self, query: &Bulk, take: TakeKeyed) -> Result<(), Error> {
        // Outside a transaction, each key would lock the file afresh.
        let is_alone = query.rows().len() > 1 && self.is_autocommit();
        let _reading = is_alone.then(|| self.unchecked_transaction()).transpose()?;
        let mut statement = self.prepare_cached(query.sql)?;
        for (key, params) in query.rows().enumerate() {
            each_row(statement.query(params_from_iter(params.params()))?, &mut |row| take(key, row))?;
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

fn each_row(mut found: rusqlite::Rows, take: Take) -> Result<(), Error> {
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
