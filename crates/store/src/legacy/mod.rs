//! Deprecated items, kept so that programs which use them go on working. Each is a thin wrapper.

#![allow(deprecated)]

mod schedule;
mod types;

use std::sync::Arc;

pub use types::{Attested, Change, Judged, Said, Snapshot, StoredClaim};

use crate::{
    error::Error,
    index::{
        opinions::{Among, OpinionHead},
        reads::parse_did,
        rejudge::{Outdated, Pass, PassStep},
        stream::{Bookmark, Fence, HostLag, Position},
    },
    model::{
        event::RepoRead,
        task::{Cause, Task},
    },
    signing::ledger::{Recorded, Signed},
    store::Store,
};

impl Store {
    /// Drops the events about accounts of which we hold nothing, which is nearly all of them.
    #[deprecated = "let `selfsame_indexer::Indexer` feed the index"]
    pub async fn relevant(&self, changes: Vec<Change>) -> Result<Vec<Change>, Error> {
        let updates: Vec<_> = changes.iter().map(Change::update).collect::<Result<_, _>>()?;
        let marked = changes.into_iter().zip(self.relevance(&updates).await?);
        Ok(marked.filter_map(|(change, matters)| matters.then_some(change)).collect())
    }

    /// Applies events and moves the position past them, all or nothing. Applying any of them again is harmless.
    #[deprecated = "let `selfsame_indexer::Indexer` feed the index"]
    pub async fn apply(
        &self,
        fence: Fence,
        changes: Arc<Vec<Change>>,
        position: Option<Position>,
    ) -> Result<(), Error> {
        let updates = changes.iter().map(Change::update).collect::<Result<_, _>>()?;
        self.commit(fence, updates, position.map(|position| Bookmark { position, lag: HostLag::default() })).await?;
        self.enqueue(key_fetches(changes.iter().filter_map(Change::judged))).await
    }

    /// Call this before asking the PDS. `detail` is that of the job.
    #[deprecated = "use `selfsame_indexer::Indexer::read_repo`"]
    pub async fn begin_read(&self, did: &str, detail: &str) -> Result<RepoRead, Error> {
        self.start_read(&parse_did(did)?, Cause::from_detail(detail)).await
    }

    /// Makes the index agree with a read. Returns false, changing nothing, if the read is void.
    #[deprecated = "use `selfsame_indexer::Indexer::read_repo`"]
    pub async fn finish_read(&self, read: RepoRead, snapshot: Snapshot) -> Result<bool, Error> {
        if let Snapshot::Claims { claims, .. } = &snapshot {
            self.enqueue(key_fetches(claims.iter().map(|(.., judged)| judged))).await?;
        }
        self.end_read(read, snapshot.outcome()).await
    }

    /// Claims that were judged with a key that has since changed, or under other trust. Pass the mark back to
    /// [`save_verdicts`](Self::save_verdicts).
    #[deprecated = "use `selfsame_indexer::Indexer::rejudge`"]
    pub async fn outdated_claims(&self, limit: usize) -> Result<(Vec<StoredClaim>, Option<String>), Error> {
        let (claims, step) = self.outdated(limit).await?;
        let stored = |outdated: Outdated| StoredClaim {
            did: outdated.did.to_string(),
            record: outdated.record.clone(),
            outdated,
        };
        let mark = step.map(|step| format!("{} {}", step.from.text(), step.to.text()));
        Ok((claims.into_iter().map(stored).collect(), mark))
    }

    /// Stores fresh verdicts, apart from those whose record has changed in the meantime.
    #[deprecated = "use `selfsame_indexer::Indexer::rejudge`"]
    pub async fn save_verdicts(&self, verdicts: Vec<(StoredClaim, Judged)>, mark: Option<String>) -> Result<(), Error> {
        self.enqueue(key_fetches(verdicts.iter().map(|(_, judged)| judged))).await?;
        let verdicts = verdicts.into_iter().map(|(claim, judged)| (claim.outdated, judged.assessment()));
        let step = mark.as_ref().and_then(|mark| mark.split_once(' '));
        let step = step.map(|(from, to)| PassStep { from: Pass::from_text(from), to: Pass::from_text(to) });
        self.save_assessments(verdicts.collect(), step).await
    }

    /// For each subject, the newest records about it that come before the one with the id `before`.
    #[deprecated = "ask a server's `/api/linked-claims`"]
    pub async fn said_about(&self, subjects: Vec<String>, before: i64, limit: usize) -> Result<Vec<Vec<Said>>, Error> {
        let found = self.opinions_about(&subjects, &Among::All, before, limit).await?;
        let records = self.opinion_records(found.iter().flatten().map(|head| head.id).collect()).await?;
        let said = |OpinionHead { id, did, rkey, follow_ups, .. }| {
            Some(Said { id, did, rkey, record: records.get(&id)?.clone(), afterthoughts: follow_ups })
        };
        Ok(found.into_iter().map(|heads| heads.into_iter().filter_map(said).collect()).collect())
    }

    /// Enters an attestation, unless its key has meanwhile filled up, expired or been withdrawn. Says whether the
    /// attestation had been revoked under this key, and so must come off its published list.
    #[deprecated = "use `selfsame_signer::Signer::sign`"]
    pub async fn record_signed(&self, signed: Signed, capacity: usize) -> Result<Option<bool>, Error> {
        Ok(match self.record_attestation(signed, None, capacity).await? {
            Recorded::New => Some(false),
            Recorded::Reinstated => Some(true),
            Recorded::KeyUnusable => None,
        })
    }
}

/// A caller of these may run the queue of keys itself, and expect a job for each key that a claim names.
fn key_fetches<'a>(judged: impl Iterator<Item = &'a Judged>) -> Vec<Task> {
    let unfetched = judged.flat_map(|judged| &judged.keys).filter(|(_, version)| *version == 0);
    unfetched.map(|(src, _)| Task::FetchKey { src: src.clone(), announced: false }).collect()
}
