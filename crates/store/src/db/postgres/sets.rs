//! Turning a statement for one row of parameters into a statement for any number.
//!
//! Each parameter becomes an array, and `unnest` makes a table of them, called `given`.

use std::borrow::Cow;

use tokio_postgres::types::{ToSql, Type};

use crate::{
    db::{bulk::BulkRow, param::Param},
    error::Error,
};

/// The column of a query's result that says, from 1, which row of parameters found it.
pub(super) const PLACE: &str = "given_place";

/// One parameter's values, from every row.
pub(super) enum Array<'a> {
    Ints(Vec<Option<i64>>),
    Texts(Vec<Option<Cow<'a, str>>>),
}

impl Array<'_> {
    pub(super) fn typed(&self) -> (&(dyn ToSql + Sync), Type) {
        match self {
            Self::Ints(numbers) => (numbers, Type::INT8_ARRAY),
            Self::Texts(texts) => (texts, Type::TEXT_ARRAY),
        }
    }
}

pub(super) fn arrays<'a>(rows: impl Iterator<Item = BulkRow<'a>>) -> Result<Vec<Array<'a>>, Error> {
    let mut arrays = Vec::new();
    for (place, param) in rows.flat_map(|row| row.params().enumerate()) {
        match (arrays.get_mut(place), param) {
            (None, Param::Int(number)) => arrays.push(Array::Ints(vec![number])),
            (None, Param::Text(text)) => arrays.push(Array::Texts(vec![text])),
            (Some(Array::Ints(numbers)), Param::Int(number)) => numbers.push(number),
            (Some(Array::Texts(texts)), Param::Text(text)) => texts.push(text),
            _ => return Err(Error::Database(format!("parameter {} changes its type between rows", place + 1))),
        }
    }
    Ok(arrays)
}

/// Takes a `SELECT`; an `INSERT` with no brackets inside its `VALUES`; or an `UPDATE` or `DELETE` of one table.
pub(super) fn for_all_rows(sql: &str, width: usize) -> Result<String, Error> {
    let numbered = |prefix: &str| (1..=width).map(|n| format!("{prefix}{n}")).collect::<Vec<_>>().join(", ");
    let columns = numbered("p");
    let unnest = format!("unnest({})", numbered("$"));
    let given = format!("{unnest} AS given ({columns})");
    let sql = sql.replace('?', "given.p");
    let join = |word: &str| sql.split_once("WHERE").map(|(head, test)| format!("{head}{word} {given} WHERE{test}"));
    let rewritten = match sql.split_whitespace().next() {
        // The offset keeps the planner from making one join of it, which could read a whole table.
        Some("SELECT") => Some(format!(
            "SELECT found.*, {PLACE} FROM {unnest} WITH ORDINALITY AS given ({columns}, {PLACE}) \
            CROSS JOIN LATERAL ({sql} OFFSET 0) AS found"
        )),
        Some("INSERT") => sql.split_once("VALUES (").and_then(|(head, rest)| {
            let (values, tail) = rest.split_once(')')?;
            Some(format!("{head}SELECT {values} FROM {given}{tail}"))
        }),
        Some("UPDATE") => join("FROM"),
        Some("DELETE") => join("USING"),
        _ => None,
    };
    rewritten.ok_or_else(|| Error::Database(format!("this cannot be run for many rows: {sql}")))
}

#[test]
fn each_kind_of_write_takes_its_rows_from_the_arrays() {
    let given = "unnest($1, $2) AS given (p1, p2)";
    for (one, all) in [
        (
            "INSERT INTO t (a, b) VALUES (?1, ?2) ON CONFLICT (a) DO NOTHING",
            format!("INSERT INTO t (a, b) SELECT given.p1, given.p2 FROM {given} ON CONFLICT (a) DO NOTHING"),
        ),
        ("UPDATE t SET b = ?2 WHERE a = ?1", format!("UPDATE t SET b = given.p2 FROM {given} WHERE a = given.p1")),
        ("DELETE FROM t WHERE a = ?1 + ?2", format!("DELETE FROM t USING {given} WHERE a = given.p1 + given.p2")),
    ] {
        assert_eq!(for_all_rows(one, 2).unwrap(), all);
    }
    assert!(for_all_rows("DELETE FROM t", 2).is_err());
}
