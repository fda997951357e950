//! The thin layer under the SQL: parameters, rows and transactions, with no engine's types showing.

mod address;
mod backup;
mod direct;
pub(crate) mod migrate;
mod postgres;
mod sqlite;
mod tls;

use std::{borrow::Cow, collections::HashSet, path::Path};

pub use backup::Copied;

use crate::{Error, Millis};

pub(crate) enum Backend {
    Sqlite(sqlite::Sqlite),
    Postgres(postgres::Postgres),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    /// A short read that somebody is waiting for. It never queues behind a long one.
    Lookup,
    /// The same, and usually so short that handing it to another thread would cost more than running it.
    Glance,
    /// Many reads that must all see one moment.
    Snapshot,
    Write,
    /// A write in which each statement sees all that was committed before it, so that a copy misses nothing.
    Migration,
}

impl Backend {
    pub async fn sqlite(path: &Path) -> Result<Self, Error> {
        sqlite::Sqlite::open(path).await.map(Self::Sqlite)
    }

    pub fn postgres(url: &str, password: Option<&str>) -> Result<Self, Error> {
        postgres::Postgres::new(url, password).map(Self::Postgres)
    }

    /// Also says whether `work` queued a job.
    pub async fn run<T: Send + 'static>(
        &self,
        access: Access,
        now: Millis,
        work: impl Fn(&mut Tx) -> Result<T, Error> + Send + 'static,
    ) -> Result<(T, bool), Error> {
        let work = move |connection: &mut dyn Connection| {
            let mut tx = Tx { connection, now, queued: false, mentioned: HashSet::new() };
            work(&mut tx).map(|value| (value, tx.queued))
        };
        match self {
            Self::Sqlite(db) => db.run(access, work).await,
            Self::Postgres(db) => db.run(access, work).await,
        }
    }

    /// Clears overwritten data out of the engine's log, where that is in our hands.
    pub async fn scrub(&self) -> Result<(), Error> {
        match self {
            Self::Sqlite(db) => db.scrub().await,
            Self::Postgres(_) => Ok(()),
        }
    }
}

/// What an engine provides. Parameters are written `?1`, `?2` and so on.
trait Connection {
    fn execute(&mut self, sql: &str, params: &[Param]) -> Result<u64, Error>;
    /// Inserts one row, and returns the `id` that it was given.
    fn insert(&mut self, sql: &str, params: &[Param]) -> Result<i64, Error>;
    /// Hands over each row as it arrives.
    fn each(
        &mut self,
        sql: &str,
        params: &[Param],
        take: &mut dyn FnMut(Row) -> Result<(), Error>,
    ) -> Result<(), Error>;
    fn columns(&mut self, sql: &str) -> Result<Vec<String>, Error>;
    /// Makes the ids of new rows follow those that were inserted with ids of their own.
    fn continue_ids(&mut self, table: &str) -> Result<(), Error>;
    fn script(&mut self, sql: &str) -> Result<(), Error>;
}

/// One transaction.
pub(crate) struct Tx<'a> {
    connection: &'a mut dyn Connection,
    now: Millis,
    pub queued: bool,
    mentioned: HashSet<String>,
}

