//! Turning a confirmed proof into a signed claim.

use aws_lc_rs::rand::SystemRandom;
use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTION, jws, payload};
use selfsame_net::syntax::format_datetime;
use selfsame_proofs::Confirmed;
use selfsame_store::{Signed, to_time};
use serde_json::{Value, json};

use crate::{Error, KEY_CAPACITY, Signer};

/// A key can fill up, expire or be withdrawn between being chosen and being used.
const TRIES: usize = 4;

impl Signer {
    /// Returns a `dev.keytrace.claim` for the proof, once it is in the ledger.
    pub async fn sign(&self, proof: &Confirmed) -> Result<Value, Error> {
        for _ in 0..TRIES {
            if let Some(record) = self.try_sign(proof).await? {
                metrics::counter!("selfsame_attestations_total", "service" => proof.kind().to_owned()).increment(1);
                return Ok(record);
            }
        }
        Err(Error::NoKey)
    }

    async fn try_sign(&self, proof: &Confirmed) -> Result<Option<Value>, Error> {
        // One reading of the clock picks the key and dates the signatures, so midnight cannot come between them.
        let signed_at = self.0.store.now();
        let (key, time) = (self.key_at(signed_at).await?, format_datetime(to_time(signed_at)));
        let pair = self.unseal(&key)?;
        let signature = |kid: &str, fields: &payload::Payload| {
            let sign =
                |bytes: &[u8]| pair.sign(&SystemRandom::new(), bytes).map(|signature| signature.as_ref().to_vec());
            Ok::<_, Error>(json!({
                "kid": kid,
                "src": format!("at://{}/{KEY_COLLECTION}/{}", self.did(), key.id),
                "signedAt": time,
                "attestation": jws::encode(&payload::canonical(fields), sign).map_err(|_| Error::NoKey)?,
                "signedFields": fields.keys().collect::<Vec<_>>(),
            }))
        };

        let (did, kind, claim_uri, mut identity) =
            (proof.did().as_str(), proof.kind(), proof.claim_uri(), proof.identity().clone());
        let account_id = identity.account_id.take();
        let attestation = payload::attestation(did, kind, claim_uri, &identity.subject, identity.account.as_deref());
        let record = json!({
            "$type": CLAIM_COLLECTION,
            "type": kind,
            "claimUri": claim_uri,
            "identity": identity,
            "sigs": [signature(&format!("attest:{kind}"), &attestation)?, signature("status", &payload::verified_status(did, claim_uri, &time))?],
            "status": "verified",
            "createdAt": time,
            "lastVerifiedAt": time,
        });

        let bytes = payload::canonical(&attestation);
        let entry = Signed {
            key_id: key.id.clone(),
            digest: payload::revocation_id(&bytes),
            payload: String::from_utf8_lossy(&bytes).into_owned(),
            signed_at,
            did: did.into(),
            kind: kind.into(),
            subject: identity.subject,
            claim_uri: claim_uri.into(),
            account_id,
            recheck_at: signed_at + self.0.schedule.next_check(),
        };
        let Some(was_revoked) = self.0.store.record_signed(entry, KEY_CAPACITY).await? else { return Ok(None) };
        if was_revoked {
            self.publish_now(&key.id).await?;
        }
        Ok(Some(record))
    }
}
