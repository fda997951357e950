//! Turning a confirmed proof into a signed claim.

use aws_lc_rs::rand::SystemRandom;
use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTION, jws, payload};
use selfsame_net::syntax::format_datetime;
use selfsame_proofs::Confirmed;
use selfsame_store::{ProofKey, Recorded, Signed, to_time};
use serde_json::{Value, json};

use crate::{Error, KEY_CAPACITY, Signer, keys::DAY, revoked_keys, writes::ensure_can_revoke};

/// A key can fill up, expire or be withdrawn between being chosen and being used.
const TRIES: usize = 4;
/// This bounds what one account adds to the ledger.
pub(crate) const MAX_PROOFS_A_DAY: usize = 200;

impl Signer {
    /// Returns a `dev.keytrace.claim` for the proof, once it is in the ledger.
    pub async fn sign(&self, proof: &Confirmed) -> Result<Value, Error> {
        self.admit(proof).await?;
        for _ in 0..TRIES {
            if let Some(record) = self.try_sign(proof).await? {
                metrics::counter!("selfsame_attestations_total", "service" => proof.kind().to_owned()).increment(1);
                return Ok(record);
            }
        }
        Err(Error::NoKey)
    }

    async fn admit(&self, proof: &Confirmed) -> Result<(), Error> {
        let store = &self.0.store;
        let key = key_of(proof);
        let blocks = store.blocks().await?;
        let hosts = match blocks.has_domains() {
            true => self.0.net.document(proof.did()).await.map_err(Error::Account)?.hosts(),
            false => String::new(),
        };
        if blocks.covers_account(key.did, &hosts) || blocks.covers_claim(key.subject, key.claim_uri) {
            return Err(Error::Blocked);
        }
        if revoked_keys::is_revoked(store, key.kind, key.subject).await? {
            return Err(Error::KeyRevoked);
        }
        if store.others_signed_since(key, store.now() - DAY).await? >= MAX_PROOFS_A_DAY {
            return Err(Error::TooMany);
        }
        self.make_room(proof.did(), key).await
    }

    async fn try_sign(&self, proof: &Confirmed) -> Result<Option<Value>, Error> {
        // One reading of the clock picks the key and dates the signatures, so midnight cannot come between them.
        let signed_at = self.0.store.now();
        let time = format_datetime(to_time(signed_at));
        let key = self.key_at(signed_at).await?;
        ensure_can_revoke(&self.0.store).await?;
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

        let ProofKey { did, kind, subject, claim_uri } = key_of(proof);
        let mut identity = proof.identity().clone();
        let account_id = identity.account_id.take();
        let attestation = payload::attestation(did, kind, claim_uri, subject, identity.account.as_deref());
        let status = payload::verified_status(did, claim_uri, &time);
        let sigs = [signature(&format!("attest:{kind}"), &attestation)?, signature("status", &status)?];
        let record = json!({
            "$type": CLAIM_COLLECTION,
            "type": kind,
            "claimUri": claim_uri,
            "identity": identity,
            "sigs": sigs,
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
            subject: subject.into(),
            claim_uri: claim_uri.into(),
            account_id,
            recheck_at: signed_at + self.0.schedule.next_check(),
        };
        let profile_url = self.0.catalog.link_read(kind, proof.identity());
        match self.0.store.record_attestation(entry, profile_url, KEY_CAPACITY).await? {
            Recorded::New => {}
            Recorded::Reinstated => self.publish_now(&key.id).await?,
            Recorded::KeyUnusable => return Ok(None),
        }
        Ok(Some(record))
    }
}

fn key_of(proof: &Confirmed) -> ProofKey<'_> {
    let subject = &proof.identity().subject;
    ProofKey { did: proof.did().as_str(), kind: proof.kind(), subject, claim_uri: proof.claim_uri() }
}
