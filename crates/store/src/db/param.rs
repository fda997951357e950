//! The values that go into a statement. They are written `?1`, `?2` and so on.

use std::borrow::Cow;

use selfsame_net::Did;

/// A NULL keeps its type, since PostgreSQL has to be told it.
pub enum Param<'a> {
    Int(Option<i64>),
    Text(Option<Cow<'a, str>>),
}

impl Param<'_> {
    pub(super) fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { text.as_deref() } else { None }
    }
}

pub trait ToParam {
    const NULL: Param<'static>;

    fn param(&self) -> Param<'_>;
}

#[doc(hidden)]
#[macro_export]
macro_rules! sql_params {
    ($($value:expr),* $(,)?) => { &[$($crate::internal::ToParam::param(&$value)),*] };
}
pub use sql_params as params;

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
