//! Putting a freshly signed claim in the repo, and making no claim worse for any other reader.
//!
//! Keytrace's readers judge only a record's first attestation, against the fields as they stand in the record. So
//! another signer's stays first, and what it signed is never rewritten.

mod earlier;
mod signature;

use std::{collections::BTreeSet, time::Duration};

use futures::{StreamExt, stream};
use selfsame_claims::{CLAIM_COLLECTION, KeyState, Keys, MAX_CLAIMS_PER_REPO};
use selfsame_net::Record;
use selfsame_proofs::Catalog;
use serde_json::Value;

use crate::{Claimed, Error, Names, Owner};
use earlier::Earlier;
use signature::{MAX_SIGNATURES, Signature};

const TRIES: usize = 8;
/// How many earlier records of the account are looked at, and how many keys are fetched for them in what time. A
/// signature whose key is not fetched is kept.
const MAX_EARLIER: usize = 16;
const MAX_KEYS: usize = 16;
const KEY_PATIENCE: Duration = Duration::from_secs(10);

/// Where a claim was put.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Linked {
    pub uri: String,
    /// Whether it took the place of an earlier claim.
    pub updated: bool,
    pub record: Value,
}

impl Owner<'_> {
    /// Writes `fresh` into a claim to the same account, with the same proof or at `rkey`, or else as a new record.
    ///
    /// It joins another signer's record, behind that signer, only if both signed the same fields. What the owner added
    /// to a record stays. Any of those records in which our signature stands before another signer's is repaired.
    pub async fn link(&self, catalog: &Catalog, fresh: &Value, rkey: Option<&str>) -> Result<Linked, Error> {
        let mut keys = None;
        for _ in 0..TRIES {
            match self.try_link(catalog, fresh, rkey, &mut keys).await {
                Err(Error::Conflict) => {}
                done => return done,
            }
        }
        Err(Error::Conflict)
    }

    async fn try_link(
        &self,
        catalog: &Catalog,
        fresh: &Value,
        rkey: Option<&str>,
        keys: &mut Option<Keys>,
    ) -> Result<Linked, Error> {
        // Naming the commit keeps two links made at the same moment from both adding a record.
        let head = self.net.latest_commit(self.login.did()).await?;
        let claims = self.claims().await?;
        let related = self.related(catalog, &claims, fresh, rkey).await;
        let keys = match keys {
            Some(keys) => keys,
            None => keys.insert(self.other_signers_keys(&related, fresh).await),
        };
        let earlier: Vec<_> =
            related.iter().filter_map(|record| Earlier::read(record, fresh, self.login.did(), keys)).collect();

        let renewals = earlier.iter().filter_map(|old| Some((old, old.renewed()?)));
        let chosen = renewals.min_by_key(|(old, _)| (!old.has_other_signers(), Some(old.record.rkey()) != rkey));
        let linked = match chosen {
            Some((old, record)) => {
                Linked { uri: self.save(CLAIM_COLLECTION, Some(old.record), &record).await?, updated: true, record }
            }
            None if claims.len() >= MAX_CLAIMS_PER_REPO => {
                return Err(Error::Input(format!(
                    "an account can have {MAX_CLAIMS_PER_REPO} claims; delete one first"
                )));
            }
            None => {
                let uri = self.login.create_record(CLAIM_COLLECTION, fresh, Some(&head.cid)).await?;
                Linked { uri, updated: false, record: fresh.clone() }
            }
        };
        // Last, so that our signature is never taken out of one record before it is in another.
        for old in earlier.iter().filter(|old| old.record.uri != linked.uri) {
            let Some(repaired) = old.repaired() else { continue };
            match self.save(CLAIM_COLLECTION, Some(old.record), &repaired).await {
                Ok(_) | Err(Error::Conflict) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(linked)
    }

    /// The record at `rkey`, then those of the same account, then those with the same proof.
    async fn related<'r>(
        &self,
        catalog: &Catalog,
        claims: &'r [Record],
        fresh: &Value,
        rkey: Option<&str>,
    ) -> Vec<&'r Record> {
        let all = std::iter::once(fresh).chain(claims.iter().map(|record| &record.value));
        let names = Names::of_each(self.net, catalog, &all.map(Claimed::in_record).collect::<Vec<_>>()).await;
        let closeness = |record: &Record, own: &Names| {
            let same_proof = ["type", "claimUri"].iter().all(|name| record.value[name] == fresh[name]);
            [Some(record.rkey()) == rkey, own.overlap(&names[0]), same_proof].iter().position(|is| *is)
        };
        let mut related: Vec<_> = claims
            .iter()
            .zip(&names[1..])
            .filter_map(|(record, own)| Some((closeness(record, own)?, record)))
            .collect();
        related.sort_by_key(|(closeness, _)| *closeness);
        related.into_iter().take(MAX_EARLIER).map(|(_, record)| record).collect()
    }

    async fn other_signers_keys(&self, records: &[&Record], fresh: &Value) -> Keys {
        let ours = Signature::signer_of(fresh);
        let all = records.iter().flat_map(|record| Signature::all_in(&record.value).take(MAX_SIGNATURES));
        let theirs: Vec<_> = all.filter(|sig| sig.signer() != ours).collect();
        let addresses: BTreeSet<String> = theirs.iter().map(|sig| sig.src().into()).collect();
        let theirs = &theirs;
        let fetch = |src: String| async move { (self.key(&src, theirs).await, src) };
        let fetching = stream::iter(addresses).take(MAX_KEYS).map(fetch).buffer_unordered(MAX_KEYS);
        let mut keys = Keys::default();
        for (state, src) in fetching.take_until(tokio::time::sleep(KEY_PATIENCE)).collect::<Vec<_>>().await {
            keys.insert(src, state);
        }
        keys
    }

    /// A key that would cost one of `signatures` its place is believed only from the signer's signed tree.
    async fn key(&self, src: &str, signatures: &[Signature<'_>]) -> KeyState {
        let key = KeyState::fetch(self.net, src).await;
        let refutes = signatures.iter().any(|sig| sig.src() == src && sig.is_refuted_by(&key));
        if refutes && matches!(key, KeyState::Found(_)) { KeyState::prove(self.net, src).await } else { key }
    }
}
