//! Endorsing and disputing other people's claims.

use selfsame_claims::CLAIM_COLLECTION;
use selfsame_linked::{COLLECTION, MAX_STATEMENT, Stance};
use selfsame_net::{AtUri, Did, Record, syntax::trim_input};

use crate::{Error, Owner, now, short_field};

const MAX_SEARCHED: usize = 1000;

impl Owner<'_> {
    /// Publishes an opinion of the claim at `uri`, in place of any earlier one. Returns its at-uri.
    pub async fn opine(&self, stance: Stance, uri: &str, statement: &str) -> Result<String, Error> {
        let statement = short_field("a statement", statement, MAX_STATEMENT)?;
        let (did, collection, rkey) = self.address(uri).await?;
        let claim = self
            .net
            .get_record(&did, &collection, &rkey)
            .await?
            .ok_or_else(|| Error::NotFound("there is no such claim; it may have been deleted".into()))?;
        let (uri, now) = (format!("at://{did}/{collection}/{rkey}"), now());
        let record = selfsame_linked::opinion(
            stance,
            &uri,
            &claim.value,
            statement.as_str().unwrap_or_default(),
            now.as_str().unwrap_or_default(),
        );
        self.save(COLLECTION, self.opinion_of(&uri).await?.as_ref(), &record).await
    }

    /// Deletes the owner's opinion of the claim at `uri`, and returns its at-uri.
    pub async fn withdraw_opinion(&self, uri: &str) -> Result<String, Error> {
        let (did, collection, rkey) = self.address(uri).await?;
        let old = self.opinion_of(&format!("at://{did}/{collection}/{rkey}")).await?;
        let old = old.ok_or_else(|| Error::NotFound("you have neither endorsed nor disputed that claim".into()))?;
        self.login.delete_record(COLLECTION, old.rkey(), old.cid.as_deref().unwrap_or_default()).await?;
        Ok(old.uri)
    }

    async fn address(&self, uri: &str) -> Result<(Did, String, String), Error> {
        let unusable = || Error::Input("name the claim by its at-uri, which `selfsame verify HANDLE` shows".into());
        let uri: AtUri = trim_input(uri).parse().map_err(|_| unusable())?;
        let (collection, rkey) = uri
            .collection()
            .filter(|name| [CLAIM_COLLECTION, COLLECTION].contains(name))
            .zip(uri.rkey())
            .ok_or_else(unusable)?;
        Ok((self.net.did_of(uri.authority()).await?, collection.into(), rkey.into()))
    }

    async fn opinion_of(&self, uri: &str) -> Result<Option<Record>, Error> {
        let is_stance = |record: &Record| Stance::ALL.iter().any(|stance| record.value["claimType"] == stance.as_str());
        let records = self.net.list_records(self.login.did(), COLLECTION, MAX_SEARCHED).await?;
        Ok(records.into_iter().find(|record| record.value["subject"] == uri && is_stance(record)))
    }
}
