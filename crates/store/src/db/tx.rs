//! Transactions, and what an engine provides for them.

use super::{
    bulk::Bulk,
    param::Param,
    row::{FromRow, Row},
};
use crate::{clock::Millis, error::Error};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    /// Many reads that must all see one moment.
    Snapshot,
    /// A write that is run again if it collides with another.
    Write,
    /// A write that the row locks which it takes keep right, and that finds every row by its key.
    Locked,
    /// The same, for the index. A process makes one at a time, and it can be large.
    Index,
    /// A write in which each statement sees all that was committed before it, so that a copy misses nothing.
    Migration,
}

/// Takes each row as it arrives.
pub(super) type Take<'a> = &'a mut dyn FnMut(&mut Row) -> Result<(), Error>;
/// The same, with the place of the key that found the row.
pub(super) type TakeKeyed<'a> = &'a mut dyn FnMut(usize, &mut Row) -> Result<(), Error>;

pub(super) trait Connection {
    fn execute(&mut self, sql: &str, params: &[Param]) -> Result<u64, Error>;
    fn execute_bulk(&mut self, statements: &[&Bulk]) -> Result<(), Error>;
    fn query(&mut self, sql: &str, params: &[Param], take: Take) -> Result<(), Error>;
    fn query_bulk(&mut self, query: &Bulk, take: TakeKeyed) -> Result<(), Error>;
    fn columns(&mut self, table: &str) -> Result<Vec<String>, Error>;
    fn script(&mut self, sql: &str) -> Result<(), Error>;
}

pub struct Tx<'a> {
    connection: &'a mut dyn Connection,
    now: Millis,
    /// Set this to wake the workers once the transaction has been committed.
    pub(crate) has_news: bool,
}

impl<'a> Tx<'a> {
    pub(super) fn new(connection: &'a mut dyn Connection, now: Millis) -> Self {
        Self { connection, now, has_news: false }
    }

    /// The time at which the transaction was asked for.
    pub fn now(&self) -> Millis {
        self.now
    }

    /// Returns how many rows were changed.
    pub fn execute(&mut self, sql: &str, params: &[Param]) -> Result<u64, Error> {
        self.connection.execute(sql, params)
    }

    /// Runs statements in order, without waiting for one before sending the next.
    pub(crate) fn execute_bulk(&mut self, statements: &[&Bulk]) -> Result<(), Error> {
        let statements: Vec<_> = statements.iter().copied().filter(|bulk| !bulk.is_empty()).collect();
        self.connection.execute_bulk(&statements)
    }

    pub(crate) fn script(&mut self, sql: &str) -> Result<(), Error> {
        self.connection.script(sql)
    }

    pub(crate) fn columns(&mut self, table: &str) -> Result<Vec<String>, Error> {
        self.connection.columns(table)
    }

    /// Hands over each row as it arrives.
    pub(crate) fn stream(
        &mut self,
        sql: &str,
        params: &[Param],
        mut take: impl FnMut(&mut Row) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.connection.query(sql, params, &mut take)
    }

    pub fn all<T: FromRow>(&mut self, sql: &str, params: &[Param]) -> Result<Vec<T>, Error> {
        let mut found = Vec::new();
        self.stream(sql, params, |row| T::from_row(row).map(|value| found.push(value)))?;
        Ok(found)
    }

    pub fn one<T: FromRow>(&mut self, sql: &str, params: &[Param]) -> Result<Option<T>, Error> {
        Ok(self.all(sql, params)?.into_iter().next())
    }

    /// For a query that always gives a row.
    pub fn only<T: FromRow>(&mut self, sql: &str, params: &[Param]) -> Result<T, Error> {
        self.one(sql, params)?.ok_or_else(|| Error::Database(format!("no row was found by: {sql}")))
    }

    /// For a query that starts with `SELECT 1`.
    pub fn exists(&mut self, sql: &str, params: &[Param]) -> Result<bool, Error> {
        Ok(self.one::<i64>(sql, params)?.is_some())
    }

    /// The rows for each key, in the order of the keys.
    pub fn all_of_each<T: FromRow>(&mut self, query: &Bulk) -> Result<Vec<Vec<T>>, Error> {
        all_of_each(self.connection, query)
    }

    /// The first row for each key.
    pub fn one_of_each<T: FromRow>(&mut self, query: &Bulk) -> Result<Vec<Option<T>>, Error> {
        Ok(self.all_of_each(query)?.into_iter().map(|rows| rows.into_iter().next()).collect())
    }
}

pub(super) fn all_of_each<T: FromRow>(connection: &mut dyn Connection, query: &Bulk) -> Result<Vec<Vec<T>>, Error> {
    let mut found: Vec<_> = query.rows().map(|_| Vec::new()).collect();
    if !query.is_empty() {
        connection.query_bulk(query, &mut |key, row| T::from_row(row).map(|value| found[key].push(value)))?;
    }
    Ok(found)
}
