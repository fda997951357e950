//! The cap on the proofs of one account that we stand behind. Our signature promises re-checks, so it binds signing.

use selfsame_net::Did;
use selfsame_store::{MAX_PROOFS, Millis, ProofKey, internal::Tx, reason};

use crate::{
    Error, Signer,
    claimed::{self, Indexed, Published, Whereabouts},
    life::Signature,
    watched::WatchedProof,
};

/// How long a claim that we have signed is given to appear in its repo.
const TIME_TO_PUBLISH: Millis = 3_600_000;

impl Signer {
    /// At the cap, a proof that is already revoked makes way, or else one whose claim has been deleted.
    pub(crate) async fn make_room(&self, did: &Did, new: ProofKey<'_>) -> Result<(), Error> {
        let store = &self.0.store;
        let kept = WatchedProof::kept_for(store, did.as_str()).await?;
        let new_id = new.id();
        if kept.len() < MAX_PROOFS || kept.iter().any(|proof| proof.id == new_id) {
            return Ok(());
        }
        let displaced = match kept.iter().find(|proof| proof.life.signature == Signature::Suspended) {
            Some(revoked) => revoked.clone(),
            None => self.oldest_unclaimed(did, kept).await?.ok_or(Error::NoRoom)?,
        };
        store.revoke(displaced.id, displaced.signed_at.unwrap_or_default(), reason::DISPLACED).await?;
        Ok(())
    }

    /// Both the index and the account's PDS must lack its claim.
    async fn oldest_unclaimed(&self, did: &Did, kept: Vec<WatchedProof>) -> Result<Option<WatchedProof>, Error> {
        let find_unindexed = move |tx: &mut Tx| {
            let mut unindexed = Vec::new();
            for proof in &kept {
                if proof.signed_at < Some(tx.now() - TIME_TO_PUBLISH)
                    && claimed::ask_index(tx, proof)? != Indexed::Claim
                {
                    unindexed.push(proof.clone());
                }
            }
            Ok(unindexed)
        };
        let unindexed = self.0.store.read(find_unindexed).await?;
        if unindexed.is_empty() {
            return Ok(None);
        }
        let published = Published::read(&self.0.net, did).await.map_err(Error::Account)?;
        Ok(unindexed.into_iter().find(|proof| published.whereabouts(&proof.id) == Whereabouts::Gone))
    }
}