impl Tx<'_> {
    /// The time at which the transaction was asked for.
    pub fn now(&self) -> Millis {
        self.now
    }

    /// Whether this is the first time that this transaction has asked about `name`.
    pub fn first_mention(&mut self, name: &str) -> bool {
        !self.mentioned.contains(name) && self.mentioned.insert(name.into())
    }

    /// Returns how many rows were changed.
    pub fn execute(&mut self, sql: &str, params: &[Param]) -> Result<u64, Error> {
        self.connection.execute(sql, params)
    }

    /// Inserts one row, and returns the `id` that it was given.
    pub fn insert(&mut self, sql: &str, params: &[Param]) -> Result<i64, Error> {
        self.connection.insert(sql, params)
    }

    pub fn all<T>(&mut self, sql: &str, params: &[Param], read: impl Fn(&mut Row) -> T) -> Result<Vec<T>, Error> {
        let mut found = Vec::new();
        self.connection.each(sql, params, &mut |mut row| {
            found.push(read(&mut row));
            Ok(())
        })?;
        Ok(found)
    }

    pub fn one<T>(&mut self, sql: &str, params: &[Param], read: impl Fn(&mut Row) -> T) -> Result<Option<T>, Error> {
        Ok(self.all(sql, params, read)?.into_iter().next())
    }

    /// The first column of the first row, or the type's default if there is none.
    pub fn value<T: FromCell + Default>(&mut self, sql: &str, params: &[Param]) -> Result<T, Error> {
        Ok(self.one(sql, params, Row::next)?.unwrap_or_default())
    }
}

pub(crate) enum Param<'a> {
    Int(Option<i64>),
    Text(Option<Cow<'a, str>>),
}

pub(crate) trait ToParam {
    fn param(&self) -> Param<'_>;
}

macro_rules! params {
    ($($value:expr),* $(,)?) => { &[$($crate::db::ToParam::param(&$value)),*] };
}
pub(crate) use params;

impl ToParam for i64 {
    fn param(&self) -> Param<'_> {
        Param::Int(Some(*self))
    }
}

impl ToParam for usize {
    fn param(&self) -> Param<'_> {
        Param::Int(Some(i64::try_from(*self).unwrap_or(i64::MAX)))
    }
}

impl ToParam for bool {
    fn param(&self) -> Param<'_> {
        Param::Int(Some((*self).into()))
    }
}

impl ToParam for Option<i64> {
    fn param(&self) -> Param<'_> {
        Param::Int(*self)
    }
}

impl ToParam for str {
    /// Not every engine can hold a NUL in text, so none is given one.
    fn param(&self) -> Param<'_> {
        Param::Text(Some(if self.contains('\0') { self.replace('\0', "\u{fffd}").into() } else { self.into() }))
    }
}

impl ToParam for String {
    fn param(&self) -> Param<'_> {
        self.as_str().param()
    }
}

impl<T: AsRef<str>> ToParam for Nullable<'_, T> {
    fn param(&self) -> Param<'_> {
        self.0.as_ref().map_or(Param::Text(None), |text| text.as_ref().param())
    }
}

impl<T: ToParam + ?Sized> ToParam for &T {
    fn param(&self) -> Param<'_> {
        (**self).param()
    }
}

/// Text that may be NULL.
pub(crate) struct Nullable<'a, T>(pub &'a Option<T>);

#[derive(serde::Serialize, serde::Deserialize)]
#[serde(untagged)]
pub(crate) enum Cell {
    Null,
    Int(i64),
    Text(String),
}

/// A row, read from left to right.
pub(crate) struct Row(std::vec::IntoIter<Cell>);

impl Row {
    pub fn next<T: FromCell>(&mut self) -> T {
        T::from_cell(self.0.next().unwrap_or(Cell::Null))
    }
}

pub(crate) trait FromCell {
    fn from_cell(cell: Cell) -> Self;
}

impl FromCell for i64 {
    fn from_cell(cell: Cell) -> Self {
        if let Cell::Int(number) = cell { number } else { 0 }
    }
}

impl FromCell for usize {
    fn from_cell(cell: Cell) -> Self {
        i64::from_cell(cell).try_into().unwrap_or_default()
    }
}

impl FromCell for bool {
    fn from_cell(cell: Cell) -> Self {
        i64::from_cell(cell) != 0
    }
}

impl FromCell for String {
    fn from_cell(cell: Cell) -> Self {
        if let Cell::Text(text) = cell { text } else { Self::new() }
    }
}

impl<T: FromCell> FromCell for Option<T> {
    fn from_cell(cell: Cell) -> Self {
        if matches!(cell, Cell::Null) { None } else { Some(T::from_cell(cell)) }
    }
}
