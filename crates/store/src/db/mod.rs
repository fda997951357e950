//! The thin layer under the SQL: parameters, rows and transactions, with no engine's types showing.

mod bulk;
mod direct;
mod param;
mod postgres;
mod row;
mod sqlite;
mod tx;

use std::path::Path;

pub use bulk::Bulk;
pub use param::{Param, ToParam, params};
pub use row::{Cell, FromCell, FromRow, Row};
pub use tx::{Access, Tx};

use crate::{clock::Millis, error::Error};

pub(crate) enum Backend {
    Sqlite(sqlite::Sqlite),
    Postgres(postgres::Postgres),
}

/// What a transaction came to.
pub(crate) struct Committed<T> {
    pub value: T,
    /// Whether it left work for the workers.
    pub has_news: bool,
}

impl Backend {
    pub(crate) async fn sqlite(path: &Path) -> Result<Self, Error> {
        sqlite::Sqlite::open(path).await.map(Self::Sqlite)
    }

    pub(crate) fn postgres(url: &str, password: Option<&str>) -> Result<Self, Error> {
        postgres::Postgres::new(url, password).map(Self::Postgres)
    }

    /// The name of the engine's folder of migrations.
    pub(crate) fn engine(&self) -> &'static str {
        match self {
            Self::Sqlite(_) => "sqlite",
            Self::Postgres(_) => "postgres",
        }
    }

    pub(crate) async fn run<T: Send + 'static>(
        &self,
        access: Access,
        now: Millis,
        work: impl Fn(&mut Tx) -> Result<T, Error> + Send + 'static,
    ) -> Result<Committed<T>, Error> {
        let work = move |connection: &mut dyn tx::Connection| {
            let mut tx = Tx::new(connection, now);
            work(&mut tx).map(|value| Committed { value, has_news: tx.has_news })
        };
        match self {
            Self::Sqlite(db) => db.run(access, work).await,
            Self::Postgres(db) => db.run(access, work).await,
        }
    }

    /// The rows for each key of a short query that somebody is waiting for. It never queues behind other work.
    pub(crate) async fn lookup<T: FromRow + Send + 'static>(&self, query: Bulk) -> Result<Vec<Vec<T>>, Error> {
        match self {
            Self::Sqlite(db) => db.lookup(query).await,
            Self::Postgres(db) => db.lookup(query).await,
        }
    }

    /// Clears overwritten data out of the engine's log, where that is in our hands.
    pub(crate) async fn scrub(&self) -> Result<(), Error> {
        match self {
            Self::Sqlite(db) => db.scrub().await,
            Self::Postgres(_) => Ok(()),
        }
    }
}
