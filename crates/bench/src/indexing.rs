//! The stream: claims at full speed, events that are not ours, and one claim at a time.

use std::{
    ops::Range,
    thread,
    time::{Duration, Instant},
};

use aws_lc_rs::{
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, ParsedPublicKey},
};
use futures::StreamExt;
use serde_json::json;
use tokio::{io::AsyncWriteExt, net::TcpStream, time::sleep};
use tokio_tungstenite::WebSocketStream;

use crate::{
    by_engine,
    load::{Client, p99},
    median, rate_row,
    rig::{Database, Process, Rig, commit, did, frame},
    row,
};

const ROUNDS: u64 = 5;
/// Asking more often would take a noticeable share of the cores.
const POLL: Duration = Duration::from_millis(20);

/// A server that has fetched the signer's key, and its stream.
pub(crate) async fn warm(rig: &Rig, database: &Database, first: u64) -> (Process, WebSocketStream<TcpStream>) {
    let (server, mut stream, _) = rig.serve(database).await;
    feed(&mut stream, &rig.claim_frame(first), server.port, first).await;
    (server, stream)
}

/// The frames for these claims, signed on every core.
pub(crate) fn burst(rig: &Rig, numbers: Range<u64>) -> Vec<u8> {
    let numbers: Vec<_> = numbers.collect();
    let parts = numbers.chunks(numbers.len().div_ceil(cores()));
    thread::scope(|scope| {
        let threads: Vec<_> = parts
            .map(|part| scope.spawn(|| part.iter().map(|n| rig.claim_frame(*n)).collect::<Vec<_>>().concat()))
            .collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect::<Vec<_>>().concat()
    })
}

/// Sends `frames`, and returns the seconds until the claim numbered `last` can be looked up.
pub(crate) async fn feed(stream: &mut WebSocketStream<TcpStream>, frames: &[u8], port: u16, last: u64) -> f64 {
    let (mut client, began) = (Client::connect(port).await, Instant::now());
    stream.get_mut().write_all(frames).await.unwrap();
    client.until_found(last, POLL).await;
    began.elapsed().as_secs_f64()
}

pub(crate) async fn claims(rig: &Rig) {
    let (mut measured, mut baseline) = (Vec::new(), Vec::new());
    let count = by_engine(100_000, 10_000);
    let frames = burst(rig, 1..count + 1);
    for _ in 0..ROUNDS {
        baseline.push(signature_checks() / 2.0);
        let database = Database::new().await;
        let (server, mut stream) = warm(rig, &database, 0).await;
        measured.push(count as f64 / feed(&mut stream, &frames, server.port, count).await);
    }
    rate_row("index new claims", median(measured), median(baseline), by_engine(70.0, 35.0));
}

/// Bare P-256 checks a second, on all cores. They are of many signatures, as on a stream: the check takes another
/// path for each, and a processor that had learnt the one path would flatter the baseline.
fn signature_checks() -> f64 {
    const EACH: usize = 30_000;
    let (pair, message) = (EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap(), [7; 300]);
    let signatures: Vec<_> = (0..5000).map(|_| pair.sign(&SystemRandom::new(), &message).unwrap()).collect();
    let (key, began) = (ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, pair.public_key()).unwrap(), Instant::now());
    let check = || {
        signatures.iter().cycle().take(EACH).for_each(|signature| key.verify_sig(&message, signature.as_ref()).unwrap())
    };
    thread::scope(|scope| (0..cores()).for_each(|_| drop(scope.spawn(check))));
    (EACH * cores()) as f64 / began.elapsed().as_secs_f64()
}

/// A third each of identity events, account events and posts, against an index of 100,000 other accounts.
pub(crate) async fn foreign(rig: &Rig) {
    const HELD: u64 = 100_000;
    let count: u64 = by_engine(1_500_000, 300_000);
    let event = |n: u64| {
        let (did, time) = (did(n), "2026-06-01T12:00:00.000Z");
        let post =
            || json!({ "$type": "app.bsky.feed.post", "createdAt": time, "langs": ["en"], "text": "word ".repeat(30) });
        match n % 3 {
            0 => frame(
                &did,
                n,
                "identity",
                &json!({ "did": did, "handle": "somebody.bsky.social", "seq": n, "time": time }),
            ),
            1 => frame(&did, n, "account", &json!({ "active": true, "did": did, "seq": n, "time": time })),
            _ => commit(&did, n, "app.bsky.feed.post", &post()),
        }
    };
    let frames: Vec<u8> = (2 * HELD..2 * HELD + count).flat_map(event).collect();
    let database = crate::fill::filled(rig, HELD).await;
    let (server, mut stream) = warm(rig, &database, HELD).await;
    let (mut measured, mut baseline) = (Vec::new(), Vec::new());
    for last in HELD + 1..=HELD + ROUNDS {
        baseline.push(count as f64 / read_and_discard(rig, &frames, count).await);
        let began = Instant::now();
        stream.get_mut().write_all(&frames).await.unwrap();
        feed(&mut stream, &rig.claim_frame(last), server.port, last).await;
        measured.push(count as f64 / began.elapsed().as_secs_f64());
    }
    rate_row("events that are not ours", median(measured), median(baseline), by_engine(50.0, 25.0));
}

async fn read_and_discard(rig: &Rig, frames: &[u8], count: u64) -> f64 {
    let url = format!("ws://{}", rig.jetstream.local_addr().unwrap());
    let reader = tokio::spawn(async move {
        tokio_tungstenite::connect_async(url)
            .await
            .unwrap()
            .0
            .take(count as usize)
            .for_each(async |message| drop(message.unwrap()))
            .await
    });
    let mut stream = rig.accept().await;
    let began = Instant::now();
    stream.get_mut().write_all(frames).await.unwrap();
    reader.await.unwrap();
    began.elapsed().as_secs_f64()
}

pub(crate) async fn latency(rig: &Rig) {
    let database = Database::new().await;
    let (server, mut stream) = warm(rig, &database, 0).await;
    let (mut client, mut times) = (Client::connect(server.port).await, Vec::new());
    for n in 1..=500 {
        let frame = rig.claim_frame(n);
        sleep(Duration::from_millis(10)).await;
        let sent = Instant::now();
        stream.get_mut().write_all(&frame).await.unwrap();
        client.until_found(n, Duration::ZERO).await;
        times.push(sent.elapsed());
    }
    let p99 = p99(times);
    row("stream to lookup, idle", &format!("p99 {p99:.1} ms"), "", "", "20 ms", p99 < 20.0);
}

fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}
