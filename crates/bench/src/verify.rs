//! `selfsame verify` over a slow link: how many requests have to wait for one another.

use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTION};
use selfsame_testkit::TestKey;

use crate::{
    rig::{DELAY, OWNER, Rig, SIGNER},
    row,
};

/// Twenty claims under ten keys, asked for by handle.
pub(crate) async fn round_trips(rig: &Rig) {
    let keys: Vec<_> = (0..10).map(|n| TestKey::new(SIGNER, &format!("day{n}"))).collect();
    for (n, key) in keys.iter().cycle().take(20).enumerate() {
        let (mut state, domain) = (rig.network.state(), format!("site{n}.example"));
        state.write(SIGNER, &format!("{KEY_COLLECTION}/{}", key.rkey), Some(key.record(&[])));
        state.write(
            OWNER,
            &format!("{CLAIM_COLLECTION}/{n}"),
            Some(key.claim(OWNER, "dns", &domain, &format!("dns:{domain}")).0),
        );
    }
    *rig.slow.lock().unwrap() = Some(Vec::new());
    assert!(
        tokio::task::block_in_place(|| rig.command(&["verify", "benchmarkowner.example"]).status()).unwrap().success()
    );
    let requests = rig.slow.lock().unwrap().take().unwrap();

    // The longest chain of requests in which each came after the reply to the one before.
    let mut chain: Vec<_> = requests.iter().map(|(at, _)| *at).collect();
    chain.dedup_by(|later, first| *later < *first + DELAY);
    let fetches = requests.iter().filter(|(_, url)| url.contains(KEY_COLLECTION)).count();
    let measured = format!("{} round trips, {fetches} fetches of 10 keys", chain.len());
    row("`verify`, 20 claims", &measured, "", "", "8, each key once", chain.len() <= 8 && fetches == keys.len());
}
