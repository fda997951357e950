//! The verdict on a claim.

mod signature;

use std::fmt;

use chrono::{DateTime, Utc};
use selfsame_net::{Did, syntax::format_datetime};
use serde::{Deserialize, Serialize};

use crate::{Claim, KeyState, Malformed, Signature, Trust};
use signature::{Attestation, Fault, Status};

/// What to make of a claim. Only [`Verdict::Verified`] names an owner.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub enum Verdict {
    /// A trusted signer attested exactly this, and nobody has withdrawn it.
    Verified,
    /// A later check did not find the proof.
    Failed,
    /// The owner took it back.
    Retracted,
    /// The signer withdrew it.
    Revoked,
    /// The record is malformed, or its signatures do not hold.
    Invalid,
    /// No trusted signer attested it.
    Untrusted,
    /// A key could not be fetched. Ask again later; it is no mark against the claim.
    Unknown,
}

impl Verdict {
    /// The verdict as it appears in JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Verified => "verified",
            Self::Failed => "failed",
            Self::Retracted => "retracted",
            Self::Revoked => "revoked",
            Self::Invalid => "invalid",
            Self::Untrusted => "untrusted",
            Self::Unknown => "unknown",
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// A verdict and how it was reached.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Judgement {
    /// The verdict.
    pub verdict: Verdict,
    /// The signer of the newest attestation that holds.
    pub signer: Option<Did>,
    /// When a trusted signer last saw the proof. Present only if the claim is verified.
    pub verified_at: Option<DateTime<Utc>>,
    /// Whether the deciding attestation covers `claimUri`. The oldest form does not, so its owner can change it.
    pub uri_signed: bool,
    /// Why the claim is not verified.
    pub error: Option<String>,
    /// The checks, in order.
    pub steps: Vec<Step>,
}

/// One check on the way to a verdict.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Step {
    /// The check's name.
    pub step: String,
    /// Whether it passed.
    pub success: bool,
    /// What was found, if it passed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// What is wrong, if it did not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

impl Step {
    /// A check that passed.
    pub fn passed(step: &str, detail: impl Into<String>) -> Self {
        Self { step: step.into(), success: true, detail: Some(detail.into()), error: None }
    }

    /// A check that did not.
    pub fn failed(step: &str, error: impl Into<String>) -> Self {
        Self { step: step.into(), success: false, detail: None, error: Some(error.into()) }
    }
}

impl From<Malformed> for Judgement {
    fn from(error: Malformed) -> Self {
        Self::start().refuse(Verdict::Invalid, "parse_record", error.to_string())
    }
}

impl Judgement {
    fn start() -> Self {
        let verdict = Verdict::Invalid;
        Self { verdict, signer: None, verified_at: None, uri_signed: false, error: None, steps: Vec::new() }
    }

    fn refuse(mut self, verdict: Verdict, step: &str, error: impl Into<String>) -> Self {
        let error = error.into();
        self.steps.push(Step::failed(step, &error));
        Self { verdict, error: Some(error), ..self }
    }

    fn fault(self, fault: &Fault) -> Self {
        let verdict = if fault.transient { Verdict::Unknown } else { Verdict::Invalid };
        self.refuse(verdict, fault.step, &fault.reason)
    }
}

impl Claim {
    /// The at-uris of the key records that [`judge`](Self::judge) will ask for, each once.
    pub fn needed_keys(&self, trust: &Trust) -> Vec<&str> {
        let mut keys: Vec<_> =
            self.trusted(trust).filter(|sig| sig.names_a_key()).map(|sig| sig.src.as_str()).collect();
        keys.sort_unstable();
        keys.dedup();
        if self.trusted(trust).all(Signature::is_status) { Vec::new() } else { keys }
    }

