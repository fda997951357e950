//! The one way out of Selfsame: guarded HTTP and DNS, identity resolution, and repo reads and writes.
//!
//! Without the default `client` feature only [`syntax`] and [`json`] remain, and nothing does I/O.

#[cfg(feature = "car")]
pub mod car;
pub mod json;
pub mod syntax;

pub use syntax::{Actor, AtUri, Did, Handle, SyntaxError};

#[cfg(feature = "client")]
mod client;
#[cfg(feature = "client")]
pub use client::*;
