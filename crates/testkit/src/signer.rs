//! A signing key that signs whatever it is told to.

use aws_lc_rs::{
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTION, jws, payload};
use serde_json::{Value, json};

const SIGNED_AT: &str = "2026-06-01T12:00:00.000Z";

/// Valid on the day of [`NOON`](crate::NOON).
pub struct TestKey {
    pair: EcdsaKeyPair,
    pub signer: String,
    pub rkey: String,
}

impl TestKey {
    pub fn new(signer: &str, rkey: &str) -> Self {
        Self {
            pair: EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).expect("a key"),
            signer: signer.into(),
            rkey: rkey.into(),
        }
    }

    pub fn src(&self) -> String {
        format!("at://{}/{KEY_COLLECTION}/{}", self.signer, self.rkey)
    }

    /// Its key record, with these attestations withdrawn.
    pub fn record(&self, revoked: &[String]) -> Value {
        let (x, y) = self.pair.public_key().as_ref()[1..].split_at(32);
        json!({
            "$type": KEY_COLLECTION,
            "publicJwk": json!({ "kty": "EC", "crv": "P-256", "x": BASE64.encode(x), "y": BASE64.encode(y) }).to_string(),
            "validFrom": "2026-06-01T00:00:00.000Z",
            "validUntil": "2026-06-01T23:59:59.999Z",
            "selfsameRevoked": revoked,
        })
    }

    /// A claim with an attestation and a status, and the id under which it could be revoked.
    pub fn claim(&self, did: &str, kind: &str, subject: &str, claim_uri: &str) -> (Value, String) {
        let attestation = payload::attestation(did, kind, claim_uri, subject, None);
        let signature = |kid: &str, fields: &payload::Payload| {
            let sign =
                |bytes: &[u8]| self.pair.sign(&SystemRandom::new(), bytes).map(|signature| signature.as_ref().to_vec());
            let jws = jws::encode(&payload::canonical(fields), sign).expect("a signature");
            json!({ "kid": kid, "src": self.src(), "signedAt": SIGNED_AT, "attestation": jws, "signedFields": fields.keys().collect::<Vec<_>>() })
        };
        let record = json!({
            "$type": CLAIM_COLLECTION, "type": kind, "claimUri": claim_uri, "identity": { "subject": subject },
            "sigs": [signature(&format!("attest:{kind}"), &attestation), signature("status", &payload::verified_status(did, claim_uri, SIGNED_AT))],
            "status": "verified", "createdAt": SIGNED_AT, "lastVerifiedAt": SIGNED_AT,
        });
        (record, payload::revocation_id(&payload::canonical(&attestation)))
    }
}
