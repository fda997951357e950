//! From events to changes in the index.

use std::time::Duration;

use futures::{StreamExt, stream};
use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTIONS};
use selfsame_net::{Did, car::RepoSlice};
use selfsame_store::{Bookmark, Error, Fence, JudgedRecord, Opinion, RepoEvent, Status, Update};

use crate::{
    Indexer,
    events::Events,
    frame::{Event, RecordPath},
    judge::Unjudged,
};

/// How long the stream waits for a commit's key. After that the repo is read in the background instead.
const KEY_PATIENCE: Duration = Duration::from_secs(1);
/// The account chooses that host, so only a key that is at hand is waited for.
const WEB_KEY_PATIENCE: Duration = Duration::from_millis(10);

/// The protocol's limit for one commit.
const MAX_OPERATIONS: usize = 200;

impl Indexer {
    /// Judges the claims among `events`, and keeps their order. Batches must be given in the order of the stream,
    /// and can be awaited in any.
    pub(crate) fn updates(&self, mut events: Events) -> impl Future<Output = Result<Vec<Update>, Error>> + use<> {
        self.0.sieve.note(events.read());
        self.skip_excess(events.read_mut());
        self.clone().judge_batch(events)
    }

    /// Stores updates with the position after them. Caches go first, so nothing stale is read once they show.
    pub(crate) async fn commit(
        &self,
        fence: Fence,
        updates: Vec<Update>,
        bookmark: Option<Bookmark>,
    ) -> Result<(), Error> {
        for update in &updates {
            match update {
                Update::Key(src) => self.0.verifier.forget_key(src).await,
                Update::Repo(did, RepoEvent::Identity | RepoEvent::Account { .. }) => self.0.net.forget(did).await,
                Update::Repo(..) => {}
            }
        }
        let count = updates.len() as u64;
        self.0.store.commit(fence, updates, bookmark).await?;
        metrics::counter!("selfsame_index_changes_total").increment(count);
        Ok(())
    }

    /// Lets go of the records that are beyond their accounts' allowances.
    fn skip_excess(&self, events: &mut [Event]) {
        let now = self.0.store.now();
        for event in events {
            let (did, bytes) = match &*event {
                Event::Record { did, record, .. } => (did, record.as_ref().map_or(0, String::len)),
                Event::Commit { did, car, .. } => (did, car.len()),
                _ => continue,
            };
            if !self.trust().knows(did.as_str()) && !self.0.allowances.admit(did, bytes, now) {
                metrics::counter!("selfsame_skipped_events_total").increment(1);
                *event = Event::Skipped { did: did.clone() };
            }
        }
    }

    async fn judge_batch(self, events: Events) -> Result<Vec<Update>, Error> {
        let mut events = self.0.sieve.clone().sift(&self.0.store, events).await?;
        if events.iter().any(|event| matches!(event, Event::Commit { .. })) {
            events = stream::iter(events).map(|event| self.open(event)).buffered(256).concat().await;
        }
        let claims = events.iter_mut().filter_map(|event| match event {
            Event::Record { did, path, record: Some(record), .. } if path.collection == CLAIM_COLLECTION => {
                Some(Unjudged { owner: did.clone(), text: std::mem::take(record), stored_at: None })
            }
            _ => None,
        });
        let mut judged = self.judge(claims.collect()).await?.into_iter();
        Ok(events.into_iter().filter_map(|event| self.update(event, &mut judged)).collect())
    }

    /// `judged` has the claims that were written, in order.
    fn update(&self, event: Event, judged: &mut impl Iterator<Item = JudgedRecord>) -> Option<Update> {
        let (did, event) = match event {
            Event::Record { did, rev, path: RecordPath { collection, rkey }, record } => {
                let is_signer = self.trust().knows(did.as_str());
                match collection {
                    CLAIM_COLLECTION => {
                        let record = record.and_then(|_| judged.next()).map(Box::new);
                        (did, RepoEvent::Claim { rkey, rev, record })
                    }
                    selfsame_linked::COLLECTION => {
                        (did, RepoEvent::Opinion { rkey, rev, opinion: record.and_then(opinion), is_signer })
                    }
                    // A key event only makes us ask the signer's PDS.
                    _ => return is_signer.then(|| Update::Key(format!("at://{did}/{collection}/{rkey}"))),
                }
            }
            Event::Commit { did, .. } => (did, RepoEvent::Unproven),
            Event::Skipped { did } => (did, RepoEvent::Skipped),
            Event::Account { did, inactive, at } => {
                (did, RepoEvent::Account { status: Status::from_word(inactive.as_deref()), at })
            }
            Event::Identity { did } => (did, RepoEvent::Identity),
            Event::Sync { did } => (did, RepoEvent::Sync),
            Event::Skimmed { .. } | Event::Notice(_) => return None,
        };
        Some(Update::Repo(did, event))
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
        let patience = if did.as_str().starts_with("did:web:") { WEB_KEY_PATIENCE } else { KEY_PATIENCE };
        let document = tokio::time::timeout(patience, self.0.net.document(did)).await.ok()?.ok()?;
        slice.verify(did, document.key.as_ref()?).ok()?;
        let record = |path: RecordPath| {
            let record =
                slice.record(&format!("{}/{}", path.collection, path.rkey)).ok()?.map(|value| value.to_string());
            Some(Event::Record { did: did.clone(), rev: slice.rev().into(), path, record })
        };
        paths.into_iter().map(record).collect()
    }
}

/// A LinkedClaims record for the index, if it is well formed.
pub(crate) fn opinion(record: String) -> Option<Opinion> {
    selfsame_linked::read(&record).map(|(subject, kind)| Opinion { subject, kind, record })
}
