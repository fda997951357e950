//! Judge `dev.keytrace.claim` records: is this ATProto account really the owner of that GitHub name or domain?
//!
//! A claim lives in its owner's repo, where they can edit it at will, so only what a trusted signer signed is
//! believed. [`Claim::judge`] is the one function that decides, and it does no I/O. With the default `fetch`
//! feature, [`claims_for`] and [`Verifier`] read the records and keys for you.
//!
//! ```no_run
//! # #[cfg(feature = "fetch")]
//! # async fn demo() -> Result<(), selfsame_claims::Error> {
//! let report = selfsame_claims::claims_for("alice.bsky.social").await?;
//! for claim in report.claims.iter().filter(|claim| claim.verified) {
//!     println!("{} owns {} on {}", report.did, claim.identity.subject, claim.kind);
//! }
//! # Ok(())
//! # }
//! ```
//!
//! With a record in hand and keys from wherever you keep them:
//!
//! ```
//! use selfsame_claims::{Claim, Did, KeyState, Trust, Verdict};
//!
//! let owner: Did = "did:web:alice.example".parse()?;
//! let record = serde_json::json!({
//!     "type": "github",
//!     "claimUri": "https://gist.github.com/alice/0123",
//!     "identity": { "subject": "alice" },
//!     "sigs": [],
//!     "createdAt": "2026-06-01T12:00:00.000Z",
//! });
//! let judgement = Claim::parse(&record)?.judge(&owner, &Trust::default(), |_src| KeyState::Missing);
//! assert_eq!(judgement.verdict, Verdict::Untrusted);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! With default features off, signatures are checked in pure Rust and no C compiler is needed. The feature `aws-lc`
//! brings the quicker checks back without the network code.
//!
//! `displayName`, `avatarUrl`, `profileUrl` and `comment` are not signed. Never show them as verified.

#![warn(missing_docs)]

mod crypto;
pub mod jws;
mod key;
pub mod payload;
mod record;
mod report;
mod time;
mod trust;
mod verdict;
#[cfg(feature = "fetch")]
mod verifier;

pub use key::{KeyState, Keys, SignerKey};
pub use record::{Claim, Identity, Malformed, Signature};
pub use report::{ClaimReport, FailureKind, Report, Summary};
pub use selfsame_net::{Actor, Did, Handle};
#[cfg(feature = "fetch")]
pub use selfsame_net::{Error as NetError, HttpClient, Net, NetConfig};
pub use trust::{KEYTRACE_DID, Trust, TrustRule};
pub use verdict::{Judgement, Step, Verdict};
#[cfg(feature = "fetch")]
pub use verifier::{Error, Verifier, claims_for};

/// The collection that holds claims.
pub const CLAIM_COLLECTION: &str = "dev.keytrace.claim";
/// The collection in which signers publish their keys.
pub const KEY_COLLECTION: &str = "dev.keytrace.serverPublicKey";
/// Every collection that a signing key may be in: the current one, then its former name.
pub const KEY_COLLECTIONS: [&str; 2] = [KEY_COLLECTION, "dev.keytrace.key"];
/// The most claims read from one repo, newest first.
pub const MAX_CLAIMS_PER_REPO: usize = 1000;