    /// Judges this claim, found in the repo of `owner`. `keys` says what is known of a key record, by at-uri.
    pub fn judge(&self, owner: &Did, trust: &Trust, keys: impl Fn(&str) -> KeyState) -> Judgement {
        let mut out = Judgement::start();
        out.steps.push(Step::passed("parse_record", format!("a {} claim to {}", self.kind, self.identity.subject)));

        let (statuses, attestations): (Vec<_>, Vec<_>) = self.trusted(trust).partition(|sig| sig.is_status());
        let Some(first) = attestations.first() else {
            return out.refuse(Verdict::Untrusted, "check_trust", self.distrust());
        };
        out.steps.push(Step::passed("check_trust", format!("{} is trusted for {}", first.signer(), self.kind)));

        let (mut held, broken) = split(attestations.iter().map(|sig| Attestation::check(self, owner, sig, &keys)));
        // Signers who share a record do not depend on each other's keys.
        let rests_on_others = |signer: &str| {
            !held.is_empty()
                && attestations.iter().any(|sig| sig.signer() == signer)
                && held.iter().all(|attestation| attestation.sig.signer() != signer)
        };
        let lacks_key = |sig: &Signature| matches!(keys(&sig.src), KeyState::Missing | KeyState::Unavailable(_));
        let statuses = statuses.iter().filter(|sig| !(rests_on_others(sig.signer()) && lacks_key(sig)));
        let (statuses, bad_statuses) = split(statuses.map(|sig| Status::check(self, owner, sig, &keys)));
        let fatal = broken.iter().filter(|_| held.is_empty()).chain(&bad_statuses);
        if let Some(fault) = fatal.min_by_key(|fault| !fault.transient) {
            return out.fault(fault);
        }

        held.sort_by_key(|attestation| {
            (!attestation.revoked, !attestation.sig.retracted, attestation.uri_signed, attestation.time)
        });
        let Some(best) = held.last() else { return out };
        out.signer = best.sig.signer().parse().ok();
        out.uri_signed = best.uri_signed;
        out.steps.push(Step::passed("fetch_key", &best.sig.src));
        out.steps.push(Step::passed("verify_signature", "the signature is good and covers this account and this DID"));
        if best.revoked {
            return out.refuse(Verdict::Revoked, "check_revocation", "the signer has withdrawn this attestation");
        }
        out.steps.push(Step::passed("check_revocation", "the signer has not withdrawn it"));

        // Of two statuses signed in the same instant, the less favourable wins, whatever their order.
        let newest = statuses.iter().max_by_key(|s| (s.time, s.status == "retracted", s.status == "failed"));
        let says = |status: &str| self.status.as_deref() == Some(status) || newest.is_some_and(|s| s.status == status);
        if says("retracted") || self.retracted || best.sig.retracted {
            return out.refuse(Verdict::Retracted, "check_status", "the owner has retracted this claim");
        }
        if says("failed") {
            return out.refuse(Verdict::Failed, "check_status", "the proof was not found when it was last checked");
        }
        let time = newest.map_or(best.time, |status| status.time);
        out.steps.push(Step::passed("check_status", format!("verified at {}", format_datetime(time))));
        Judgement { verdict: Verdict::Verified, verified_at: Some(time), ..out }
    }

    fn trusted<'a>(&'a self, trust: &Trust) -> impl Iterator<Item = &'a Signature> {
        self.sigs.iter().filter(|sig| trust.allows(sig.signer(), &self.kind))
    }

    fn distrust(&self) -> String {
        match self.sigs.iter().find(|sig| !sig.is_status()).and_then(|sig| sig.signer().parse::<Did>().ok()) {
            Some(signer) => format!("it is signed by {signer}, who is not trusted here for this type"),
            None => "no signer has attested this claim".into(),
        }
    }
}

fn split<T>(results: impl Iterator<Item = Result<T, Fault>>) -> (Vec<T>, Vec<Fault>) {
    let (mut good, mut bad) = (Vec::new(), Vec::new());
    for result in results {
        match result {
            Ok(value) => good.push(value),
            Err(fault) => bad.push(fault),
        }
    }
    (good, bad)
}
