//! A statement, and many rows of parameters for it.

use std::ops::Range;

use super::param::{Param, ToParam};

/// The statement is written for one row. SQLite runs it for each in turn. PostgreSQL gets them all at once, so a
/// write must not touch a row twice.
pub struct Bulk {
    pub(super) sql: &'static str,
    width: usize,
    values: Vec<Value>,
    /// The text of every value, end to end, since a batch has hundreds of thousands.
    text: String,
}

#[derive(Clone)]
enum Value {
    Int(i64),
    NoInt,
    Text(Range<u32>),
    NoText,
}

/// One row of a [`Bulk`].
#[derive(Clone, Copy)]
pub(super) struct BulkRow<'a> {
    values: &'a [Value],
    text: &'a str,
}

impl Bulk {
    pub(crate) fn new(sql: &'static str) -> Self {
        Self { sql, width: 1, values: Vec::new(), text: String::new() }
    }

    /// For a statement with one parameter.
    pub fn of<T: ToParam>(sql: &'static str, keys: impl IntoIterator<Item = T>) -> Self {
        let mut bulk = Self::new(sql);
        for key in keys {
            bulk.push(&[key.param()]);
        }
        bulk
    }

    pub(crate) fn push(&mut self, row: &[Param]) {
        self.width = row.len();
        self.text.reserve(row.iter().filter_map(Param::text).map(str::len).sum());
        self.values.extend(row.iter().map(|param| match param {
            Param::Int(number) => number.map_or(Value::NoInt, Value::Int),
            Param::Text(None) => Value::NoText,
            Param::Text(Some(text)) => {
                let start = self.text.len() as u32;
                self.text.push_str(text);
                Value::Text(start..self.text.len() as u32)
            }
        }));
    }

    /// Puts the rows in the order of their first parameter's text, so that those for one page of an index come
    /// together.
    pub(crate) fn sort(&mut self) {
        let mut rows: Vec<_> = self.rows().collect();
        rows.sort_by_key(|row| row.text_of(&row.values[0]));
        self.values = rows.iter().flat_map(|row| row.values).cloned().collect();
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub(super) fn text_size(&self) -> usize {
        self.text.len()
    }

    pub(super) fn rows(&self) -> impl ExactSizeIterator<Item = BulkRow<'_>> {
        self.values.chunks(self.width).map(|values| BulkRow { values, text: &self.text })
    }
}

impl<'a> BulkRow<'a> {
    pub(super) fn params(self) -> impl Iterator<Item = Param<'a>> {
        self.values.iter().map(move |value| match value {
            Value::Int(number) => Param::Int(Some(*number)),
            Value::NoInt => Param::Int(None),
            Value::Text(_) | Value::NoText => Param::Text(self.text_of(value).map(Into::into)),
        })
    }

    fn text_of(self, value: &Value) -> Option<&'a str> {
        let Value::Text(range) = value else { return None };
        Some(&self.text[range.start as usize..range.end as usize])
    }
}
