//! The values that come out of a query. They are read by name, and one of the wrong type is an error.

use std::borrow::Cow;

use selfsame_net::Did;

use crate::error::Error;

#[derive(serde::Serialize, serde::Deserialize)]
#[serde(untagged)]
pub enum Cell<'a> {
    Null,
    Int(i64),
    Text(Cow<'a, str>),
}

/// An engine's row.
pub(super) trait Columns {
    fn count(&self) -> usize;
    fn name(&self, place: usize) -> Option<&str>;
    fn cell(&self, place: usize) -> Result<Cell<'_>, Error>;
}

pub struct Row<'a> {
    columns: &'a dyn Columns,
    /// Columns are mostly read in order, so the search for a name starts after the last that was found.
    next: usize,
}

impl<'a> Row<'a> {
    pub(super) fn new(columns: &'a dyn Columns) -> Self {
        Self { columns, next: 0 }
    }

    pub fn get<T: FromCell>(&mut self, name: &str) -> Result<T, Error> {
        let mut places = (self.next..self.columns.count()).chain(0..self.next);
        let place = places.find(|place| self.columns.name(*place) == Some(name));
        let place = place.ok_or_else(|| Error::Database(format!("a query gave no column {name}")))?;
        self.next = place + 1;
        self.at(place)
    }

    pub(crate) fn cells(&self) -> Result<Vec<Cell<'a>>, Error> {
        (0..self.columns.count()).map(|place| self.columns.cell(place)).collect()
    }

    fn at<T: FromCell>(&self, place: usize) -> Result<T, Error> {
        T::from_cell(self.columns.cell(place)?).ok_or_else(|| {
            let name = self.columns.name(place).unwrap_or_default();
            Error::Database(format!("the column {name} does not hold a {}", std::any::type_name::<T>()))
        })
    }
}

pub trait FromRow: Sized {
    fn from_row(row: &mut Row) -> Result<Self, Error>;
}

/// A plain value is a row of one column.
impl<T: FromCell> FromRow for T {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        row.at(0)
    }
}

pub trait FromCell: Sized {
    /// `None` if the cell holds something else.
    fn from_cell(cell: Cell) -> Option<Self>;
}

impl FromCell for i64 {
    fn from_cell(cell: Cell) -> Option<Self> {
        if let Cell::Int(number) = cell { Some(number) } else { None }
    }
}

impl FromCell for usize {
    fn from_cell(cell: Cell) -> Option<Self> {
        i64::from_cell(cell)?.try_into().ok()
    }
}

impl FromCell for bool {
    fn from_cell(cell: Cell) -> Option<Self> {
        i64::from_cell(cell).map(|number| number != 0)
    }
}

impl FromCell for String {
    fn from_cell(cell: Cell) -> Option<Self> {
        if let Cell::Text(text) = cell { Some(text.into()) } else { None }
    }
}

impl FromCell for Did {
    fn from_cell(cell: Cell) -> Option<Self> {
        if let Cell::Text(text) = cell { text.parse().ok() } else { None }
    }
}

impl<T: FromCell> FromCell for Option<T> {
    fn from_cell(cell: Cell) -> Option<Self> {
        if matches!(cell, Cell::Null) { Some(None) } else { T::from_cell(cell).map(Some) }
    }
}
