//! A proof's whole life, as one state and one pure function that moves it. `docs/rechecks.md` has the same as a table.
//!
//! A check yields what was [`Seen`]. [`step`] takes that, the proof's [`Life`] and what is known of its provider, and
//! gives the new life, an [`Action`] for the ledger, and when to look again. It does no I/O and reads no clock.
//!
//! The [`State`] is about the proof, so another signer's claim goes through the same states as ours. What we have
//! signed is a separate fact, the [`Signature`], because an owner or the operator can withdraw it in any state. The
//! action is whatever brings the signature into line with the new state.

mod schedule;
mod state;
mod step;
#[cfg(test)]
mod tests;

pub(crate) use schedule::SECOND_CHANCE;
pub use schedule::Schedule;
pub use state::{End, Lapse, Life, Signature, State};
pub(crate) use step::{Action, Evidence, Seen, Step, step};
