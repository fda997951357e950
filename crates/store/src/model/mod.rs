//! The index's vocabulary, as plain values. Nothing here does I/O.

pub(crate) mod account;
pub(crate) mod block;
pub(crate) mod claim;
pub(crate) mod cursor;
pub(crate) mod event;
pub(crate) mod head;
pub(crate) mod name;
pub(crate) mod opinion;
pub(crate) mod proof;
pub(crate) mod quota;
pub(crate) mod room;
pub(crate) mod standing;
pub(crate) mod task;
