//! The signer's own records. Unlike the index, they cannot be rebuilt from the network.
//!
//! The life of a proof, with its turns and their SQL, is in the `signer` crate. What is here is what the store's own
//! methods write or read: keys, the ledger, and each account's history.
//!
//! Whatever changes a proof or the ledger holds the index's lock, since claims carry copies of what is known of proofs.

pub(crate) mod audits;
pub(crate) mod day_keys;
pub(crate) mod history;
pub(crate) mod ledger;
pub(crate) mod mirrors;
pub(crate) mod proofs;
pub(crate) mod services;
