//! Reading what a PDS holds of one repo. Each page is judged as it comes, and what the index has no room for is let go.

use selfsame_claims::CLAIM_COLLECTION;
use selfsame_net::{Did, Error as NetError, ListedRecord, RecordPages, memory};
use selfsame_store::{JudgedRecord, MAX_CLAIMS, MAX_OPINIONS, Opinions, RepoRecords, Room};

use crate::{Indexer, ReadError, ingest::opinion, judge::Unjudged, workers};

/// As many of a trusted signer's LinkedClaims as can be listed well inside a job's lease.
const MAX_MIRRORS_READ: usize = 20_000;
/// How many of the records that a list leaves out are asked for by name.
const SPOT_CHECKS: usize = 3;
/// How many records a read has judged before other reads get their turn.
const RECORDS_A_TURN: usize = 16;

impl Indexer {
    /// `None` if the repo is still at `known_rev`. The revision is read first, so the records are at least as new,
    /// and any later event outranks them.
    pub(crate) async fn snapshot(&self, did: &Did, known_rev: Option<&str>) -> Result<Option<RepoRecords>, ReadError> {
        let rev = self.0.net.latest_commit(did).await?.rev;
        if known_rev == Some(&rev) {
            return Ok(None);
        }
        let held = self.0.store.held_records(did.as_str(), &rev).await?;
        let is_signer = self.trust().knows(did.as_str());
        let claims = self.claims(did, &held.claims).await?;
        let opinions = match self.opinions(did, is_signer, &held.opinions).await {
            // A list that cannot be read must not keep the repo's claims out of the index.
            Err(ReadError::Net(NetError::BadReply(_) | NetError::Xrpc { .. })) => None,
            opinions => Some(opinions?),
        };
        Ok(Some(RepoRecords { rev, claims, opinions, is_signer: Some(is_signer) }))
    }

    async fn claims(&self, did: &Did, held: &[String]) -> Result<Vec<(String, JudgedRecord)>, ReadError> {
        let mut pages = self.0.net.record_pages(did, CLAIM_COLLECTION, MAX_CLAIMS);
        let mut room = Room::default();
        let mut claims = Vec::new();
        while let Some(page) = pages.next().await? {
            for records in in_turns(page) {
                let unjudged = |text| Unjudged { owner: did.clone(), text, stored_at: None };
                let (rkeys, texts): (Vec<_>, _) =
                    records.into_iter().map(|record| (record.rkey, unjudged(record.text))).unzip();
                let turn = self.0.judging_turns.acquire().await;
                let judged = self.judge(texts).await?;
                drop(turn);
                for (rkey, mut record) in rkeys.into_iter().zip(judged) {
                    memory::hold(room.fit_claim(&mut record)).await?;
                    claims.push((rkey, record));
                }
            }
        }
        self.spot_check(did, CLAIM_COLLECTION, &pages, held).await?;
        Ok(claims)
    }

    async fn opinions(&self, did: &Did, is_signer: bool, held: &[String]) -> Result<Opinions, ReadError> {
        let limit = if is_signer { MAX_MIRRORS_READ } else { MAX_OPINIONS };
        let mut pages = self.0.net.record_pages(did, selfsame_linked::COLLECTION, limit);
        let mut room = Room::default();
        let mut records = Vec::new();
        while let Some(page) = pages.next().await? {
            for listed in in_turns(page) {
                let read = |record: ListedRecord| (record.rkey, opinion(record.text));
                let turn = self.0.judging_turns.acquire().await;
                let opinions: Vec<_> = workers::run(move || listed.into_iter().map(read).collect()).await?;
                drop(turn);
                for (rkey, opinion) in opinions {
                    let size = opinion.as_ref().map_or(0, |opinion| opinion.record.len());
                    if !is_signer && !room.fit_opinion(size) {
                        return Ok(Opinions { records, keep_older: false });
                    }
                    memory::hold(size).await?;
                    records.push((rkey, opinion));
                }
            }
        }
        self.spot_check(did, selfsame_linked::COLLECTION, &pages, held).await?;
        Ok(Opinions { records, keep_older: is_signer && pages.is_cut_short() })
    }

    /// The records that we hold and the list leaves out will be removed, so the list alone is not believed.
    async fn spot_check(
        &self,
        did: &Did,
        collection: &str,
        list: &RecordPages<'_>,
        held: &[String],
    ) -> Result<(), NetError> {
        let left_out = held.iter().filter(|rkey| !list.is_cut_short() && !list.has_listed(rkey));
        for rkey in left_out.take(SPOT_CHECKS).collect::<Vec<_>>() {
            match self.0.net.has_record(did, collection, rkey).await {
                Ok(false) | Err(NetError::Xrpc { .. }) => {}
                Ok(true) => {
                    return Err(NetError::BadReply(format!("the PDS of {did} left {collection}/{rkey} out of a list")));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

fn in_turns(page: Vec<ListedRecord>) -> impl Iterator<Item = Vec<ListedRecord>> {
    let mut records = page.into_iter().peekable();
    std::iter::from_fn(move || records.peek().is_some().then(|| records.by_ref().take(RECORDS_A_TURN).collect()))
}
