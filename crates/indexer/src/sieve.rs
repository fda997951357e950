//! Ruling out, in memory, the accounts of which we hold nothing.
//!
//! An account comes to be held in two ways: by an event on our stream, which is noted as it is read, or by a write
//! of any process to the store, which numbers accounts in order. The sieve takes in the new ones before each use, so
//! it can pass a stranger but never stop an account that matters.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicI64, Ordering},
};

use fastbloom::AtomicBloomFilter;
use foldhash::quality::RandomState;
use selfsame_store::{Error, Store};

use crate::{events::Events, frame::Event, workers};

/// 8 MiB. With ten million accounts held, one stranger in twenty passes, and is looked up in the store.
const BITS: usize = 1 << 26;

pub(crate) struct Sieve {
    held: AtomicBloomFilter<RandomState>,
    loaded: AtomicBool,
    last_repo: AtomicI64,
}

impl Sieve {
    pub(crate) fn new() -> Self {
        Self {
            held: AtomicBloomFilter::with_num_bits(BITS).hasher(RandomState::default()).hashes(3),
            loaded: false.into(),
            last_repo: 0.into(),
        }
    }

    /// Takes in every account in the store. Until that is done, everything passes.
    pub(crate) async fn load(&self, store: &Store) -> Result<(), Error> {
        self.catch_up(store).await?;
        self.loaded.store(true, Ordering::Release);
        Ok(())
    }

    /// Call this for each batch in the order of the stream, before any later one is sifted.
    pub(crate) fn note(&self, events: &[Event]) {
        for event in events {
            if let Event::Record { did, .. } | Event::Commit { did, .. } = event {
                self.add(did.as_str());
            }
        }
    }

    /// Drops the events about strangers, and reads in full what has only been skimmed.
    pub(crate) async fn sift(self: Arc<Self>, store: &Store, events: Events) -> Result<Vec<Event>, Error> {
        if !events.has_conditional() {
            return Ok(events.sift(|_| true));
        }
        let loaded = self.loaded.load(Ordering::Acquire);
        if loaded {
            self.catch_up(store).await?;
        }
        workers::run(move || events.sift(|did| !loaded || self.held.contains(did))).await
    }

    async fn catch_up(&self, store: &Store) -> Result<(), Error> {
        loop {
            let repos = store.known_repos(self.last_repo.load(Ordering::Acquire)).await?;
            let Some((last, _)) = repos.last() else { return Ok(()) };
            for (_, did) in &repos {
                self.add(did);
            }
            self.last_repo.fetch_max(*last, Ordering::Release);
        }
    }

    fn add(&self, did: &str) {
        self.held.insert(did.as_bytes());
    }
}
