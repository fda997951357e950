//! Each provider's allowance and health. A provider is a service that one company runs, or else a registrable domain.
//!
//! All processes share a provider's row. `allowance` divides its requests among those who make checks, `meter` charges
//! one check to that, and `pause` stops revocations when `health` shows that most checks there are failing.

mod allowance;
mod health;
mod meter;
mod pause;
mod state;

pub use allowance::Share;
pub(crate) use allowance::{Ask, Reach, Settlement};
pub use health::Health;
pub use meter::Allowances;
pub(crate) use meter::{Tab, rate_of};
pub(crate) use pause::Change;
pub(crate) use state::ProviderState;
pub use state::{Providers, is_domain};
