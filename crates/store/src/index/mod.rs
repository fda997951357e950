//! The index: what the network says, judged. All of it but the blocks and the findings can be rebuilt by a backfill.
//!
//! Every write goes through [`batch`]: it has [`load`] fetch what the events touch, the reducer decide, and
//! [`mod@write`] store the difference. The other files turn one kind of request into events, or only read.

pub(crate) mod batch;
pub(crate) mod blocks;
pub(crate) mod by_account;
pub(crate) mod by_name;
pub(crate) mod feed;
mod forget;
pub(crate) mod held;
pub(crate) mod keys;
mod load;
pub(crate) mod log;
pub(crate) mod lookup;
pub(crate) mod opinions;
pub(crate) mod reads;
pub(crate) mod rejudge;
mod rows;
pub(crate) mod spans;
pub(crate) mod stream;
mod write;
