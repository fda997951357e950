//! Whether a proof's owner still publishes a claim on it. The index is asked first, and only the PDS can say no.

use std::{collections::HashSet, time::Duration};

use selfsame_claims::{CLAIM_COLLECTION, Claim, MAX_CLAIMS_PER_REPO};
use selfsame_net::{Did, Error as NetError, Net};
use selfsame_store::{
    Error, ProofKey, Status, UNRESOLVABLE,
    internal::{Tx, params},
};

use crate::watched::WatchedProof;

/// A check holds a place at its proof's provider while it waits for the PDS.
const PATIENCE: Duration = Duration::from_secs(10);

/// What an owner's PDS says of a claim.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Whereabouts {
    /// It is in the repo, or the account is only deactivated, taken down or moving.
    Kept,
    /// It has left the repo, or the account has been deleted.
    Gone,
    Unknown,
}

/// The proofs that a repo's claims rest on.
pub(crate) struct Published {
    ids: HashSet<String>,
    /// Whether the repo has more claims than are read.
    is_cut_short: bool,
}

/// Whether the index has a claim on the proof, whatever its verdict. No event tells the index that the directory has
/// ended a `did:plc`, so the claims of one that no longer resolves do not count.
pub(crate) fn is_indexed(tx: &mut Tx, proof: &WatchedProof) -> Result<bool, Error> {
    let sql =
        "SELECT r.inactive FROM repos r JOIN claims c ON c.repo = r.id WHERE r.did = ?1 AND c.proof_id = ?2 LIMIT 1";
    let Some(inactive) = tx.one::<Option<String>>(sql, params![proof.did, proof.id])? else { return Ok(false) };
    Ok(inactive.as_deref() != Some(UNRESOLVABLE) || !proof.did.starts_with("did:plc:"))
}

/// The record of a verified claim that rests on the proof.
pub(crate) fn verified_record(tx: &mut Tx, proof: &WatchedProof) -> Result<Option<String>, Error> {
    let sql = "SELECT k.record FROM repos r JOIN claims c ON c.repo = r.id JOIN claim_records k ON k.claim = c.id
        WHERE r.did = ?1 AND c.proof_id = ?2 AND c.verdict = 'verified' LIMIT 1";
    tx.one(sql, params![proof.did, proof.id])
}

pub(crate) async fn ask_pds(net: &Net, did: &Did, proof_id: &str) -> Whereabouts {
    let ask = async {
        // A PDS that the owner has left no longer speaks for them.
        match net.fresh_document(did).await {
            Ok(_) => {}
            Err(NetError::NotFound(_)) => return Whereabouts::Gone,
            Err(_) => return Whereabouts::Unknown,
        }
        match Published::read(net, did).await {
            Ok(published) => published.whereabouts(proof_id),
            Err(NetError::Inactive { status, .. }) => match Status::from_word(Some(&status)) {
                Status::Deleted => Whereabouts::Gone,
                _ => Whereabouts::Kept,
            },
            Err(_) => Whereabouts::Unknown,
        }
    };
    tokio::time::timeout(PATIENCE, ask).await.unwrap_or(Whereabouts::Unknown)
}

impl Published {
    pub(crate) async fn read(net: &Net, did: &Did) -> Result<Self, NetError> {
        let proof_id = |claim: Claim| {
            let Claim { kind, identity, claim_uri, .. } = &claim;
            ProofKey { did: did.as_str(), kind, subject: &identity.subject, claim_uri }.id()
        };
        let mut pages = net.record_pages(did, CLAIM_COLLECTION, MAX_CLAIMS_PER_REPO);
        let mut ids = HashSet::new();
        while let Some(page) = pages.next().await? {
            ids.extend(page.iter().filter_map(|record| Claim::parse(&record.value()).ok()).map(proof_id));
        }
        Ok(Self { ids, is_cut_short: pages.is_cut_short() })
    }

    pub(crate) fn whereabouts(&self, proof_id: &str) -> Whereabouts {
        match (self.ids.contains(proof_id), self.is_cut_short) {
            (true, _) => Whereabouts::Kept,
            (false, true) => Whereabouts::Unknown,
            (false, false) => Whereabouts::Gone,
        }
    }
}
