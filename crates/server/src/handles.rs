//! Resolving the handles that a reply shows, without letting slow ones hold it up for long.

use std::{
    collections::{BTreeSet, HashMap},
    time::{Duration, Instant},
};

use futures::{StreamExt, stream};
use moka::future::Cache;
use selfsame_net::{Did, Net};
use selfsame_store::{Listing, Millis};
use tokio::time::timeout_at;

use crate::App;

/// A handle can lapse with no event to say so.
const HANDLE_LIFE: Millis = 3_600_000;
const AT_ONCE: usize = 32;
const PATIENCE: Duration = Duration::from_secs(3);
/// For a page of the feed with more than can be resolved at once. Its reader probably has many pages to go.
const LITTLE_PATIENCE: Duration = Duration::from_secs(1);
/// An account whose own hosts take this long is not asked about again for a while.
const SLOW: Duration = Duration::from_secs(1);
const SLOW_FOR: Duration = Duration::from_secs(60);

/// By DID. `None` is an account that has no handle, and one that did not answer is left out.
pub(crate) type Handles = HashMap<String, Option<String>>;

pub(crate) struct Resolver {
    /// One author whose domain never answers would otherwise hold up every timeline that has them in it.
    slow: Cache<String, ()>,
    /// It has its own turns at the PLC directory, since a reader of the feed could take them all.
    net_for_feed: Net,
}

impl Resolver {
    pub(crate) fn new(net: &Net) -> Self {
        let slow = Cache::builder().max_capacity(10_000).time_to_live(SLOW_FOR).build();
        Self { slow, net_for_feed: net.with_own_pace() }
    }

    async fn resolve(&self, net: &Net, mut dids: Vec<String>, patience: Duration) -> Handles {
        dids.retain(|did| !self.slow.contains_key(did));
        let deadline = Instant::now() + patience;
        let ask = |did: String| async move {
            let handle = self.ask(net, &did.parse().ok()?, deadline).await?;
            Some((did, handle))
        };
        let in_time = stream::iter(dids).take_while(|_| std::future::ready(Instant::now() < deadline));
        in_time.map(ask).buffer_unordered(AT_ONCE).filter_map(std::future::ready).collect().await
    }

    async fn ask(&self, net: &Net, did: &Did, deadline: Instant) -> Option<Option<String>> {
        // The directory's time, and our wait for a turn there, are not the account's fault.
        if did.as_str().starts_with("did:plc:") {
            timeout_at(deadline.into(), net.document(did)).await.ok()?.ok()?;
        }
        let began = Instant::now();
        let handle = timeout_at(deadline.into(), net.handle_of(did)).await;
        if began.elapsed() > SLOW {
            self.slow.insert(did.to_string(), ()).await;
        }
        Some(handle.ok()?.ok()?.map(String::from))
    }
}

pub(crate) async fn handles_of(app: &App, dids: BTreeSet<String>) -> Handles {
    app.handles.resolve(&app.net, dids.into_iter().collect(), PATIENCE).await
}

/// Renews the handles that are not known or not fresh. One that cannot be resolved in time is left empty.
pub(crate) async fn renew(app: &App, listings: &mut [Listing]) {
    let stale = stale_accounts(app, listings);
    let handles = resolve_and_save(app, &app.net, &stale, PATIENCE).await;
    for listing in listings.iter_mut().filter(|listing| stale.contains_key(&listing.did)) {
        listing.handle = handles.get(&listing.did).cloned().flatten();
    }
}

/// Leaves empty each handle that is not fresh.
pub(crate) fn drop_stale(app: &App, listings: &mut [Listing]) {
    let stale = stale_accounts(app, listings);
    listings.iter_mut().filter(|listing| stale.contains_key(&listing.did)).for_each(|listing| listing.handle = None);
}

/// As [`renew`], but it is left as it was last resolved, since the reader's copy would lose it for a day.
pub(crate) async fn renew_for_feed(app: &App, listings: &mut [Listing]) {
    let stale = stale_accounts(app, listings);
    let patience = if stale.len() > AT_ONCE { LITTLE_PATIENCE } else { PATIENCE };
    let handles = resolve_and_save(app, &app.handles.net_for_feed, &stale, patience).await;
    for listing in listings {
        if let Some(handle) = handles.get(&listing.did) {
            listing.handle.clone_from(handle);
        }
    }
}

/// What is stored with an account's handle.
struct Stale {
    epoch: i64,
    resolved_at: Millis,
}

fn stale_accounts(app: &App, listings: &[Listing]) -> HashMap<String, Stale> {
    let now = app.store.now();
    let stale = listings.iter().filter(|listing| now - listing.handle_at > HANDLE_LIFE);
    stale.map(|listing| (listing.did.clone(), Stale { epoch: listing.epoch, resolved_at: listing.handle_at })).collect()
}

async fn resolve_and_save(app: &App, net: &Net, stale: &HashMap<String, Stale>, patience: Duration) -> Handles {
    if stale.is_empty() {
        return Handles::new();
    }
    // The event that made one stale may have reached another process, whose cache is not ours.
    for did in stale.iter().filter(|(_, account)| account.epoch > 0).filter_map(|(did, _)| did.parse().ok()) {
        net.forget(&did).await;
    }
    let mut dids: Vec<_> = stale.keys().cloned().collect();
    dids.sort_by_key(|did| stale[did].resolved_at);
    let handles = app.handles.resolve(net, dids, patience).await;
    let save = |(did, handle): (&String, &Option<String>)| {
        app.store.save_handle(did.clone(), stale[did].epoch, handle.clone())
    };
    futures::future::join_all(handles.iter().map(save)).await;
    handles
}
