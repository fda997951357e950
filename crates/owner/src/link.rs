//! Putting a freshly signed claim in the repo.

use selfsame_claims::{CLAIM_COLLECTION, Claim, MAX_CLAIMS_PER_REPO, Trust, TrustRule, Verdict, Verifier};
use selfsame_net::Did;
use selfsame_proofs::Catalog;
use serde_json::Value;

use crate::{Error, Owner, claims::account_of, with_fields};

const MAX_SIGNATURES: usize = 16;
const TRIES: usize = 8;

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
    /// Writes `fresh` over the claim at `rkey`, or else over one to the same account or with the same proof, or
    /// else as a new record. What the owner added to the old record stays, and so do other signers' good signatures.
    pub async fn link(&self, catalog: &Catalog, fresh: &Value, rkey: Option<&str>) -> Result<Linked, Error> {
        for _ in 0..TRIES {
            match self.try_link(catalog, fresh, rkey).await {
                Err(Error::Conflict) => {}
                done => return done,
            }
        }
        Err(Error::Conflict)
    }

    async fn try_link(&self, catalog: &Catalog, fresh: &Value, rkey: Option<&str>) -> Result<Linked, Error> {
        // Naming the commit keeps two links made at the same moment from both adding a record.
        let head = self.net.latest_commit(self.login.did()).await?;
        let claims = self.claims().await?;
        let old = claims.iter().find(|old| Some(old.rkey()) == rkey);
        let old =
            old.or_else(|| claims.iter().find(|old| account_of(catalog, &old.value) == account_of(catalog, fresh)));
        let old = old.or_else(|| {
            claims.iter().find(|old| ["type", "claimUri"].iter().all(|name| old.value[name] == fresh[name]))
        });
        let Some(old) = old else {
            if claims.len() >= MAX_CLAIMS_PER_REPO {
                return Err(Error::Input(format!(
                    "an account can have {MAX_CLAIMS_PER_REPO} claims; delete one first"
                )));
            }
            let uri = self.login.create_record(CLAIM_COLLECTION, fresh, Some(&head.cid)).await?;
            return Ok(Linked { uri, updated: false, record: fresh.clone() });
        };
        let record = self.renewed(&old.value, fresh).await;
        self.login.put_record(CLAIM_COLLECTION, old.rkey(), &record, old.cid.as_deref()).await?;
        Ok(Linked { uri: old.uri.clone(), updated: true, record })
    }

    async fn renewed(&self, old: &Value, fresh: &Value) -> Value {
        let outdated = ["sig", "failedAt", "retractedAt"].map(|name| (name, Value::Null));
        let first_made = old["createdAt"].as_str().filter(|time| selfsame_net::syntax::parse_datetime(time).is_some());
        let new = fresh.as_object().into_iter().flatten().map(|(name, value)| (name.as_str(), value.clone()));
        let mut record = with_fields(
            old.clone(),
            outdated.into_iter().chain(new).chain(first_made.map(|time| ("createdAt", time.into()))),
        );
        if Claim::parse(&record).is_err() {
            return fresh.clone();
        }
        let mut sigs = fresh["sigs"].as_array().cloned().unwrap_or_default();
        let ours = sigs.first().and_then(signer_of);
        let earlier = old["sigs"].as_array().map_or(std::slice::from_ref(&old["sig"]), Vec::as_slice);
        let (statuses, attestations): (Vec<_>, Vec<_>) =
            earlier.iter().take(MAX_SIGNATURES).partition(|sig| sig["kid"] == "status");
        let mut kept: Vec<Value> = Vec::new();
        for sig in attestations.into_iter().chain(statuses) {
            let Some(signer) = signer_of(sig).filter(|signer| Some(signer) != ours.as_ref()) else { continue };
            // An attestation has to hold by itself, and a status has to leave its signer's verdict good.
            let company = kept.iter().filter(|_| sig["kid"] == "status").chain([sig]);
            record["sigs"] = company.cloned().collect();
            let verifier = Verifier::new(self.net.clone(), Trust::from_iter([TrustRule::from(signer)]));
            let verdict = verifier.verify_record(self.login.did(), record.clone()).await.verdict;
            // A bad attestation does no harm, but a status that turns out not to fit would spoil the whole claim.
            if verdict == Verdict::Verified || verdict == Verdict::Unknown && sig["kid"] != "status" {
                kept.push(sig.clone());
            }
        }
        sigs.extend(kept);
        sigs.truncate(MAX_SIGNATURES);
        with_fields(record, [("sigs", sigs.into())])
    }
}

fn signer_of(sig: &Value) -> Option<Did> {
    sig["src"].as_str()?.strip_prefix("at://")?.split('/').next()?.parse().ok()
}
