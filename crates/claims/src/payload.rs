//! What signers sign: flat objects of strings.

use std::collections::BTreeMap;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use crate::crypto::sha256;

/// A payload's fields, sorted by name.
pub type Payload = BTreeMap<String, String>;

/// The payload of a current attestation.
pub fn attestation(did: &str, kind: &str, claim_uri: &str, subject: &str, account: Option<&str>) -> Payload {
    build(
        attested(did, kind, claim_uri, subject).into_iter().chain(account.map(|account| ("identity.account", account))),
    )
}

/// The fields that every current attestation has.
pub(crate) fn attested<'a>(
    did: &'a str,
    kind: &'a str,
    claim_uri: &'a str,
    subject: &'a str,
) -> [(&'a str, &'a str); 4] {
    [("claimUri", claim_uri), ("did", did), ("identity.subject", subject), ("type", kind)]
}

/// The payload of a status signature saying that the proof was there at `time`.
pub fn verified_status(did: &str, claim_uri: &str, time: &str) -> Payload {
    build([("claimUri", claim_uri), ("did", did), ("lastVerifiedAt", time), ("status", "verified")])
}

/// The bytes that are signed: the RFC 8785 form.
pub fn canonical(payload: &Payload) -> Vec<u8> {
    serde_jcs::to_vec(payload).expect("a map of strings always serialises")
}

/// How a key record's `selfsameRevoked` names an attestation. It is derived from the payload, because anyone can
/// turn one ECDSA signature into another valid one.
pub fn revocation_id(payload: &[u8]) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(&sha256(payload).as_ref()[..16])
}

fn build<'a>(fields: impl IntoIterator<Item = (&'a str, &'a str)>) -> Payload {
    fields.into_iter().map(|(name, value)| (name.to_owned(), value.to_owned())).collect()
}
