//! The signer's own records. Unlike the index, they cannot be rebuilt from the network.
//!
//! Whatever changes a proof or the ledger holds the index's lock, since claims carry copies of what is known of proofs.

pub(crate) mod checks;
pub(crate) mod day_keys;
pub(crate) mod history;
pub(crate) mod intake;
pub(crate) mod ledger;
pub(crate) mod mirrors;
pub(crate) mod proofs;
pub(crate) mod providers;
pub(crate) mod services;
pub(crate) mod turns;
