//! Checking the claims in somebody's Keyoxide profile. It only reports: nothing here can be signed.

mod source;
mod token;

use futures::{StreamExt, stream};
use selfsame_net::Did;
use serde::Serialize;
pub(crate) use token::Token;

use crate::{Check, Checker, Outcome, Purpose, meter::Metering};

/// The most claims checked for one profile.
pub const MAX_CLAIMS: usize = 32;

/// Where a profile is.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    /// A fingerprint, an e-mail address, an `aspe:` address, or a keyoxide.org link to any of them.
    Name(&'a str),
    /// A public key, or a signature profile.
    File(&'a [u8]),
}

/// Why a profile could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("{0}")]
    Input(String),
    #[error("{0}")]
    NotFound(String),
    #[error(transparent)]
    Unreachable(#[from] selfsame_net::Error),
}

/// A Keyoxide profile, checked.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = KeyoxideProfile))]
#[non_exhaustive]
pub struct Profile {
    /// The name that its proofs hold: `openpgp4fpr:<fingerprint>` or `aspe:<server>:<fingerprint>`.
    pub uri: String,
    pub fingerprint: String,
    pub claims: Vec<Claim>,
    /// Why it has no claims, if we know.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<String>,
    /// How many more it has than are checked.
    pub skipped: usize,
}

/// One account that the profile names.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = KeyoxideClaim))]
#[non_exhaustive]
pub struct Claim {
    pub uri: String,
    /// Whether the account names the key in return.
    pub outcome: Outcome,
    #[serde(rename = "type")]
    pub kind: Option<String>,
    pub subject: Option<String>,
    pub hint: Option<String>,
    /// What to post, and where, to link this account to a DID.
    pub proof: Option<String>,
    pub proof_location: Option<String>,
}

impl Checker {
    /// Checks each claim by its recipe, looking for the profile's name or its hash. `did` goes in the proofs to post.
    pub async fn import_keyoxide(&self, source: Source<'_>, did: Option<&Did>) -> Result<Profile, Error> {
        let source::Verified { uri, fingerprint, claims: uris, hint } =
            source::read(&Metering::new(self, None).net(), source).await?;
        let (token, nobody) = (Token::new(uri.clone()), Did::placeholder());
        let (token, did, skipped) = (&token, did.unwrap_or(&nobody), uris.len().saturating_sub(MAX_CLAIMS));
        let check = async |uri: String| {
            let report = self
                .check(Check { token: Some(token), purpose: Purpose::Recheck, ..Check::link(&uri, did, None) })
                .await;
            let recipe = report.kind.as_deref().and_then(|kind| self.catalog().get(kind));
            let (proof, proof_location) = (
                recipe.map(|recipe| recipe.proof_text(did, None)),
                recipe.and_then(|recipe| recipe.instructions.proof_location.clone()),
            );
            let hint = if recipe.is_none() && report.outcome == Outcome::Unsupported {
                Some("We have no recipe for this, or its service did not answer.".into())
            } else {
                // The cure is about a DID, which is not what a Keyoxide proof holds.
                report.advice.map(|advice| advice.cause).or(report.hint)
            };
            Claim {
                uri,
                outcome: report.outcome,
                kind: report.kind,
                subject: report.identity.map(|identity| identity.subject),
                hint,
                proof,
                proof_location,
            }
        };
        let checks: Vec<_> = uris.into_iter().take(MAX_CLAIMS).map(check).collect();
        Ok(Profile { uri, fingerprint, claims: stream::iter(checks).buffered(16).collect().await, hint, skipped })
    }
}
