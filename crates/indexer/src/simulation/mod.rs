//! The real indexer and store under random events and faults, held against a plain model of the right answer.
//!
//! `SELFSAME_SEEDS=1000`, or `417..418` for one, picks the runs. Under an odd seed, events are also lost without a
//! sign, and only the accounts that lost one may wait for the rotation. Under every third, hostile accounts join in,
//! and the operator blocks people. Throughout, readers keep copies from the feed of changes.

mod copies;
mod hostile;
mod hosts;
mod world;

use std::{
    collections::{BTreeSet, HashMap},
    ops::Range,
    time::Duration,
};

use fastrand::Rng;
use selfsame_claims::Verifier;
use selfsame_store::{Fence, Job, Next, Queue};
use selfsame_testkit::{Menace, RELAY, Scratch};
use tokio::{sync::oneshot, task::JoinHandle};

use crate::{
    DEFAULT_COMPARE_INTERVAL, Indexer, backfill,
    cursor::Cursor,
    events::Events,
    keys, locate,
    repos::{self, Purpose},
    rotation,
};
use copies::{Copies, Node};
use hosts::Connection;
use world::World;

const STEPS: usize = 400;
const QUEUES: [Queue; 5] = [Queue::Backfill, Queue::Repos, Queue::Keys, Queue::Comparisons, Queue::Locations];

/// One life of the server.
struct Process {
    indexer: Indexer,
    fence: Fence,
    stream: Option<(Cursor, Connection)>,
    /// A repo read whose reply is held back while other things happen.
    slow_read: Option<(oneshot::Sender<()>, RunningJob)>,
}

type RunningJob = JoinHandle<(Job, Next)>;

