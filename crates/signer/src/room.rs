//! The cap on the proofs of one account that we stand behind. Our signature promises re-checks, so it binds signing.

use selfsame_claims::{CLAIM_COLLECTION, Claim, MAX_CLAIMS_PER_REPO};
use selfsame_net::Did;
use selfsame_store::{MAX_PROOFS, Millis, Proof, ProofKey, reason};

use crate::{Error, Signer};

/// How long a claim that we have signed is given to appear in its repo.
const TIME_TO_PUBLISH: Millis = 3_600_000;

impl Signer {
    /// At the cap, a proof that is already revoked makes way, or else one whose claim has been deleted.
    pub(crate) async fn make_room(&self, did: &Did, new: ProofKey<'_>) -> Result<(), Error> {
        let store = &self.0.store;
        let kept = store.kept_proofs(did.as_str()).await?;
        let new_id = new.id();
        if kept.len() < MAX_PROOFS || kept.iter().any(|proof| proof.id == new_id) {
            return Ok(());
        }
        let displaced = match kept.iter().find(|proof| proof.is_restorable) {
            Some(revoked) => revoked,
            None => self.oldest_unclaimed(did, &kept).await?.ok_or(Error::NoRoom)?,
        };
        store.revoke(displaced.id.clone(), displaced.signed_at.unwrap_or_default(), reason::DISPLACED).await?;
        Ok(())
    }

    /// Both the index and the account's PDS must lack its claim.
    async fn oldest_unclaimed<'p>(&self, did: &Did, kept: &'p [Proof]) -> Result<Option<&'p Proof>, Error> {
        let indexed = self.0.store.claimed_proofs(did.as_str()).await?;
        let old_enough = Some(self.0.store.now() - TIME_TO_PUBLISH);
        let unindexed: Vec<_> =
            kept.iter().filter(|proof| proof.signed_at < old_enough && !indexed.contains(&proof.id)).collect();
        if unindexed.is_empty() {
            return Ok(None);
        }
        let records = self.0.net.list_records(did, CLAIM_COLLECTION, MAX_CLAIMS_PER_REPO).await;
        let proof_id = |claim: Claim| {
            let Claim { kind, identity, claim_uri, .. } = &claim;
            ProofKey { did: did.as_str(), kind, subject: &identity.subject, claim_uri }.id()
        };
        let records = records.map_err(Error::Account)?;
        let published: Vec<_> =
            records.iter().filter_map(|record| Claim::parse(&record.value).ok()).map(proof_id).collect();
        Ok(unindexed.into_iter().find(|proof| !published.contains(&proof.id)))
    }
}
