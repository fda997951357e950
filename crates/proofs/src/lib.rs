//! The recipe engine: a claim URI and a DID go in, and an identity comes out, or the reason why not.
//!
//! Each service is a JSON [`Recipe`]. Nothing in this crate knows any service by name.

mod account;
mod account_id;
mod advice;
mod catalog;
mod checker;
mod engine;
pub mod examples;
mod html;
mod http_signature;
mod input;
pub mod keyoxide;
mod matcher;
mod meter;
mod own_checks;
mod pasted_data;
#[doc(hidden)]
pub mod probe;
mod proof_text;
mod provider;
mod quotation;
pub mod recipe;
mod report;
mod service_names;
mod short_link;
mod sought;
mod template;
mod text;
mod xml;

pub use account::{Account, AccountError};
pub use account_id::AccountId;
pub use advice::{Advice, sentence};
pub use catalog::{Catalog, RecipeError, Settings};
pub use checker::{Check, Checker, Purpose};
pub use http_signature::InstanceActor;
pub use meter::{Heard, Meter};
pub use own_checks::OwnChecks;
pub use provider::{Provider, host_of_proof};
pub use recipe::Recipe;
pub use report::{Confirmed, Identity, Outcome, Report};
pub use sought::{BareName, Sought};
pub use text::decode_text;
