//! The claim record.

use std::io;

use serde::{Deserialize, Serialize};
use serde_json::Value;

const MAX_BYTES: usize = 64 << 10;
const MAX_SIGNATURES: usize = 16;

/// A well-formed `dev.keytrace.claim`. Nothing in it is believed until [`Claim::judge`] says so.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Claim {
    /// The service, such as `github`: the record's `type`.
    pub kind: String,
    /// Where the proof is. A user name inside it proves nothing.
    pub claim_uri: String,
    /// The account that is claimed.
    pub identity: Identity,
    /// The signatures, from `sigs` or the oldest records' `sig`.
    pub sigs: Vec<Signature>,
    /// The record's own, unsigned, `status`.
    pub status: Option<String>,
    /// Whether the record has a `retractedAt`.
    pub retracted: bool,
}

/// The account a claim is about. Only `subject` and `account` can be signed.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Identity {
    /// The account's name on its service.
    pub subject: String,
    /// The member who acted for `subject`, where that is an organisation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub account: Option<String>,
    /// Unsigned.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub display_name: Option<String>,
    /// Unsigned: build links from the type and subject instead.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile_url: Option<String>,
    /// Unsigned.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub avatar_url: Option<String>,
}

/// A `dev.keytrace.signature`. A field that is absent or not text is empty, so that a broken signature from a
/// stranger spoils nothing else in the record.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Signature {
    /// `status`, or anything else for an attestation.
    pub kid: String,
    /// The at-uri of the signer's key record.
    pub src: String,
    /// When it says it was made.
    pub signed_at: String,
    /// The compact JWS.
    pub attestation: String,
    /// Whether it has a `retractedAt`.
    pub retracted: bool,
}

/// Why a record is not a claim.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(String);

impl Claim {
    /// Reads a record's JSON text. The result is that of [`parse`](Self::parse).
    pub fn from_json(text: &str) -> Result<Self, Malformed> {
        let unreadable = |error| Malformed(format!("the record is not JSON: {error}"));
        let record = selfsame_net::json::parse(text).map_err(unreadable)?;
        // Written out again, only a number can grow, and by less than this.
        if text.len() <= MAX_BYTES / 8 { Self::read(&record) } else { Self::parse(&record) }
    }

    /// Reads a record's value.
    pub fn parse(record: &Value) -> Result<Self, Malformed> {
        if serde_json::to_writer(Budget(MAX_BYTES), record).is_err() {
            return Err(Malformed("the record is larger than 64 KiB".into()));
        }
        Self::read(record)
    }

    fn read(record: &Value) -> Result<Self, Malformed> {
        if record.get("$type").is_some_and(|kind| kind != crate::CLAIM_COLLECTION) {
            return Err(Malformed(format!("the record is not a {}", crate::CLAIM_COLLECTION)));
        }
        let required = |value: &Value, name: &str| {
            text(value).filter(|text| !text.is_empty()).ok_or_else(|| Malformed(format!("the record has no {name}")))
        };
        let kind = required(&record["type"], "type")?;
        let claim_uri = required(&record["claimUri"], "claimUri")?;
        required(&record["identity"]["subject"], "identity.subject")?;
        required(&record["createdAt"], "createdAt")?;
        let sigs = match (&record["sigs"], &record["sig"]) {
            (Value::Array(sigs), _) => sigs.as_slice(),
            (Value::Null, sig @ Value::Object(_)) => std::slice::from_ref(sig),
            _ => return Err(Malformed("the record has no list of signatures".into())),
        };
        if sigs.len() > MAX_SIGNATURES {
            return Err(Malformed(format!("the record has more than {MAX_SIGNATURES} signatures")));
        }
        if !matches!(record["identity"]["account"], Value::Null | Value::String(_)) {
            return Err(Malformed("identity.account is not text".into()));
        }
        Ok(Self {
            kind,
            claim_uri,
            identity: Identity::read(&record["identity"]),
            sigs: sigs.iter().map(Signature::read).collect(),
            status: text(&record["status"]),
            retracted: !record["retractedAt"].is_null(),
        })
    }
}

impl Identity {
    pub(crate) fn read(value: &Value) -> Self {
        Self {
            subject: text(&value["subject"]).unwrap_or_default(),
            account: text(&value["account"]),
            display_name: text(&value["displayName"]),
            profile_url: text(&value["profileUrl"]),
            avatar_url: text(&value["avatarUrl"]),
        }
    }
}

impl Signature {
    fn read(value: &Value) -> Self {
        let field = |name: &str| text(&value[name]).unwrap_or_default();
        Self {
            kid: field("kid"),
            src: field("src"),
            signed_at: field("signedAt"),
            attestation: field("attestation"),
            retracted: !value["retractedAt"].is_null(),
        }
    }

    /// Whether this signs a status rather than the claim itself.
    pub fn is_status(&self) -> bool {
        self.kid == "status"
    }

    /// The repo that `src` points into.
    pub fn signer(&self) -> &str {
        self.src.strip_prefix("at://").and_then(|rest| rest.split('/').next()).unwrap_or_default()
    }

    /// Whether `src` is the address of a record in a key collection.
    pub fn names_a_key(&self) -> bool {
        let path = self.src.strip_prefix("at://").and_then(|rest| rest.split_once('/')?.1.split_once('/'));
        path.is_some_and(|(collection, rkey)| {
            crate::KEY_COLLECTIONS.contains(&collection) && selfsame_net::syntax::is_record_key(rkey)
        })
    }
}

fn text(value: &Value) -> Option<String> {
    value.as_str().map(Into::into)
}

/// A sink that fails once it has been given too much.
struct Budget(usize);

impl io::Write for Budget {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 = self.0.checked_sub(bytes.len()).ok_or(io::ErrorKind::FileTooLarge)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
