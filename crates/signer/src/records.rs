//! What is in the signer's repo, and what should be.

use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTION};
use selfsame_net::{WithoutProof, syntax::format_datetime};
use selfsame_store::to_time;
use serde_json::Value;

use crate::{Error, Signer};

pub(crate) const RECIPES: &str = "dev.keytrace.recipe";

impl Signer {
    /// What is at this address. Taking a record for absent would end its job with a revocation or deletion unwritten.
    pub(crate) async fn found(&self, collection: &str, rkey: &str) -> Result<Option<Value>, Error> {
        let net = &self.0.net;
        let did = self.did();
        if collection == KEY_COLLECTION {
            return Ok(net.record_unless_absent(did, collection, rkey, WithoutProof::ReadWholeRepo).await?);
        }
        Ok(match net.get_record(did, collection, rkey).await? {
            Some(record) => Some(record.value),
            None if collection == RECIPES => None,
            // A PDS that gives no proofs must still get its mirrors.
            None => net.proven_record(did, collection, rkey, WithoutProof::GiveUp).await.unwrap_or_default(),
        })
    }

    /// What should be at this address, given what is.
    pub(crate) async fn wanted(
        &self,
        collection: &str,
        rkey: &str,
        found: Option<Value>,
    ) -> Result<Option<Value>, Error> {
        match collection {
            KEY_COLLECTION => self.key_record(rkey, found).await,
            RECIPES => Ok(self.0.catalog.get(rkey).map(|recipe| recipe.record()).or(found)),
            selfsame_linked::COLLECTION => self.mirror(rkey).await,
            _ => Ok(found),
        }
    }

    /// A mirror goes when its owner deletes the claim or we forget its proof, and says so when we revoke it.
    async fn mirror(&self, rkey: &str) -> Result<Option<Value>, Error> {
        let Some(proof) = self.0.store.mirrored(rkey).await? else { return Ok(None) };
        let Some((rkey, claim)) = proof.claim else { return Ok(None) };
        let Ok(claim) = selfsame_net::json::parse(&claim) else { return Ok(None) };
        let uri = format!("at://{}/{CLAIM_COLLECTION}/{rkey}", proof.did);
        let time = format_datetime(to_time(proof.signed_at));
        Ok(Some(selfsame_linked::mirror(self.did().as_str(), &proof.did, &uri, &claim, &time, proof.revoked)))
    }

    /// A deleted key is never put back: after a restore from an old backup, that would undo a withdrawal.
    async fn key_record(&self, id: &str, found: Option<Value>) -> Result<Option<Value>, Error> {
        let Some((key, list)) = self.0.store.day_key(id).await? else { return Ok(found) };
        Ok(found.and_then(|record| key.amend(record, &list)))
    }
}
