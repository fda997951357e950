//! Whether a proof's owner still publishes a claim on it. The index is asked first, and only the PDS can say no.

use std::{collections::HashSet, time::Duration};

use selfsame_claims::{CLAIM_COLLECTION, Claim, MAX_CLAIMS_PER_REPO};
use selfsame_net::{Did, Error as NetError, Net};
use selfsame_store::{
    Error, ProofKey, Status,
    internal::{Tx, params},
};

use crate::watched::WatchedProof;

/// A check holds a place at its proof's provider while it waits for the PDS.
const PATIENCE: Duration = Duration::from_secs(10);

/// What the index has on a proof.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Indexed {
    /// Whatever its verdict, and even if it is hidden.
    Claim,
    NoClaim,
    /// The account is deleted, or its DID does not resolve.
    AccountGone,
}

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

pub(crate) fn ask_index(tx: &mut Tx, proof: &WatchedProof) -> Result<Indexed, Error> {
    let inactive: Option<Option<String>> = tx.one("SELECT inactive FROM repos WHERE did = ?1", params![proof.did])?;
    if matches!(Status::from_word(inactive.flatten().as_deref()), Status::Deleted | Status::Unresolvable) {
        return Ok(Indexed::AccountGone);
    }
    let sql = "SELECT 1 FROM repos r JOIN claims c ON c.repo = r.id WHERE r.did = ?1 AND c.proof_id = ?2 LIMIT 1";
    Ok(if tx.exists(sql, params![proof.did, proof.id])? { Indexed::Claim } else { Indexed::NoClaim })
}

pub(crate) async fn ask_pds(net: &Net, did: &Did, proof_id: &str, signer: Option<&Did>) -> Whereabouts {
    let ask = async {
        // A PDS that the owner has left no longer speaks for them.
        match net.fresh_document(did).await {
            Ok(_) => {}
            Err(NetError::NotFound(_)) if is_ended(net, did, signer).await => return Whereabouts::Gone,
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

/// Whether a DID that is not found has really been ended. A site can lose its `did:web` document by mistake, and a
/// directory that has lost our signer too is at fault itself.
async fn is_ended(net: &Net, did: &Did, signer: Option<&Did>) -> bool {
    let is_plc = |did: &Did| did.as_str().starts_with("did:plc:");
    match signer.filter(|signer| is_plc(signer)) {
        Some(signer) => is_plc(did) && net.document_json(signer).await.is_ok(),
        None => is_plc(did),
    }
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
