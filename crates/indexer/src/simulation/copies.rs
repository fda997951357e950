//! Readers who keep a copy from the feed alone. Whenever one has caught up, it must hold just what a lookup shows.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use selfsame_claims::Trust;
use selfsame_store::{FeedCursor, Gap, Listing, Millis, Store};

const KEPT_FOR: Millis = 7 * 86_400_000;

/// By DID and record key.
type Matches = BTreeMap<(String, String), String>;

/// A process that answers readers.
pub(super) struct Node {
    pub store: Store,
    pub trust: Trust,
}

pub(super) struct Copies {
    /// Its own, so that readers do not change what a seed does to the index.
    rng: Rng,
    /// Catches up after every step.
    prompt: Copy,
    /// Takes a short page now and then, and sometimes starts afresh.
    slow: Copy,
}

#[derive(Default)]
struct Copy {
    cursor: Option<FeedCursor>,
    matches: Matches,
    /// When it began, or last had everything.
    current_at: Millis,
}

impl Node {
    fn trusts(&self, listing: &Listing) -> bool {
        self.trust.allows(&listing.signer, &listing.kind)
    }
}

impl Copies {
    pub(super) fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(!seed), prompt: Copy::default(), slow: Copy::default() }
    }

    /// What the prompt reader holds once it has caught up at this node.
    pub(super) async fn held_at(&mut self, node: &Node, place: &str) -> BTreeSet<(String, String)> {
        self.prompt.catch_up(node, place).await;
        self.prompt.matches.keys().map(|(did, rkey)| (did.clone(), rkey.clone())).collect()
    }

    /// Each request goes to either node, as behind a load balancer.
    pub(super) async fn follow(&mut self, nodes: [&Node; 2], place: &str) {
        let node = nodes[self.rng.usize(..2)];
        self.prompt.catch_up(node, place).await;
        let node = nodes[self.rng.usize(..2)];
        match self.rng.u8(..40) {
            0 => self.slow = Copy::default(),
            1..3 => self.slow.catch_up(node, place).await,
            3..12 => _ = self.slow.read(node, self.rng.usize(1..4), place).await,
            _ => {}
        }
    }
}

impl Copy {
    async fn catch_up(&mut self, node: &Node, place: &str) {
        while self.read(node, 5, place).await {}
        let mut listings = node.store.recent(None, 1000).await.unwrap();
        let in_index: Matches = listings.iter().cloned().map(shown).collect();
        listings.retain(|listing| node.trusts(listing));
        let in_lookups: Matches = listings.into_iter().map(shown).collect();
        // The two differ only until the index has caught up with a change of trust.
        let within = |part: &Matches, whole: &Matches| part.iter().all(|(at, shown)| whole.get(at) == Some(shown));
        assert!(within(&in_lookups, &self.matches), "{place}: the copy lacks some of {in_lookups:#?}");
        assert!(within(&self.matches, &in_index), "{place}: the index lacks some of {:#?}", self.matches);
    }

    /// Applies one page, and says whether there may be more.
    async fn read(&mut self, node: &Node, limit: usize, place: &str) -> bool {
        let now = node.store.now();
        let page = match node.store.changes(self.cursor, &node.trust, limit).await.unwrap() {
            Ok(page) => page,
            Err(gap) => {
                assert!(gap == Gap::TooOld && now - self.current_at > KEPT_FOR, "{place}: a good cursor got {gap:?}");
                *self = Self::default();
                return true;
            }
        };
        let has_more = !page.entries.is_empty();
        if self.cursor.is_none() || !has_more {
            self.current_at = now;
        }
        self.cursor = Some(page.cursor.to_string().parse().unwrap());
        for entry in page.entries {
            assert!(entry.listing.iter().all(|listing| node.trusts(listing)), "{place}: a distrusted signer is named");
            self.matches.remove(&(entry.did, entry.rkey));
            self.matches.extend(entry.listing.map(shown));
        }
        has_more
    }
}

/// All that a match is made from, but for the handle.
fn shown(mut listing: Listing) -> ((String, String), String) {
    listing.epoch = 0;
    ((listing.did.clone(), listing.rkey.clone()), format!("{listing:?}"))
}
