//! Reading the log as a feed: whoever applies its pages in order has what is listed, or is told of the gap.

use std::time::Duration;

use selfsame_claims::Trust;
use tokio::time::{Instant, timeout};

use super::{
    log::{self, LogEntry},
    spans,
};
use crate::{
    db::{Access, Tx, params},
    error::Error,
    hash::number_hash,
    model::{
        cursor::{FeedCursor, Withheld},
        head::Head,
    },
    store::Store,
};

/// How often a process with waiting readers looks for what other processes have written.
const POLL: Duration = Duration::from_millis(250);

#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct FeedPage {
    /// Empty only if the reader has had everything.
    pub entries: Vec<LogEntry>,
    pub cursor: FeedCursor,
}

/// Why a reader has to start again.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Gap {
    /// What it has yet to read is no longer all there.
    TooOld,
    /// It was reading another database, or this one before it went back in time.
    OtherHistory,
}

#[doc(hidden)]
impl Store {
    /// The next changes for a reader, or with no cursor the first of what is listed.
    ///
    /// As in a lookup, a signer who is not in `trust` names nobody, even while the index has yet to judge its claims
    /// again. They are given as removals, and given again if the reader is later answered under other trust.
    pub async fn changes(
        &self,
        cursor: Option<FeedCursor>,
        trust: &Trust,
        limit: usize,
    ) -> Result<Result<FeedPage, Gap>, Error> {
        let trust = trust.clone();
        let read = self.run(Access::Snapshot, move |tx| {
            let head: Head = tx.only("SELECT * FROM index_head", params![])?;
            match cursor.map(|cursor| gap_before(tx, &cursor, &head)).transpose()?.flatten() {
                Some(gap) => Ok(Err(gap)),
                None => read_page(tx, cursor, head.last_change, &trust, limit).map(Ok),
            }
        });
        Ok(read.await?.inspect(|page| self.note_log_end(page.cursor.end)))
    }

    /// Waits until the log has grown since this cursor was given. Any number of waiters cost one query each poll.
    pub async fn wait_for_changes(&self, cursor: &FeedCursor) -> Result<(), Error> {
        let mut log_end = self.local.log_end.subscribe();
        while timeout(POLL, log_end.wait_for(|end| *end > cursor.end)).await.is_err() {
            self.poll_log_end().await?;
        }
        Ok(())
    }

    async fn poll_log_end(&self) -> Result<(), Error> {
        let mut polled_at = self.local.log_polled_at.lock().await;
        if polled_at.is_none_or(|at| at.elapsed() >= POLL) {
            *polled_at = Some(Instant::now());
            self.note_log_end(self.read(|tx| tx.only("SELECT last_change FROM index_head", params![])).await?);
        }
        Ok(())
    }

    pub(super) fn note_log_end(&self, end: i64) {
        self.local.log_end.send_if_modified(|known| std::mem::replace(known, end) != end);
    }
}

fn gap_before(tx: &mut Tx, cursor: &FeedCursor, head: &Head) -> Result<Option<Gap>, Error> {
    Ok(match spans::id_at(tx, cursor.end)? {
        None => Some(Gap::TooOld),
        Some(span) if span != cursor.span || cursor.end > head.last_change => Some(Gap::OtherHistory),
        Some(_) => (cursor.removals_from() < head.trimmed_to).then_some(Gap::TooOld),
    })
}

fn read_page(
    tx: &mut Tx,
    cursor: Option<FeedCursor>,
    end: i64,
    trust: &Trust,
    limit: usize,
) -> Result<FeedPage, Error> {
    let span = spans::id_at(tx, end)?.ok_or_else(|| Error::Database("the log of changes has no span".into()))?;
    let trust_hash = hash_of(trust);
    let mut cursor = match cursor {
        Some(cursor) => FeedCursor { end, span, ..cursor.under(trust_hash) },
        None => FeedCursor { after: 0, since: end, end, span, withheld: None },
    };
    let mut entries = log::entries(tx, cursor.after, cursor.since, limit)?;
    for entry in &mut entries {
        if entry.listing.take_if(|listing| !trust.allows(&listing.signer, &listing.kind)).is_some() {
            cursor.withheld.get_or_insert(Withheld { from: entry.seq, trust: trust_hash });
        }
    }
    cursor.after = entries.last().filter(|_| entries.len() == limit).map_or(end, |last| last.seq);
    Ok(FeedPage { entries, cursor })
}

fn hash_of(trust: &Trust) -> i64 {
    number_hash(&trust.rules().map(ToString::to_string).collect::<Vec<_>>().join(" "))
}
