//! Asking by DID as a timeline does, and reading the whole feed.

use std::time::{Duration, Instant};

use crate::{
    fill::{filled, run_sql},
    load::{Client, Load, spell},
    median, rate_row,
    rig::{Rig, did, name},
    row,
};

const CLAIMS: u64 = 1_000_000;
const AUTHORS: usize = 50;
const SPELL: Duration = Duration::from_secs(3);

pub(crate) async fn run(rig: &Rig) {
    let database = filled(rig, CLAIMS).await;
    // As on a server that has been asked about these people within the hour.
    run_sql(&database, "UPDATE repos SET handle = 'user' || id || '.bsky.social', handle_at = 4000000000000;").await;
    let (server, _stream, _) = rig.serve(&database).await;

    // This also brings all that the rest reads into the page cache.
    let began = Instant::now();
    assert_eq!(read_feed(server.port).await, CLAIMS as usize);
    let feed_rate = CLAIMS as f64 / began.elapsed().as_secs_f64();

    let mut batches = Vec::new();
    let mut singles = Vec::new();
    for _ in 0..5 {
        batches.push(spell(server.port, |elapsed| elapsed > SPELL, timeline).await);
        singles.push(spell(server.port, |elapsed| elapsed > SPELL, one_lookup).await);
    }
    assert!(batches.iter().chain(&singles).all(|load| load.errors == 0), "some requests failed");
    let middle = |loads: &[Load], figure: fn(&Load) -> f64| median(loads.iter().map(figure).collect());
    let single_rate = middle(&singles, |load| load.rate);
    let authors_rate = middle(&batches, |load| load.rate) * AUTHORS as f64;
    rate_row("authors, 50 in a call, over 1 million claims", authors_rate, single_rate, 100.0);
    let p99 = |loads| format!("{:.1} ms", middle(loads, |load| load.p99));
    row("the p99 of a call", &p99(&batches), &p99(&singles), "", "", true);
    rate_row("changes, by one reader from the start", feed_rate, single_rate, 100.0);
}

async fn timeline(client: &mut Client) -> bool {
    let dids: Vec<_> = (0..AUTHORS).map(|_| format!("did={}", did(fastrand::u64(..CLAIMS)))).collect();
    let (status, body) = client.get(&format!("/api/accounts?{}", dids.join("&"))).await;
    status == 200 && count_matches(body) == AUTHORS
}

async fn one_lookup(client: &mut Client) -> bool {
    let (status, body) =
        client.get(&format!("/api/lookup?type=github&subject={}", name(fastrand::u64(..CLAIMS)))).await;
    status == 200 && count_matches(body) == 1
}

/// Says how many matches it was given.
async fn read_feed(port: u16) -> usize {
    let mut client = Client::connect(port).await;
    let mut cursor = String::new();
    let mut total = 0;
    loop {
        let (_, body) = client.get(&format!("/api/changes?limit=1000&cursor={cursor}")).await;
        let count = count_matches(body);
        if count == 0 {
            return total;
        }
        total += count;
        cursor = body.rsplit('"').nth(1).expect("a cursor").into();
    }
}

fn count_matches(body: &str) -> usize {
    body.matches("\"verifiedAt\"").count()
}
