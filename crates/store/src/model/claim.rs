//! A claim: as the indexer has judged it, and as the index holds it.

use selfsame_claims::Verdict;

use super::{
    name::{host_of, name_of},
    proof::{LastCheck, ProofKey},
    quota::{KEY_BYTES, ROW_BYTES, SMALL_RECORD, Usage},
};
use crate::clock::Millis;

/// A verdict, with what it was based on.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct Assessment {
    pub verdict: Verdict,
    /// Absent if the record is malformed.
    pub assertion: Option<Assertion>,
    /// Present if the claim is verified. Under an unknown verdict, present if it is verified by those of its
    /// signatures whose keys are at hand.
    pub vouch: Option<Vouch>,
    pub keys: Vec<KeyUse>,
    /// Whether the last attempt to fetch one of those keys failed.
    pub inconclusive: bool,
}

/// What a claim says.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Assertion {
    pub kind: String,
    pub subject: String,
    pub claim_uri: String,
}

/// Who says that it is true.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Vouch {
    pub signer: String,
    pub verified_at: Millis,
    pub uri_signed: bool,
    /// Whether that word is too little without a check of our own.
    pub needs_check: bool,
}

/// A key that a verdict depends on. The claim is judged again once the key's version is higher.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct KeyUse {
    pub src: String,
    /// 0 if we do not have the key.
    pub version: i64,
}

/// A record and the verdict on it.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct JudgedRecord {
    /// It is kept so that it can be judged again. `None` if it is too large for that.
    pub text: Option<String>,
    pub assessment: Assessment,
}

/// The row at one address.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Claim {
    pub id: i64,
    pub rev: String,
    /// `None` in a tombstone, which keeps a replayed create or a slow read from bringing a deleted claim back.
    pub verdict: Option<Verdict>,
    pub inconclusive: bool,
    pub verified: Option<Verified>,
    /// Empty if the record is malformed.
    pub proof_id: String,
    pub last_check: Option<LastCheck>,
    pub record: Option<KeptRecord>,
    pub key_count: usize,
    /// How many claims its account had before it.
    pub turn: usize,
    /// Its entry in the log, if it is listed.
    pub change: Option<i64>,
}

/// What is known of a verified claim. No other's fields are looked at, or safe to index.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Verified {
    pub assertion: Assertion,
    pub vouch: Vouch,
    pub name: String,
    pub host: String,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct KeptRecord {
    pub digest: String,
    pub size: usize,
    pub stored_at: Millis,
}

impl JudgedRecord {
    /// Lets go of the text if the index would not keep it.
    pub fn new(text: String, assessment: Assessment) -> Self {
        let is_worth_keeping = is_worth_keeping(assessment.verdict, text.len());
        let mut record = Self { text: Some(text), assessment };
        if !is_worth_keeping {
            record.drop_text();
        }
        record
    }

    pub(crate) fn may_be_attested(&self) -> bool {
        is_attested(self.assessment.verdict) || self.assessment.vouch.is_some()
    }

    /// Leaves only the verdict, and one key that we lack, so that its signer's keys are listed.
    pub(crate) fn drop_text(&mut self) {
        self.text = None;
        self.assessment.assertion = None;
        self.assessment.keys.retain(|key| key.version == 0);
        self.assessment.keys.truncate(1);
    }
}

impl Assertion {
    pub(crate) fn proof_of<'a>(&'a self, did: &'a str) -> ProofKey<'a> {
        ProofKey { did, kind: &self.kind, subject: &self.subject, claim_uri: &self.claim_uri }
    }
}

impl Verified {
    /// `None` if its type is too long to index.
    pub(crate) fn new(assertion: &Assertion, vouch: &Vouch) -> Option<Self> {
        (assertion.kind.len() <= 256).then(|| Self {
            assertion: assertion.clone(),
            vouch: vouch.clone(),
            name: name_of(&assertion.subject),
            host: host_of(&assertion.claim_uri),
        })
    }
}

impl Claim {
    pub(crate) fn is_attested(&self) -> bool {
        self.verdict.is_some_and(is_attested)
    }

    pub(crate) fn is_verified(&self) -> bool {
        self.verdict == Some(Verdict::Verified)
    }

    pub(crate) fn digest(&self) -> Option<&str> {
        self.record.as_ref().map(|record| record.digest.as_str())
    }

    pub(crate) fn record_size(&self) -> usize {
        self.record.as_ref().map_or(0, |record| record.size)
    }

    /// What it counts for in its account's quota.
    pub(crate) fn usage(&self) -> Usage {
        let bytes = ROW_BYTES + self.record_size() + KEY_BYTES * self.key_count;
        let attested_bytes = if self.is_attested() { bytes } else { 0 };
        Usage {
            claims: self.verdict.is_some().into(),
            tombstones: self.verdict.is_none().into(),
            attested_bytes,
            unattested_bytes: bytes - attested_bytes,
            ..Usage::default()
        }
    }

    /// Whether a lookup would show the two alike.
    pub(crate) fn looks_like(&self, other: &Self) -> bool {
        self.id == other.id
            && self.verified == other.verified
            && self.inconclusive == other.inconclusive
            && self.last_check == other.last_check
    }
}

/// A large record is kept only if it is attested, or may turn out to be.
pub(crate) fn is_worth_keeping(verdict: Verdict, size: usize) -> bool {
    size <= SMALL_RECORD || verdict == Verdict::Unknown || is_attested(verdict)
}

fn is_attested(verdict: Verdict) -> bool {
    matches!(verdict, Verdict::Verified | Verdict::Failed | Verdict::Retracted | Verdict::Revoked)
}

/// The verdict that is spelt so.
pub(crate) fn verdict_named(name: &str) -> Option<Verdict> {
    use Verdict::{Failed, Invalid, Retracted, Revoked, Unknown, Untrusted, Verified};
    [Verified, Failed, Retracted, Revoked, Invalid, Untrusted, Unknown].into_iter().find(|known| known.as_str() == name)
}
