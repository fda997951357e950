//! Reading what a PDS holds of one repo.

use std::collections::HashSet;

use selfsame_claims::CLAIM_COLLECTION;
use selfsame_net::{Did, Error as NetError, Record};
use selfsame_store::{MAX_CLAIMS, MAX_OPINIONS, Opinions, Snapshot};

use crate::{Indexer, ReadError, ingest::opinion, judge::text_of};

/// As many of a trusted signer's LinkedClaims as can be listed well inside a job's lease.
const MAX_MIRRORS_READ: usize = 20_000;
/// How many of the records that a list leaves out are asked for by name.
const SPOT_CHECKS: usize = 3;

impl Indexer {
    /// `None` if the repo is still at `known_rev`. The revision is read first, so the records are at least as new,
    /// and any later event outranks them.
    pub(crate) async fn snapshot(&self, did: &Did, known_rev: Option<&str>) -> Result<Option<Snapshot>, ReadError> {
        let rev = self.0.net.latest_commit(did).await?.rev;
        if known_rev == Some(&rev) {
            return Ok(None);
        }
        let held = self.0.store.held_records(did.as_str(), &rev).await?;
        let records = self.list(did, CLAIM_COLLECTION, MAX_CLAIMS, &held.claims).await?;
        let (rkeys, texts): (Vec<_>, _) =
            records.into_iter().map(|record| (record.rkey().to_owned(), (did.clone(), text_of(&record.value)))).unzip();
        let judged = rkeys.into_iter().zip(self.judge(texts).await?);
        let claims = judged.map(|(rkey, (record, judged))| (rkey, record, judged)).collect();
        Ok(Some(Snapshot::Claims { rev, claims, opinions: self.opinions(did, &held.opinions).await? }))
    }

    /// A list that cannot be read must not keep the repo's claims out of the index.
    async fn opinions(&self, did: &Did, held: &[String]) -> Result<Option<Opinions>, NetError> {
        let trusted = self.trust().knows(did.as_str());
        let limit = if trusted { MAX_MIRRORS_READ } else { MAX_OPINIONS };
        let records = match self.list(did, selfsame_linked::COLLECTION, limit, held).await {
            Err(NetError::BadReply(_) | NetError::Xrpc { .. }) => return Ok(None),
            records => records?,
        };
        let keep_older = trusted && records.len() == limit;
        Ok(Some(Opinions {
            records: records.iter().map(|record| (record.rkey().into(), opinion(record.value.to_string()))).collect(),
            keep_older,
        }))
    }

    /// The records that we hold and the list leaves out will be removed, so the list alone is not believed.
    async fn list(&self, did: &Did, collection: &str, limit: usize, held: &[String]) -> Result<Vec<Record>, NetError> {
        let records = self.0.net.list_records(did, collection, limit).await?;
        let listed: HashSet<_> = records.iter().map(Record::rkey).collect();
        let left_out = held.iter().filter(|rkey| records.len() < limit && !listed.contains(rkey.as_str()));
        for rkey in left_out.take(SPOT_CHECKS).collect::<Vec<_>>() {
            match self.0.net.get_record(did, collection, rkey).await {
                Ok(None) | Err(NetError::Xrpc { .. }) => {}
                Ok(Some(_)) => {
                    return Err(NetError::BadReply(format!("the PDS of {did} left {collection}/{rkey} out of a list")));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(records)
    }
}
