//! From events to changes in the index.

use std::{sync::Arc, time::Duration};

use futures::{StreamExt, stream};
use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTIONS};
use selfsame_net::{Did, car::RepoSlice};
use selfsame_store::{Change, Error, Fence, Opinion};

use crate::{
    Indexer,
    cursor::Bookmark,
    events::Events,
    frame::{Event, RecordPath},
};

/// How long the stream waits for a commit's key. After that the repo is read in the background instead.
const KEY_PATIENCE: Duration = Duration::from_secs(1);

/// The protocol's limit for one commit.
const MAX_OPERATIONS: usize = 200;

impl Indexer {
    /// Judges the claims among `events`, and keeps their order. Batches must be given in the order of the stream,
    /// and can be awaited in any.
    pub(crate) fn changes(&self, events: Events) -> impl Future<Output = Result<Vec<Change>, Error>> + use<> {
        self.0.sieve.note(events.read());
        self.clone().weigh(events)
    }

    async fn weigh(self, events: Events) -> Result<Vec<Change>, Error> {
        let mut opened = self.0.sieve.clone().sift(&self.0.store, events).await?;
        if opened.iter().any(|event| matches!(event, Event::Commit { .. })) {
            opened = stream::iter(opened).map(|event| self.open(event)).buffered(256).concat().await;
        }
        let claims = opened.iter_mut().filter_map(|event| match event {
            Event::Record { did, path, record: Some(record), .. } if path.collection == CLAIM_COLLECTION => {
                Some((did.clone(), std::mem::take(record)))
            }
            _ => None,
        });
        let mut verdicts = self.judge(claims.collect()).await?.into_iter();
        let change =
            |event| match event {
                Event::Record { did, path, .. } if KEY_COLLECTIONS.contains(&path.collection) => {
                    self.key_changed(&did, &path)
                }
                Event::Record { did, rev, path, record } if path.collection == selfsame_linked::COLLECTION => {
                    let unlimited = self.trust().knows(did.as_str());
                    Some(Change::Opinion {
                        did: did.into(),
                        rkey: path.rkey,
                        rev,
                        opinion: record.and_then(opinion),
                        unlimited,
                    })
                }
                Event::Record { did, rev, path, record: Some(_) } => verdicts
                    .next()
                    .map(|(record, judged)| Change::Put { did: did.into(), rkey: path.rkey, rev, record, judged }),
                Event::Record { did, rev, path, record: None } => {
                    Some(Change::Delete { did: did.into(), rkey: path.rkey, rev })
                }
                Event::Commit { did, .. } => Some(Change::Reread { did: did.into() }),
                Event::Account { did, inactive, at } => Some(Change::Account { did: did.into(), inactive, at }),
                Event::Identity { did } => Some(Change::Identity { did: did.into() }),
                Event::Sync { did } => Some(Change::Sync { did: did.into() }),
                Event::Skimmed { .. } | Event::Notice(_) => None,
            };
        Ok(opened.into_iter().filter_map(change).collect())
    }

    /// Stores changes with the position after them. Caches go first, so nothing stale is read once they show.
    pub(crate) async fn commit(
        &self,
        fence: Fence,
        changes: Vec<Change>,
        bookmark: Option<Bookmark>,
    ) -> Result<(), Error> {
        for change in &changes {
            match change {
                Change::Key { src } => self.0.verifier.forget_key(src).await,
                Change::Identity { did } | Change::Account { did, .. } => {
                    if let Ok(did) = did.parse() {
                        self.0.net.forget(&did).await;
                    }
                }
                _ => {}
            }
        }
        let count = changes.len() as u64;
        self.0.store.apply_with_lag(fence, Arc::new(changes), bookmark.map(|at| (at.position, at.lag))).await?;
        metrics::counter!("selfsame_index_changes_total").increment(count);
        Ok(())
    }

    /// A key event only makes us ask the signer's PDS.
    fn key_changed(&self, did: &Did, path: &RecordPath) -> Option<Change> {
        self.trust()
            .knows(did.as_str())
            .then(|| Change::Key { src: format!("at://{did}/{}/{}", path.collection, path.rkey) })
    }

    /// Turns a commit into the records it proves. One that proves too little stays a commit.
    async fn open(&self, event: Event) -> Vec<Event> {
        let Event::Commit { did, paths, car } = event else { return vec![event] };
        let hint = |path| Event::Record { did: did.clone(), rev: String::new(), path, record: None };
        let (keys, paths): (Vec<_>, Vec<_>) =
            paths.into_iter().partition(|path| KEY_COLLECTIONS.contains(&path.collection));
        let mut events: Vec<_> = keys.into_iter().map(hint).collect();
        if paths.is_empty() {
            return events;
        }
        match self.prove(&did, paths, &car).await {
            Some(records) => events.extend(records),
            None => {
                metrics::counter!("selfsame_unproven_commits_total").increment(1);
                self.0.net.forget(&did).await;
                events.push(Event::Commit { did, paths: Vec::new(), car: Vec::new() });
            }
        }
        events
    }

    async fn prove(&self, did: &Did, paths: Vec<RecordPath>, car: &[u8]) -> Option<Vec<Event>> {
        let slice = RepoSlice::open(car).ok().filter(|_| paths.len() <= MAX_OPERATIONS)?;
        let document = tokio::time::timeout(KEY_PATIENCE, self.0.net.document(did)).await.ok()?.ok()?;
        slice.verify(did, document.key.as_ref()?).ok()?;
        let record = |path: RecordPath| {
            let record = slice
                .record(&format!("{}/{}", path.collection, path.rkey))
                .ok()?
                .map(|value| crate::judge::text_of(&value));
            Some(Event::Record { did: did.clone(), rev: slice.rev().into(), path, record })
        };
        paths.into_iter().map(record).collect()
    }
}

/// A LinkedClaims record for the index, if it is well formed.
pub(crate) fn opinion(record: String) -> Option<Opinion> {
    selfsame_linked::read(&record).map(|(subject, kind)| Opinion { subject, kind, record })
}
