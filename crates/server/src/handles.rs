//! Resolving the handles that a reply shows, without letting slow ones hold it up for long.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use futures::{StreamExt, stream};
use moka::future::Cache;
use selfsame_store::{Listing, Millis};

use crate::App;

/// A handle can lapse with no event to say so.
const HANDLE_LIFE: Millis = 3_600_000;
pub(crate) const PATIENCE: Duration = Duration::from_secs(3);
const AT_ONCE: usize = 32;
const SLOW_FOR: Duration = Duration::from_secs(60);

/// By DID. `None` is an account that has no handle, and one that did not answer is left out.
pub(crate) type Handles = HashMap<String, Option<String>>;

/// The accounts that used up all of a request's patience lately. One author whose domain never answers would otherwise
/// hold up every timeline that has them in it.
pub(crate) struct SlowAccounts(Cache<String, ()>);

impl SlowAccounts {
    pub(crate) fn new() -> Self {
        Self(Cache::builder().max_capacity(10_000).time_to_live(SLOW_FOR).build())
    }
}

/// Renews the handles that are not known or not fresh. One that cannot be resolved in time is left empty.
pub(crate) async fn renew(app: &App, listings: &mut [Listing], patience: Duration) {
    let stale = listings.iter().filter(|listing| app.store.now() - listing.handle_at > HANDLE_LIFE);
    let stale: HashMap<_, _> = stale.map(|listing| (listing.did.clone(), listing.epoch)).collect();
    if stale.is_empty() {
        return;
    }
    // The event that made one stale may have reached another process, whose cache is not ours.
    for did in stale.iter().filter(|(_, epoch)| **epoch > 0).filter_map(|(did, _)| did.parse().ok()) {
        app.net.forget(&did).await;
    }
    let handles = resolve(app, stale.keys().cloned().collect(), patience).await;
    let save =
        |(did, handle): (&String, &Option<String>)| app.store.save_handle(did.clone(), stale[did], handle.clone());
    futures::future::join_all(handles.iter().map(save)).await;
    for listing in listings.iter_mut().filter(|listing| stale.contains_key(&listing.did)) {
        listing.handle = handles.get(&listing.did).cloned().flatten();
    }
}

pub(crate) async fn handles_of(app: &App, dids: BTreeSet<String>) -> Handles {
    resolve(app, dids.into_iter().collect(), PATIENCE).await
}

async fn resolve(app: &App, mut dids: Vec<String>, patience: Duration) -> Handles {
    dids.retain(|did| !app.slow_accounts.0.contains_key(did));
    let ask = |did: String| async move {
        let handle = async { app.net.handle_of(&did.parse().ok()?).await.ok() }.await;
        (did, handle)
    };
    let asking = stream::iter(dids.clone()).map(ask).buffer_unordered(AT_ONCE).take_until(tokio::time::sleep(patience));
    let replies: HashMap<_, _> = asking.collect().await;
    // Only the first had the whole of the time.
    for did in dids.into_iter().take(AT_ONCE).filter(|did| patience >= PATIENCE && !replies.contains_key(did)) {
        app.slow_accounts.0.insert(did, ()).await;
    }
    replies.into_iter().filter_map(|(did, handle)| Some((did, handle?.map(String::from)))).collect()
}
