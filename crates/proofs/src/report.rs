//! What a check found.

use std::time::Duration;

use selfsame_claims::Step;
use selfsame_net::Did;
use serde::{Deserialize, Serialize};

use crate::Advice;

/// How a check ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub enum Outcome {
    /// The proof is there.
    Confirmed,
    /// The service answered, and the proof is not there.
    Missing,
    /// We could not tell.
    Unreachable,
    /// This is not something we can check.
    Unsupported,
}

impl Outcome {
    /// The outcome as it appears in JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Confirmed => "confirmed",
            Self::Missing => "missing",
            Self::Unreachable => "unreachable",
            Self::Unsupported => "unsupported",
        }
    }
}

/// An account, as its service describes it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = ProvenIdentity))]
pub struct Identity {
    pub subject: String,
    /// The member who acted for `subject`, where that is an organisation. It is signed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub account: Option<String>,
    /// The id that survives a rename. It goes in the signer's ledger, not in the claim.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub account_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub display_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile_url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub avatar_url: Option<String>,
}

/// The result of a check. It never holds a fetched document.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = CheckReport))]
pub struct Report {
    pub outcome: Outcome,
    #[serde(rename = "type")]
    pub kind: Option<String>,
    /// The canonical address of the proof once confirmed; until then, the cleaned input.
    pub claim_uri: String,
    /// Present only if the proof is confirmed.
    pub identity: Option<Identity>,
    /// When the proof will stop being one, if it is confirmed and its service or its key says.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<String>,
    pub steps: Vec<Step>,
    /// What went wrong and how to put it right.
    pub hint: Option<String>,
    /// The same in parts, worded for the person who gave the link.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub advice: Option<Box<Advice>>,
    /// Whose account the address led to, whether or not it held the proof.
    #[serde(skip)]
    pub seen: Option<Identity>,
    /// The canonical address at which that account was seen, if the check got so far.
    #[serde(skip)]
    pub(crate) seen_at: Option<String>,
    /// Another name that the recipe confirmed for that account.
    #[serde(skip)]
    pub(crate) alias: Option<String>,
    /// Whether a handle or DID could not be resolved for the moment, so that there may be an alias that was not found.
    #[serde(skip)]
    #[doc(hidden)]
    pub unresolved: bool,
    /// The fingerprints of the keys that the check met with a good revocation.
    #[serde(skip)]
    #[doc(hidden)]
    pub revoked_keys: Vec<String>,
    /// How far a check that failed got.
    #[serde(skip)]
    pub(crate) reach: Reach,
    /// How long the service asked us to stay away.
    #[serde(skip)]
    pub retry_after: Option<Duration>,
    /// With this, a later re-check can ask whether anything has changed.
    #[serde(skip)]
    #[doc(hidden)]
    pub validator: Option<String>,
    /// Whether the host said that nothing has. The proof is then confirmed as before, and the rest is empty.
    #[serde(skip)]
    #[doc(hidden)]
    pub is_unchanged: bool,
    #[serde(skip)]
    pub(crate) confirmed: Option<Confirmed>,
}

/// How far a check got, from least to most.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reach {
    /// The host was down, or turned us away.
    Shut,
    /// Something answered, but not as this service does.
    #[default]
    Host,
    /// This service answered.
    Service,
    /// We read the place where the proof would be.
    Place,
}

impl Report {
    /// What its owner should know before a proof that will expire is signed.
    #[doc(hidden)]
    pub fn expiry_warning(&self) -> Option<String> {
        let day = self.expires_at.as_ref()?.split('T').next()?;
        Some(format!("the proof expires on {day}, and the claim will then be revoked unless the proof is renewed"))
    }

    /// The evidence that a signer needs. A report read back from JSON has none.
    pub fn confirmed(&self) -> Option<&Confirmed> {
        self.confirmed.as_ref()
    }

    pub(crate) fn failure(outcome: Outcome, kind: Option<&str>, claim_uri: &str, hint: String) -> Self {
        Self {
            outcome,
            kind: kind.map(Into::into),
            claim_uri: claim_uri.into(),
            identity: None,
            expires_at: None,
            steps: Vec::new(),
            hint: Some(hint),
            advice: None,
            seen: None,
            seen_at: None,
            alias: None,
            unresolved: false,
            revoked_keys: Vec::new(),
            reach: Reach::default(),
            retry_after: None,
            validator: None,
            is_unchanged: false,
            confirmed: None,
        }
    }
}

/// A proof that has just been read from its service. Only the engine makes one, and a signer takes nothing else.
#[derive(Debug, Clone)]
pub struct Confirmed {
    pub(crate) did: Did,
    pub(crate) kind: String,
    pub(crate) claim_uri: String,
    pub(crate) identity: Identity,
}

impl Confirmed {
    /// The DID that the proof names.
    pub fn did(&self) -> &Did {
        &self.did
    }

    /// The claim type.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// The canonical address of the proof.
    pub fn claim_uri(&self) -> &str {
        &self.claim_uri
    }

    /// The account that holds the proof.
    pub fn identity(&self) -> &Identity {
        &self.identity
    }
}
