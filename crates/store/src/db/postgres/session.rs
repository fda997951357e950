//! A transaction on PostgreSQL, in the hands of a blocking thread.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    pin::pin,
};

use deadpool_postgres::Object;
use futures::TryStreamExt;
use tokio::runtime::Handle;
use tokio_postgres::SimpleQueryMessage;

use super::link::{Link, rows_affected};
use crate::{
    db::{
        bulk::Bulk,
        param::Param,
        row::Row,
        tx::{Access, Connection, Take, TakeKeyed},
    },
    error::Error,
};

/// A process that stalls inside a write is cut off after this, which frees its locks for whoever takes over.
const CUT_OFF: &str = "SET LOCAL idle_in_transaction_session_timeout = '5s';";
/// For statements that find rows by their keys. One plan suits every batch, and a table that was small when it was
/// planned must not be read whole for each key once it has grown.
pub(super) const BY_KEY: [&str; 5] = [
    "plan_cache_mode=force_generic_plan",
    "enable_seqscan=off",
    "enable_hashjoin=off",
    "enable_mergejoin=off",
    "jit=off",
];

const MUCH: usize = 1 << 20;

pub(super) struct Session {
    link: Link,
    runtime: Handle,
    has_sent_much: bool,
}

impl Session {
    pub(super) fn new(link: Link) -> Self {
        Self { link, runtime: Handle::current(), has_sent_much: false }
    }

    /// A connection keeps buffers as large as the most that it has sent, so one that has sent much is closed.
    pub(super) fn end(self) {
        if self.has_sent_much {
            drop(Object::take(self.link.client));
        }
    }

    pub(super) fn transact<T>(
        &mut self,
        access: Access,
        work: &impl Fn(&mut dyn Connection) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let begin = match access {
            Access::Read => return work(self),
            Access::Snapshot => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY".into(),
            Access::Write => format!("BEGIN ISOLATION LEVEL SERIALIZABLE; {CUT_OFF}"),
            Access::Migration => format!("BEGIN ISOLATION LEVEL READ COMMITTED; {CUT_OFF}"),
            Access::Locked | Access::Index => {
                let settings = BY_KEY.map(|setting| format!("SET LOCAL {setting};")).concat();
                format!("BEGIN ISOLATION LEVEL READ COMMITTED; {CUT_OFF} {settings}")
            }
        };
        self.script(&begin)?;
        // After a panic too, the connection must not go back to the pool inside a transaction.
        let result = catch_unwind(AssertUnwindSafe(|| work(self)));
        let result = result.unwrap_or_else(|_| Err(Error::abandoned()));
        let ended = self.script(if result.is_ok() { "COMMIT" } else { "ROLLBACK" });
        result.and_then(|value| ended.map(|()| value))
    }
}

impl Connection for Session {
    fn execute(&mut self, sql: &str, params: &[Param]) -> Result<u64, Error> {
        self.runtime.block_on(async { rows_affected(self.link.query(sql, params).await?).await })
    }

    fn execute_bulk(&mut self, statements: &[&Bulk]) -> Result<(), Error> {
        self.has_sent_much |= statements.iter().any(|bulk| bulk.text_size() > MUCH);
        self.runtime.block_on(self.link.execute_bulk(statements))
    }

    fn query(&mut self, sql: &str, params: &[Param], take: Take) -> Result<(), Error> {
        self.runtime.block_on(async {
            let mut rows = pin!(self.link.query(sql, params).await?);
            while let Some(row) = rows.try_next().await? {
                take(&mut Row::new(&row))?;
            }
            Ok(())
        })
    }

    fn query_bulk(&mut self, query: &Bulk, take: TakeKeyed) -> Result<(), Error> {
        let found = self.runtime.block_on(self.link.query_bulk(query.sql, query.rows().collect()))?;
        found.into_iter().try_for_each(|found| take(found.key, &mut Row::new(&found.row)))
    }

    fn columns(&mut self, table: &str) -> Result<Vec<String>, Error> {
        let sql = format!("SELECT * FROM {table} LIMIT 0");
        let messages = self.runtime.block_on(self.link.client.simple_query(&sql))?;
        let Some(SimpleQueryMessage::RowDescription(columns)) = messages.first() else { return Ok(Vec::new()) };
        Ok(columns.iter().map(|column| column.name().into()).collect())
    }

    fn script(&mut self, sql: &str) -> Result<(), Error> {
        Ok(self.runtime.block_on(self.link.client.batch_execute(sql))?)
    }
}
