//! Holding the stream: the lease, the connection, and the pipeline from socket to database.

use std::{sync::Arc, time::Duration};

use futures::FutureExt;
use selfsame_net::{Incoming, Socket};
use selfsame_store::{Bookmark, Error, Fence, Millis, Update};
use tokio::{
    sync::{Semaphore, mpsc},
    task::JoinHandle,
    time::{Instant, sleep, timeout, timeout_at},
};
use tokio_util::sync::CancellationToken;

use crate::{
    Indexer, Source,
    cursor::Cursor,
    events::Events,
    turns::{Failure, Turns},
    workers,
};

const LEASE: Duration = Duration::from_secs(10);
const RENEWAL: Duration = Duration::from_secs(2);
// When the holder dies, its lease runs out and the next try takes it, all within the 15 seconds that are promised.
const _: () = assert!(LEASE.as_secs() + RENEWAL.as_secs() < 15);
/// After this much silence we ping, and after three times as much we hang up.
const QUIET: Duration = Duration::from_secs(5);
/// A host that answers pings but sends nothing for this long is hung up on, if there are others.
const STALLED: Duration = Duration::from_secs(60);
const LONGEST_WAIT: Duration = Duration::from_secs(15);
/// A position with no change of ours behind it is written no more often than this.
const POSITION_EVERY: Duration = Duration::from_secs(1);
const BATCH_BYTES: usize = 256 << 10;
/// A batch with no record of ours in it waits this long for more, since each batch wakes several threads.
const LINGER: Duration = Duration::from_millis(3);
const BATCHES_IN_FLIGHT: usize = 80;
/// While there is a backlog, one transaction takes this many batches, or as many as are judged in this time. Its
/// claims then share the index pages that it writes.
const MERGED_BATCHES: usize = 64;
const MERGE_TIME: Duration = Duration::from_secs(1);

/// What this process is doing about the stream.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum StreamState {
    Starting,
    /// Another process follows it.
    Standby,
    Following(String),
    /// It is being tried again, after this went wrong.
    Interrupted(String),
}

/// Events that are being judged, and the position after them.
type Batch = (JoinHandle<Result<Vec<Update>, Error>>, Option<Bookmark>);

/// Why a connection ended.
enum End {
    Broken(String),
    Silent,
    /// The place we left cannot be taken up again.
    Lost(String),
    Store(Error),
}

impl Indexer {
    /// What this process is doing about the stream.
    pub fn state(&self) -> StreamState {
        self.0.state.borrow().clone()
    }

    /// Follows the first of `sources` that works, whenever this process holds the lease, until told to stop.
    pub async fn follow(&self, sources: &[Source], stop: CancellationToken) {
        let load = async {
            while self.0.sieve.load(&self.0.store).await.is_err() {
                sleep(LONGEST_WAIT).await;
            }
        };
        tokio::join!(stop.run_until_cancelled(load), self.contend(sources, &stop));
    }

    async fn contend(&self, sources: &[Source], stop: &CancellationToken) {
        while !stop.is_cancelled() {
            let Ok(Some(fence)) = self.0.store.lease_stream(None, LEASE).await else {
                self.enter(StreamState::Standby);
                stop.run_until_cancelled(sleep(RENEWAL / 2)).await;
                continue;
            };
            tokio::select! {
                () = self.hold(fence) => tracing::warn!("{}", Error::Fenced),
                () = self.take_turns(sources, fence) => {}
                () = stop.cancelled() => drop(self.0.store.lease_stream(Some(fence), Duration::ZERO).await),
            }
        }
    }

    /// Returns when the lease is lost. An outage of the database is no loss: the fence guards every write.
    async fn hold(&self, fence: Fence) {
        sleep(RENEWAL).await;
        while !matches!(self.0.store.lease_stream(Some(fence), LEASE).await, Ok(None)) {
            drop(self.0.store.restore_trust().await);
            sleep(RENEWAL).await;
        }
    }

    async fn take_turns(&self, sources: &[Source], fence: Fence) {
        let left_at = self.0.store.position().await.ok().flatten();
        let last_used =
            |source: &Source| left_at.as_ref().is_some_and(|position| position.source == source.url.as_str());
        let mut turns = Turns::new(sources.len(), sources.iter().position(last_used).unwrap_or(0));
        let mut resume = true;
        while let Some(source) = sources.get(turns.current()) {
            let before = self.0.store.position().await.ok().flatten();
            let end = self.connection(source, fence, resume, sources.len() > 1).await;
            let worked = self.0.store.position().await.is_ok_and(|after| after != before);
            resume = !matches!(end, End::Lost(_));
            let (failure, why) = match end {
                End::Store(Error::Fenced) => return,
                End::Store(error) => (Failure::Ours, error.to_string()),
                End::Silent => (Failure::Silent, "it has fallen silent".into()),
                End::Broken(why) | End::Lost(why) => (Failure::Broken, why),
            };
            tracing::warn!(source = %source.url, "the stream is interrupted: {why}");
            metrics::counter!("selfsame_stream_reconnects_total").increment(1);
            // With no stream to be had on a first start, the index can still be filled.
            if left_at.is_none() && self.state() == StreamState::Starting {
                drop(self.request_backfill().await);
            }
            self.enter(StreamState::Interrupted(why));
            sleep(turns.fail(failure, worked)).await;
        }
    }