#[tokio::test(flavor = "multi_thread")]
async fn the_index_converges_on_the_network() {
    let mut compared = 0;
    let mut mended = 0;
    for seed in seeds(0..10) {
        let counts = run(&Scratch::sqlite(), seed).await;
        compared += counts.0;
        mended += counts.1;
    }
    println!("{compared} verified claims compared; {mended} wrong answers mended by the rotation");
    assert!(compared > 0 && (mended > 0 || seeds(0..10).start > 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_index_converges_on_postgres() {
    for seed in seeds(1..2) {
        let Some(scratch) = Scratch::postgres().await else { return eprintln!("skipped: run tests/run") };
        run(&scratch, seed).await;
    }
}

fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(wanted) = std::env::var("SELFSAME_SEEDS") else { return usual };
    let (from, to) = wanted.split_once("..").unwrap_or(("0", &wanted));
    from.parse().unwrap()..to.parse().unwrap()
}

/// Seeds that reach rare orders of events: a key that comes back while its PDS denies it, and a host that has
/// forgotten what a lagging one had yet to send.
#[tokio::test(flavor = "multi_thread")]
async fn rare_orders_come_right() {
    for seed in [26, 378] {
        assert!(run(&Scratch::sqlite(), seed).await.0 > 0);
    }
}

/// Says how many verified claims were compared, and how many wrong answers were left for the rotation.
async fn run(scratch: &Scratch, seed: u64) -> (usize, usize) {
    let mut rng = Rng::with_seed(seed);
    let mut copies = Copies::new(seed);
    let mut compared = 0;
    let mut mended = 0;
    let mut world = World::new(scratch.clock.clone(), seed % 2 == 1);
    for _ in 0..rng.usize(..30) {
        world.act(&mut rng);
    }
    let mut process = Process::start(scratch, &world).await;
    // It has the trust of the last life but one, as in a rolling restart.
    let mut other_node = Node { store: scratch.open().await, trust: world.trust() };
    for step in 1..=STEPS {
        scratch.clock.advance(Duration::from_millis(rng.u64(1..3000)));
        if seed % 3 == 1 && step % 20 == 7 {
            process.make_trouble(&mut world, &mut rng).await;
        }
        match rng.u8(..100) {
            0..45 => world.act(&mut rng),
            45..70 => process.receive(&world, &mut rng, true).await,
            70..84 => {
                process.work(*rng.choice(&QUEUES).unwrap()).await;
            }
            84..88 => _ = process.indexer.rejudge().await.unwrap(),
            88..93 => process.toggle_slow_read(&world).await,
            93..97 => process.stream = None,
            _ => {
                // A kill loses whatever had been read from the socket and not yet committed.
                process.receive(&world, &mut rng, false).await;
                if let Some((_, task)) = process.slow_read.take() {
                    task.abort();
                }
                other_node.trust = world.trust();
                world.trusts_second = rng.bool();
                process = Process::start(scratch, &world).await;
            }
        }
        let listed = process.listed().await;
        assert!(listed.is_subset(&world.ever_honest), "seed {seed}, step {step}: a forged claim is listed");
        let node = Node { store: process.indexer.0.store.clone(), trust: world.trust() };
        let place = format!("seed {seed}, step {step}");
        copies.follow([&node, &other_node], &place).await;
        if step % 100 == 0 {
            world.end_outages();
            process.settle(scratch, &world, &mut rng).await;
            let lost = std::mem::take(&mut world.log.lost);
            let listed = process.listed().await;
            let expected = world.expected();
            let unexplained = listed.symmetric_difference(&expected).find(|(did, ..)| !lost.contains(did));
            assert_eq!(unexplained, None, "seed {seed}, step {step}: wrong, though none of its events was lost");
            if !lost.is_empty() {
                mended += listed.symmetric_difference(&expected).count();
                process.go_round(scratch).await;
            }
            assert_eq!(process.listed().await, world.expected(), "{place}");
            let addresses = world.expected().into_iter().map(|(did, rkey, _)| (did, rkey)).collect();
            assert_eq!(copies.held_at(&node, &place).await, addresses, "{place}: the feed tells otherwise");
            compared += world.expected().len();
        }
    }
    (compared, mended)
}

impl Process {
    async fn start(scratch: &Scratch, world: &World) -> Self {
        let store = scratch.open().await;
        let net = world.network.net();
        store.release_leases().await.unwrap();
        let fence = store.lease_stream(None, Duration::from_secs(10)).await.unwrap().unwrap();
        let indexer =
            Indexer::new(store, net.clone(), Verifier::new(net, world.trust()), RELAY.parse().unwrap()).await.unwrap();
        indexer.0.sieve.load(&indexer.0.store).await.unwrap();
        indexer.0.store.request(Queue::Comparisons, rotation::WALK.into(), String::new()).await.unwrap();
        Self { indexer, fence, stream: None, slow_read: None }
    }

    /// Does what the follower does with one batch, on a connection to any of the hosts.
    async fn receive(&mut self, world: &World, rng: &mut Rng, commit: bool) {
        let indexer = &self.indexer;
        let store = &indexer.0.store;
        if self.stream.is_none() {
            let host = rng.usize(..hosts::COUNT);
            let position = store.bookmark().await.unwrap();
            let connect = |position| {
                let cursor = Cursor::new(&hosts::source(host), position);
                world.log.connect(host, &cursor.url()).map(|connection| (cursor, connection))
            };
            self.stream = connect(position.as_ref()).or_else(|| connect(None));
        }
        let (cursor, connection) = self.stream.as_mut().unwrap();
        indexer.backfill_after_gap(cursor).await.unwrap();
        let frames = connection.frames(&world.log, rng);
        let mut events = Events::default();
        for frame in &frames {
            cursor.read(frame.as_ref(), store.now(), &mut events);
        }
        if frames.is_empty() {
            cursor.quiet();
        }
        indexer.backfill_after_gap(cursor).await.unwrap();
        let updates = store.without_strangers(indexer.updates(events).await.unwrap()).await.unwrap();
        if commit {
            indexer.commit(self.fence, updates, cursor.bookmark()).await.unwrap();
        }
    }

    async fn take(&self, queue: Queue, total: usize) -> Vec<Job> {
        let limits = match queue {
            Queue::Keys => keys::LIMITS,
            Queue::Repos => repos::LIMITS,
            Queue::Comparisons => rotation::LIMITS,
            Queue::Locations => locate::LIMITS,
            _ => backfill::LIMITS,
        };
        self.indexer.0.store.take(queue, selfsame_store::Limits { total, ..limits }, &HashMap::new()).await.unwrap()
    }

    async fn work(&self, queue: Queue) -> bool {
        let mut done = Vec::new();
        for job in self.take(queue, 3).await {
            let next = match queue {
                Queue::Keys => self.indexer.key_job(job.clone()).await,
                Queue::Repos => self.indexer.read_job(job.clone(), Purpose::Read).await,
                Queue::Comparisons => self.indexer.rotation_job(job.clone(), DEFAULT_COMPARE_INTERVAL).await,
                Queue::Locations => self.indexer.location_job(job.clone()).await,
                _ => self.indexer.backfill_job(job.clone()).await,
            };
            done.push((job, next));
        }
        !done.is_empty() && self.indexer.0.store.finish(done).await.map(|()| true).unwrap()
    }

    async fn toggle_slow_read(&mut self, world: &World) {
        if let Some((release, task)) = self.slow_read.take() {
            drop(release);
            return self.indexer.0.store.finish(vec![task.await.unwrap()]).await.unwrap();
        }
        let Some(job) = self.take(Queue::Repos, 1).await.pop() else { return };
        let (reached, held) = oneshot::channel();
        let (release, released) = oneshot::channel();
        world.network.state().hold_listing = Some((reached, released));
        let indexer = self.indexer.clone();
        let network = world.network.clone();
        let task = tokio::spawn(async move {
            let next = indexer.read_job(job.clone(), Purpose::Read).await;
            network.state().hold_listing = None;
            (job, next)
        });
        held.await.ok();
        self.slow_read = Some((release, task));
    }

    async fn make_trouble(&self, world: &mut World, rng: &mut Rng) {
        let store = &self.indexer.0.store;
        let hostile = format!("did:plc:hostile{}", rng.u8(..3));
        world.menace(&hostile, *rng.choice(&Menace::ALL).unwrap(), rng.usize(..4), rng.usize(1..30));
        match world.toggle_block(rng) {
            (target, true) => _ = store.block(target, String::new()).await.unwrap(),
            (target, false) => _ = store.unblock(target).await.unwrap().unwrap(),
        }
    }

    async fn drain(&mut self, world: &World, rng: &mut Rng) {
        while self.stream.as_ref().is_none_or(|(_, connection)| !connection.is_drained(&world.log)) {
            self.receive(world, rng, true).await;
        }
    }

    /// Runs until nothing is left to do, with waits for retries that add up to much less than the daily backfill's.
    async fn settle(&mut self, scratch: &Scratch, world: &World, rng: &mut Rng) {
        if self.slow_read.is_some() {
            self.toggle_slow_read(world).await;
        }
        self.drain(world, rng).await;
        self.receive(world, &mut Rng::with_seed(0), true).await;
        for _ in 0..2 {
            self.work_after(scratch, Duration::from_secs(3600)).await;
        }
    }

    /// Lets the rotation finish its lap and make another.
    async fn go_round(&self, scratch: &Scratch) {
        for _ in 0..2 {
            self.work_after(scratch, DEFAULT_COMPARE_INTERVAL).await;
            self.work_after(scratch, Duration::from_secs(3600)).await;
        }
    }

    async fn work_after(&self, scratch: &Scratch, wait: Duration) {
        scratch.clock.advance(wait);
        self.indexer.0.store.trim_log().await.unwrap();
        let mut busy = true;
        while busy {
            busy = self.indexer.rejudge().await.unwrap();
            for queue in QUEUES {
                busy |= self.work(queue).await;
            }
        }
    }

    async fn listed(&self) -> BTreeSet<world::Listed> {
        self.indexer
            .0
            .store
            .recent(None, 1000)
            .await
            .unwrap()
            .into_iter()
            .map(|listing| (listing.did, listing.rkey, listing.subject))
            .collect()
    }
}
