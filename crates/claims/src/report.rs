//! Verdicts in the JSON shape that Keytrace's clients know.

use selfsame_net::{Did, Handle, syntax::format_datetime};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Claim, Identity, Judgement, KeyState, Step, Trust, Verdict};

/// All the claims of one account.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = Claims))]
pub struct Report {
    /// The account.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub did: Did,
    /// Its handle, if the two name each other.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub handle: Option<Handle>,
    /// Each claim, judged.
    pub claims: Vec<ClaimReport>,
    /// The counts.
    pub summary: Summary,
}

/// How many claims there are, and how they fared.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Summary {
    /// All of them.
    pub total: usize,
    /// Those that are verified.
    pub verified: usize,
    /// The rest, whatever their verdict.
    pub failed: usize,
}

/// One claim, judged.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ClaimReport {
    /// The record's at-uri; empty if it was judged without one.
    pub uri: String,
    /// The last part of `uri`.
    pub rkey: String,
    /// The service, such as `github`.
    #[serde(rename = "type")]
    pub kind: String,
    /// Where the proof is.
    pub claim_uri: String,
    /// Whether `verdict` is [`Verdict::Verified`].
    pub verified: bool,
    /// The verdict.
    pub verdict: Verdict,
    /// The signer of the newest attestation that holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub signer: Option<Did>,
    /// When a trusted signer last saw the proof.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verified_at: Option<String>,
    /// Whether the signature covers `claim_uri`. It is not part of the JSON.
    #[serde(skip)]
    pub uri_signed: bool,
    /// The checks, in order.
    pub steps: Vec<Step>,
    /// Why it is not verified.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// Whether asking again soon may help. Absent if it is verified.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure_kind: Option<FailureKind>,
    /// The account that is claimed.
    pub identity: Identity,
    /// The record as it was found.
    pub claim: Value,
}

/// Why a claim is not verified, in the two words that Keytrace's clients know.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub enum FailureKind {
    /// It will not verify until the claim, its key or the trust changes.
    Terminal,
    /// We could not tell. Ask again; an earlier verdict on the same record may stand for a short while.
    Transient,
}

impl FailureKind {
    fn of(verdict: Verdict) -> Option<Self> {
        match verdict {
            Verdict::Verified => None,
            Verdict::Unknown => Some(Self::Transient),
            _ => Some(Self::Terminal),
        }
    }
}

impl Report {
    /// Gathers the claims of one account.
    pub fn new(did: Did, handle: Option<Handle>, claims: Vec<ClaimReport>) -> Self {
        let (total, verified) = (claims.len(), claims.iter().filter(|claim| claim.verified).count());
        Self { did, handle, claims, summary: Summary { total, verified, failed: total - verified } }
    }
}

impl ClaimReport {
    /// Judges `record`, found at `uri` in the repo of `owner`. See [`Claim::judge`].
    pub fn new(owner: &Did, uri: &str, record: Value, trust: &Trust, keys: impl Fn(&str) -> KeyState) -> Self {
        let judgement = Claim::parse(&record).map_or_else(Judgement::from, |claim| claim.judge(owner, trust, keys));
        let field = |name: &str| record[name].as_str().unwrap_or_default().to_owned();
        Self {
            uri: uri.into(),
            rkey: uri.rsplit('/').next().unwrap_or_default().into(),
            kind: field("type"),
            claim_uri: field("claimUri"),
            verified: judgement.verdict == Verdict::Verified,
            verdict: judgement.verdict,
            signer: judgement.signer,
            verified_at: judgement.verified_at.map(format_datetime),
            uri_signed: judgement.uri_signed,
            steps: judgement.steps,
            error: judgement.error,
            failure_kind: FailureKind::of(judgement.verdict),
            identity: Identity::read(&record["identity"]),
            claim: record,
        }
    }
}