    async fn connection(&self, source: &Source, fence: Fence, resume: bool, has_others: bool) -> End {
        let mut cursor = match self.0.store.bookmark().await {
            Ok(left_at) => Cursor::new(source, left_at.as_ref().filter(|_| resume)),
            Err(error) => return End::Store(error),
        };
        let socket = match self.0.net.subscribe(&cursor.url()).await {
            Ok(socket) => socket,
            Err(error) if error.is_xrpc("CursorTooOld") => return End::Lost(error.to_string()),
            Err(error) => return End::Broken(error.to_string()),
        };
        if let Err(error) = self.backfill_after_gap(&mut cursor).await {
            return End::Store(error);
        }
        tracing::info!(source = %source.url, "following the stream");
        self.enter(StreamState::Following(source.url.to_string()));
        let (batches, queue) = mpsc::channel(BATCHES_IN_FLIGHT);
        let reading = self.read(socket, cursor, batches, has_others).map(Ok);
        tokio::try_join!(reading, self.write(fence, queue)).map_or_else(End::Store, |(end, ())| end)
    }

    async fn read(
        &self,
        mut socket: Socket,
        mut cursor: Cursor,
        batches: mpsc::Sender<Batch>,
        has_others: bool,
    ) -> End {
        // One more than there are cores, since each spends part of its turn waiting for the store.
        let judges = Arc::new(Semaphore::new(1 + workers::cores()));
        let mut silences = 0;
        let mut last_event = Instant::now();
        loop {
            let mut next = timeout(QUIET, socket.next()).await.ok();
            silences = if next.is_some() { 0 } else { silences + 1 };
            if silences >= 3
                || has_others && last_event.elapsed() > STALLED && !matches!(next, Some(Ok(Incoming::Data(_))))
            {
                return End::Silent;
            }
            if next.is_none() {
                next = timeout(QUIET, socket.ping()).await.ok().and_then(Result::err).map(Err);
            }
            let (events, count) = gather(&mut socket, &mut cursor, &mut next, self.0.store.now()).await;
            metrics::counter!("selfsame_stream_frames_total").increment(count);
            if count > 0 {
                last_event = Instant::now();
            } else if last_event.elapsed() >= QUIET && matches!(next, Some(Ok(Incoming::Heartbeat))) {
                // Only a host that answers can be said to have nothing to send.
                cursor.quiet();
            }
            if let Err(error) = self.backfill_after_gap(&mut cursor).await {
                return End::Store(error);
            }
            if count > 0 {
                drop(batches.send((self.start_judging(events, &judges), cursor.bookmark())).await);
            }
            match next {
                _ if cursor.refused => return End::Lost("it does not know our place".into()),
                // A replay would bring the same message again.
                Some(Err(selfsame_net::Error::BadReply(why))) => return End::Lost(why),
                Some(Err(error)) => return End::Broken(error.to_string()),
                _ => {}
            }
        }
    }

    /// The backfill is on disk before the position moves past the gap.
    pub(crate) async fn backfill_after_gap(&self, cursor: &mut Cursor) -> Result<(), Error> {
        if cursor.take_gap() { self.request_backfill().await } else { Ok(()) }
    }

    fn start_judging(&self, events: Events, judges: &Arc<Semaphore>) -> JoinHandle<Result<Vec<Update>, Error>> {
        let updates = self.updates(events);
        let judges = judges.clone();
        tokio::spawn(async move {
            let _turn = judges.acquire().await;
            updates.await
        })
    }

    /// Commits batches in order. It never waits for one that has not been read yet.
    async fn write(&self, fence: Fence, mut queue: mpsc::Receiver<Batch>) -> Result<(), Error> {
        let mut unwritten = None;
        let mut written_at = Instant::now();
        let mut waiting = None;
        loop {
            let mut next = match waiting.take() {
                Some(batch) => Some(batch),
                None => match timeout(POSITION_EVERY, queue.recv()).await {
                    Ok(None) => return self.commit(fence, Vec::new(), unwritten).await,
                    received => received.ok().flatten(),
                },
            };
            let began = Instant::now();
            let mut updates = Vec::new();
            let mut merged = 0;
            while let Some((judging, bookmark)) = next.take() {
                updates.extend(judging.await.map_err(|error| Error::Worker(error.to_string()))??);
                unwritten = bookmark.or(unwritten);
                merged += 1;
                waiting = queue.try_recv().ok();
                next = waiting.take_if(|_| merged < MERGED_BATCHES && began.elapsed() < MERGE_TIME);
            }
            let updates = self.0.store.without_strangers(updates).await?;
            if !updates.is_empty() || unwritten.is_some() && written_at.elapsed() >= POSITION_EVERY {
                self.commit(fence, updates, unwritten.take()).await?;
                written_at = Instant::now();
            }
        }
    }

    fn enter(&self, state: StreamState) {
        metrics::gauge!("selfsame_stream_connected").set(u8::from(matches!(state, StreamState::Following(_))));
        self.0.state.send_replace(state);
    }
}

/// Reads a batch, starting with `next` and leaving there whatever ended it. Also says how many messages it took.
/// A batch is what has already arrived: one event when the stream is idle, many when it is busy.
async fn gather(
    socket: &mut Socket,
    cursor: &mut Cursor,
    next: &mut Option<Result<Incoming, selfsame_net::Error>>,
    now: Millis,
) -> (Events, u64) {
    let until = Instant::now() + LINGER;
    let mut events = Events::default();
    let mut size = 0;
    let mut count = 0;
    let mut urgent = false;
    while let Some(Ok(Incoming::Data(bytes))) = next {
        let ours = cursor.read(bytes, now, &mut events);
        // The others cost so little that a batch can take more of them.
        size += 1 + if ours { bytes.len() } else { bytes.len() / 4 };
        count += 1;
        urgent |= ours;

        // Let go of the message first. Otherwise the socket cannot reuse its buffer, and makes do with a tiny one.
        *next = None;
        *next = if size < BATCH_BYTES { socket.next().now_or_never() } else { None };
        if next.is_none() && size < BATCH_BYTES && !urgent {
            *next = timeout_at(until, socket.next()).await.ok();
        }
    }
    (events, count)
}
