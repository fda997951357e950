//! `reverseLookup`: against a fixed reply, during indexing, and at ten times the size.

use std::{cell::Cell, process::Command, time::Duration};

use axum::{Router, routing::get, serve::ListenerExt};

use crate::{
    by_engine,
    fill::{filled, warm_cache},
    indexing::{burst, feed, warm},
    load::{Client, Load, lookups},
    median, rate_row,
    rig::{Process, Rig, free_port},
    row,
};

const MILLION: u64 = 1_000_000;
const SPELL: Duration = Duration::from_secs(3);

pub(crate) async fn serve_baseline(port: &str, size: usize) {
    let body: &'static str = format!(r#"{{"total":1,"matches":"{}"}}"#, "x".repeat(size - 24)).leak();
    let route =
        Router::new().route("/xrpc/dev.keytrace.reverseLookup", get(([("content-type", "application/json")], body)));
    let listener = tokio::net::TcpListener::bind(format!("127.0.0.1:{port}")).await.unwrap();
    axum::serve(listener.tap_io(|socket| socket.set_nodelay(true).unwrap()), route).await.unwrap();
}

pub(crate) async fn run(rig: &Rig, scale: bool) {
    let database = filled(rig, MILLION).await;
    let count = by_engine(60_000, 5000);
    let frames = burst(rig, 20 * MILLION + 1..20 * MILLION + count + 1);

    let (server, mut stream) = warm(rig, &database, 20 * MILLION).await;
    warm_cache(&database).await;
    lookups(server.port, MILLION, |elapsed| elapsed > SPELL).await;
    let indexed = Cell::new(false);
    let indexing = async {
        let seconds = feed(&mut stream, &frames, server.port, 20 * MILLION + count).await;
        indexed.set(true);
        count as f64 / seconds
    };
    let (rate, busy) = tokio::join!(indexing, lookups(server.port, MILLION, |_| indexed.get()));
    let measured = format!("p99 {:.1} ms, {} errors", busy.p99, busy.errors);
    row(
        "lookups while indexing",
        &measured,
        "",
        &format!("{:.0} lookups/s and {rate:.0} claims/s", busy.rate),
        "25 ms, none",
        busy.p99 < 25.0 && busy.errors == 0,
    );

    let (port, size) = (free_port().await, Client::connect(server.port).await.owner(0).await.unwrap().len());
    let child = Command::new(std::env::current_exe().unwrap())
        .args(["baseline", &port.to_string(), &size.to_string()])
        .spawn()
        .unwrap();
    let baseline = Process { child, port };
    let (ours, fixed) = compare((&server, MILLION), (&baseline, MILLION)).await;
    rate_row("lookups over 1 million claims", ours.rate, fixed.rate, by_engine(60.0, 25.0));
    let times = ours.p99 / fixed.p99;
    row(
        "their p99",
        &format!("{:.2} ms", ours.p99),
        &format!("{:.2} ms", fixed.p99),
        &format!("{times:.1}×"),
        "3×",
        times <= 3.0,
    );

    if !scale {
        return;
    }
    drop((server, stream));
    // Made only now, because it pushes the smaller one out of the page cache.
    let large = filled(rig, 10 * MILLION).await;
    let (big, _big_stream, ready) = rig.serve(&large).await;
    let (small, _small_stream, _) = rig.serve(&database).await;
    for (server, database, count) in [(&big, &large, 10 * MILLION), (&small, &database, MILLION)] {
        warm_cache(database).await;
        lookups(server.port, count, |elapsed| elapsed > SPELL).await;
    }
    let (ten, one) = compare((&big, 10 * MILLION), (&small, MILLION)).await;
    let times = one.rate / ten.rate;
    row(
        "lookups over 10 million",
        &format!("{:.0}/s", ten.rate),
        &format!("{:.0}/s over 1 million", one.rate),
        &format!("{times:.2}× the time"),
        "1.5×",
        times <= 1.5,
    );
    let megabytes = big.megabytes("RssAnon");
    row("its memory, without mapped pages", &format!("{megabytes:.0} MB"), "", "", "150 MB", megabytes < 150.0);
    row("its time to be ready", &format!("{:.2} s", ready.as_secs_f64()), "", "", "1 s", ready.as_secs() < 1);
}

/// Takes turns between two servers, and gives the median spell of each.
async fn compare(first: (&Process, u64), second: (&Process, u64)) -> (Load, Load) {
    let mut spells = [Vec::new(), Vec::new()];
    for _ in 0..5 {
        for ((server, count), spells) in [first, second].into_iter().zip(&mut spells) {
            spells.push(lookups(server.port, count, |elapsed| elapsed > SPELL).await);
        }
    }
    assert!(spells.iter().flatten().all(|spell| spell.errors == 0), "some lookups failed");
    let middle = |spells: Vec<Load>| Load {
        rate: median(spells.iter().map(|spell| spell.rate).collect()),
        p99: median(spells.iter().map(|spell| spell.p99).collect()),
        errors: 0,
    };
    spells.map(middle).into()
}
