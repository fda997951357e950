//! One connection to PostgreSQL, on the async driver.

use deadpool_postgres::{Object, Pool, PoolError};
use futures::{TryStreamExt, future::try_join_all};
use tokio_postgres::{
    RowStream, Statement,
    types::{ToSql, Type},
};

use super::sets::{self, Array};
use crate::{
    db::{
        bulk::{Bulk, BulkRow},
        param::Param,
        row::{Cell, Columns, Row},
    },
    error::Error,
};

type Values<'a> = Vec<(&'a (dyn ToSql + Sync), Type)>;

pub(super) struct Link {
    pub client: Object,
    /// Whether it is one session of the server's, so that prepared statements last.
    pub is_direct: bool,
}

/// A statement that can be sent with no more waiting.
struct Ready<'a> {
    sql: String,
    prepared: Option<Statement>,
    values: Values<'a>,
}

/// A row that a query for many keys found.
pub(super) struct Found {
    /// The place of its key.
    pub key: usize,
    pub row: tokio_postgres::Row,
}

pub(super) async fn connect(pool: &Pool) -> Result<Object, Error> {
    pool.get().await.map_err(|error| match error {
        PoolError::Backend(error) => error.into(),
        error => Error::Database(format!("no connection could be had: {error}")),
    })
}

impl Link {
    pub(super) async fn query(&self, sql: &str, params: &[Param<'_>]) -> Result<RowStream, Error> {
        self.send(self.prepare(sql.replace('?', "$"), params.iter().map(typed).collect()).await?).await
    }

    pub(super) async fn query_bulk(&self, sql: &str, keys: Vec<BulkRow<'_>>) -> Result<Vec<Found>, Error> {
        let arrays = sets::arrays(keys.into_iter())?;
        let rows: Vec<_> = self.send(self.prepare_for(sql, &arrays).await?).await?.try_collect().await?;
        let found = |row: tokio_postgres::Row| {
            let place: usize = Row::new(&row).get(sets::PLACE)?;
            Ok(Found { key: place - 1, row })
        };
        rows.into_iter().map(found).collect()
    }

    /// All are prepared first, so that nothing can change the order in which they are sent.
    pub(super) async fn execute_bulk(&self, statements: &[&Bulk]) -> Result<(), Error> {
        let arrays = statements.iter().map(|bulk| sets::arrays(bulk.rows())).collect::<Result<Vec<_>, _>>()?;
        let mut pipeline = Vec::new();
        for (bulk, arrays) in statements.iter().zip(&arrays) {
            let ready = self.prepare_for(bulk.sql, arrays).await?;
            pipeline.push(async { rows_affected(self.send(ready).await?).await });
        }
        try_join_all(pipeline).await.map(drop)
    }

    async fn prepare_for<'a>(&self, sql: &str, arrays: &'a [Array<'_>]) -> Result<Ready<'a>, Error> {
        self.prepare(sets::for_all_rows(sql, arrays.len())?, arrays.iter().map(Array::typed).collect()).await
    }

    async fn prepare<'a>(&self, sql: String, values: Values<'a>) -> Result<Ready<'a>, Error> {
        let types: Vec<_> = values.iter().map(|(_, kind)| kind.clone()).collect();
        let prepared = if self.is_direct { Some(self.client.prepare_typed_cached(&sql, &types).await?) } else { None };
        Ok(Ready { sql, prepared, values })
    }

    async fn send(&self, ready: Ready<'_>) -> Result<RowStream, Error> {
        let Some(statement) = &ready.prepared else {
            return Ok(self.client.query_typed_raw(&ready.sql, ready.values).await?);
        };
        let (values, _): (Vec<_>, Vec<_>) = ready.values.into_iter().unzip();
        Ok(self.client.query_raw(statement, values).await?)
    }
}

pub(super) async fn rows_affected(rows: RowStream) -> Result<u64, Error> {
    let mut rows = std::pin::pin!(rows);
    while rows.try_next().await?.is_some() {}
    Ok(rows.rows_affected().unwrap_or_default())
}

fn typed<'a>(param: &'a Param) -> (&'a (dyn ToSql + Sync), Type) {
    match param {
        Param::Int(number) => (number, Type::INT8),
        Param::Text(text) => (text, Type::TEXT),
    }
}

impl Columns for tokio_postgres::Row {
    fn count(&self) -> usize {
        self.len()
    }

    fn name(&self, place: usize) -> Option<&str> {
        self.columns().get(place).map(|column| column.name())
    }

    fn cell(&self, place: usize) -> Result<Cell<'_>, Error> {
        let cell = match *self.columns()[place].type_() {
            Type::INT8 => self.try_get::<_, Option<i64>>(place)?.map(Cell::Int),
            Type::INT4 => self.try_get::<_, Option<i32>>(place)?.map(|number| Cell::Int(number.into())),
            _ => self.try_get::<_, Option<&str>>(place)?.map(|text| Cell::Text(text.into())),
        };
        Ok(cell.unwrap_or(Cell::Null))
    }
}
