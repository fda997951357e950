//! Finding, labelling, retracting and deleting one's own claims.

use selfsame_claims::{CLAIM_COLLECTION, MAX_CLAIMS_PER_REPO};
use selfsame_net::{Record, syntax::trim_input};
use selfsame_proofs::Catalog;
use serde_json::Value;

use crate::{Claimed, Error, Names, Owner, now, short_field};

const MAX_LABEL: usize = 256;

impl Owner<'_> {
    /// The claims that `name` picks out. An at-uri or a record key names one record. A proof's address, or an account
    /// as [`Catalog::accounts`] reads it, names every record of that account.
    pub async fn claims_named(&self, catalog: &Catalog, name: &str) -> Result<Vec<Record>, Error> {
        let name = trim_input(name);
        let claims = self.claims_with_names(catalog).await?;
        if let Some((record, _)) = claims.iter().find(|(record, _)| record.uri == name || record.rkey() == name) {
            return Ok(vec![record.clone()]);
        }
        let accounts = catalog.accounts(name).unwrap_or_default();
        let is_named = |(record, names): &&(Record, Names)| {
            record.value["claimUri"] == name || accounts.iter().any(|account| names.include(account))
        };
        let named: Vec<_> = claims.iter().filter(is_named).map(|(_, names)| names).collect();
        let (chosen, others): (Vec<_>, Vec<_>) =
            claims.iter().partition(|claim| is_named(claim) || named.iter().any(|names| names.overlap(&claim.1)));
        if let Some((other, _)) = others.iter().find(|(_, other)| named.iter().any(|names| names.may_overlap(other))) {
            return Err(Error::Net(selfsame_net::Error::Unreachable(format!(
                "we could not tell whether {} is of the same account; try again, or name each record by its at-uri",
                other.uri
            ))));
        }
        let chosen: Vec<_> = chosen.into_iter().map(|(record, _)| record.clone()).collect();
        if !chosen.is_empty() {
            return Ok(chosen);
        }
        let suggestion = name.split_once(':').and_then(|(service, _)| catalog.did_you_mean(service));
        let suggestion = suggestion.map_or(String::new(), |suggestion| format!(". {suggestion}"));
        let held: Vec<_> = claims.iter().take(20).map(|(record, _)| account_of(catalog, &record.value)).collect();
        Err(Error::NotFound(match held.join(", ").as_str() {
            "" => "this account has no claims".into(),
            held => format!("this account has no claim {name:?}; it has {held}{suggestion}"),
        }))
    }

    /// The owner's other records of the account that `claim` is to, and that account as `TYPE:NAME`.
    #[doc(hidden)]
    pub async fn others_like(&self, catalog: &Catalog, claim: &Record) -> Result<(Vec<Record>, String), Error> {
        let own = Names::of_each(self.net, catalog, &[Claimed::in_record(&claim.value)]).await.remove(0);
        let claims = self.claims_with_names(catalog).await?.into_iter();
        let others = claims.filter(|(record, names)| record.uri != claim.uri && names.overlap(&own));
        Ok((others.map(|(record, _)| record).collect(), account_of(catalog, &claim.value)))
    }

    async fn claims_with_names(&self, catalog: &Catalog) -> Result<Vec<(Record, Names)>, Error> {
        let claims = self.claims().await?;
        let claimed: Vec<_> = claims.iter().map(|record| Claimed::in_record(&record.value)).collect();
        let names = Names::of_each(self.net, catalog, &claimed).await;
        Ok(claims.into_iter().zip(names).collect())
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

/// What a record says that it claims, as `TYPE:NAME`.
fn account_of(catalog: &Catalog, record: &Value) -> String {
    let Claimed { kind, subject, claim_uri, .. } = Claimed::in_record(record);
    format!("{kind}:{}", catalog.filing_key(kind, subject, claim_uri))
}
