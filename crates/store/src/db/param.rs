//! The values that go into a statement. They are written `?1`, `?2` and so on.

use std::borrow::Cow;

use selfsame_net::Did;

/// A NULL keeps its type, since PostgreSQL has to be told it.
pub(crate) enum Param<'a> {
    Int(Option<i64>),
    Text(Option<Cow<'a, str>>),
}

pub(crate) trait ToParam {
    const NULL: Param<'static>;

    fn param(&self) -> Param<'_>;
}

macro_rules! params {
    ($($value:expr),* $(,)?) => { &[$($crate::db::ToParam::param(&$value)),*] };
}
pub(crate) use params;

/// A statement that is written for one row of parameters, and the rows to run it for. SQLite runs it for each in
/// turn. PostgreSQL gets them all at once, so a write must not touch a row twice.
pub(crate) struct Bulk {
    pub(super) sql: &'static str,
    width: usize,
    values: Vec<Param<'static>>,
}

impl Bulk {
    pub(crate) fn new(sql: &'static str) -> Self {
        Self { sql, width: 1, values: Vec::new() }
    }

    /// For a statement with one parameter.
    pub(crate) fn of<T: ToParam>(sql: &'static str, keys: impl IntoIterator<Item = T>) -> Self {
        let mut bulk = Self::new(sql);
        for key in keys {
            bulk.push(&[key.param()]);
        }
        bulk
    }

    pub(crate) fn push(&mut self, row: &[Param]) {
        self.width = row.len();
        self.values.extend(row.iter().map(|param| match param {
            Param::Int(number) => Param::Int(*number),
            Param::Text(text) => Param::Text(text.as_deref().map(|text| text.to_owned().into())),
        }));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub(super) fn rows(&self) -> std::slice::Chunks<'_, Param<'static>> {
        self.values.chunks(self.width)
    }
}

impl ToParam for i64 {
    const NULL: Param<'static> = Param::Int(None);

    fn param(&self) -> Param<'_> {
        Param::Int(Some(*self))
    }
}

impl ToParam for usize {
    const NULL: Param<'static> = i64::NULL;

    fn param(&self) -> Param<'_> {
        Param::Int(Some(i64::try_from(*self).unwrap_or(i64::MAX)))
    }
}

impl ToParam for bool {
    const NULL: Param<'static> = i64::NULL;

    fn param(&self) -> Param<'_> {
        Param::Int(Some((*self).into()))
    }
}

impl ToParam for str {
    const NULL: Param<'static> = Param::Text(None);

    /// Not every engine can hold a NUL in text, so none is given one.
    fn param(&self) -> Param<'_> {
        Param::Text(Some(if self.contains('\0') { self.replace('\0', "\u{fffd}").into() } else { self.into() }))
    }
}

impl ToParam for String {
    const NULL: Param<'static> = str::NULL;

    fn param(&self) -> Param<'_> {
        self.as_str().param()
    }
}

impl ToParam for Did {
    const NULL: Param<'static> = str::NULL;

    fn param(&self) -> Param<'_> {
        self.as_str().param()
    }
}

impl<T: ToParam> ToParam for Option<T> {
    const NULL: Param<'static> = T::NULL;

    fn param(&self) -> Param<'_> {
        self.as_ref().map_or(T::NULL, T::param)
    }
}

impl<T: ToParam + ?Sized> ToParam for &T {
    const NULL: Param<'static> = T::NULL;

    fn param(&self) -> Param<'_> {
        (**self).param()
    }
}
