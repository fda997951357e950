//! Finding, labelling, retracting and deleting one's own claims.

use selfsame_claims::{CLAIM_COLLECTION, MAX_CLAIMS_PER_REPO};
use selfsame_net::{Record, syntax::trim_input};
use selfsame_proofs::Catalog;
use serde_json::Value;

use crate::{Error, Owner, now, short_field};

const MAX_LABEL: usize = 256;

impl Owner<'_> {
    /// The claims that `name` picks out: an at-uri, a record key, a proof's address, or an account as
    /// [`Catalog::accounts`] reads it.
    pub async fn claims_named(&self, catalog: &Catalog, name: &str) -> Result<Vec<Record>, Error> {
        let (name, mut claims) = (trim_input(name), self.claims().await?);
        let held = claims
            .iter()
            .map(|record| account_of(catalog, &record.value))
            .map(|(kind, key)| format!("{kind}:{key}"))
            .take(20);
        let held = held.collect::<Vec<_>>().join(", ");
        let accounts = catalog.accounts(name).unwrap_or_default();
        claims.retain(|record| {
            let (kind, key) = account_of(catalog, &record.value);
            let is_account = accounts.iter().any(|account| account.kind == kind && account.key == key);
            is_account || record.uri == name || record.rkey() == name || record.value["claimUri"] == name
        });
        match (claims.is_empty(), held.is_empty()) {
            (false, _) => Ok(claims),
            (true, true) => Err(Error::NotFound("this account has no claims".into())),
            (true, false) => Err(Error::NotFound(format!("this account has no claim {name:?}; it has {held}"))),
        }
    }

    /// Sets the owner's own, unsigned, note on a claim. Empty text removes it.
    pub async fn label(&self, claim: &Record, label: &str) -> Result<(), Error> {
        self.amend(CLAIM_COLLECTION, claim, [("comment", short_field("a label", label, MAX_LABEL)?)]).await
    }

    /// Says in public that the claim no longer holds. Its signer revokes it on seeing that.
    pub async fn retract(&self, claim: &Record) -> Result<(), Error> {
        self.amend(CLAIM_COLLECTION, claim, [("status", "retracted".into()), ("retractedAt", now())]).await
    }

    /// Deletes the claim.
    pub async fn unlink(&self, claim: &Record) -> Result<(), Error> {
        Ok(self.login.delete_record(CLAIM_COLLECTION, claim.rkey(), claim.cid.as_deref().unwrap_or_default()).await?)
    }

    /// All the owner's claims, newest first.
    pub async fn claims(&self) -> Result<Vec<Record>, Error> {
        Ok(self.net.list_records(self.login.did(), CLAIM_COLLECTION, MAX_CLAIMS_PER_REPO).await?)
    }
}

/// The type and filing key of what a record says it claims.
pub(crate) fn account_of<'r>(catalog: &Catalog, record: &'r Value) -> (&'r str, String) {
    let [kind, subject, claim_uri] = [&record["type"], &record["identity"]["subject"], &record["claimUri"]]
        .map(|field| field.as_str().unwrap_or_default());
    (kind, catalog.filing_key(kind, subject, claim_uri))
}
