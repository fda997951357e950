//! `com.linkedclaims.claim` records. They are opinions: shown with their author, and never part of a verdict.

use aws_lc_rs::digest::{SHA256, digest};
use selfsame_net::car::to_dag_cbor;
use serde_json::{Value, json};

pub const COLLECTION: &str = "com.linkedclaims.claim";
/// The types that end another claim, when they come from its own author.
pub const ENDINGS: [&str; 2] = ["revocation", "supersedes"];
/// In bytes.
pub const MAX_STATEMENT: usize = 10_000;
const MAX_RECORD: usize = 32 << 10;
const MAX_SUBJECT: usize = 2048;

/// What somebody thinks of a claim.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stance {
    Endorsement,
    Dispute,
}

impl Stance {
    pub const ALL: [Self; 2] = [Self::Endorsement, Self::Dispute];

    /// The record's `claimType`.
    pub fn as_str(self) -> &'static str {
        if self == Self::Endorsement { "endorsement" } else { "dispute" }
    }
}

/// The subject and type of a record, unless it is malformed or over 32 KiB.
pub fn read(record: &str) -> Option<(String, String)> {
    let value: Value = selfsame_net::json::parse(Some(record).filter(|text| text.len() <= MAX_RECORD)?).ok()?;
    let field =
        |name: &str, most| value[name].as_str().filter(|text| (1..=most).contains(&text.len())).map(String::from);
    field("createdAt", 64).and(field("subject", MAX_SUBJECT).zip(field("claimType", 128)))
}

/// `z`, then the base58btc of the SHA-256 multihash of a record's DAG-CBOR. It is the hash in the record's CID.
pub fn digest_multibase(record: &Value) -> Option<String> {
    let multihash = [&[0x12, 0x20], digest(&SHA256, &to_dag_cbor(record)?).as_ref()].concat();
    Some(format!("z{}", bs58::encode(multihash).into_string()))
}

/// The account that an identity claim is to, as a URI. An opinion names it, since the claim can be edited later.
pub fn account_uri(claim: &Value) -> String {
    let [kind, subject] =
        [&claim["type"], &claim["identity"]["subject"]].map(|field| field.as_str().unwrap_or_default());
    format!("{kind}:{subject}")
}

/// A signer's own word that `did` holds the account in the `claim` at `uri`, or no longer does.
pub fn mirror(signer: &str, did: &str, uri: &str, claim: &Value, signed_at: &str, revoked: bool) -> Value {
    let account = account_uri(claim);
    let statement = if revoked {
        format!("Revoked: we no longer attest that {did} holds {account}.")
    } else {
        format!("{did} holds {account}.")
    };
    let mut record = about(did, "identity", uri, claim, signed_at);
    (record["statement"], record["confidence"]) = (statement.into(), if revoked { "0" } else { "1" }.into());
    record["aspect"] = if revoked { "revoked" } else { "verified" }.into();
    (record["source"]["howKnown"], record["source"]["author"]) = ("SIGNED_DOCUMENT".into(), signer.into());
    record
}

/// Somebody's endorsement or dispute of the `claim` at `uri`.
pub fn opinion(stance: Stance, uri: &str, claim: &Value, statement: &str, now: &str) -> Value {
    let mut record = about(uri, stance.as_str(), uri, claim, now);
    record["source"]["howKnown"] = "OPINION".into();
    if !statement.is_empty() {
        record["statement"] = statement.into();
    }
    record
}

fn about(subject: &str, claim_type: &str, uri: &str, claim: &Value, time: &str) -> Value {
    let mut record = json!({ "$type": COLLECTION, "subject": subject, "claimType": claim_type, "createdAt": time, "source": { "uri": uri, "dateObserved": time } });
    digest_multibase(claim).into_iter().for_each(|digest| record["source"]["digestMultibase"] = digest.into());
    if claim["identity"]["subject"].is_string() {
        record["object"] = account_uri(claim).into();
    }
    record
}
