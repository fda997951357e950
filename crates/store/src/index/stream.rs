//! Applying the event stream, and the position in it.

use std::time::Duration;

use crate::{
    clock::{Millis, millis},
    db::{FromRow, Row, Tx, params},
    error::Error,
    model::{
        event::{Event, RepoEvent, Update},
        task::Task,
    },
    store::Store,
};

/// A place in a stream.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Position {
    /// The URL that `seq` and `time_us` came from.
    pub source: String,
    pub seq: Option<i64>,
    pub time_us: Option<i64>,
}

/// How far the host of a [`Position`] was behind the network at that place.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct HostLag {
    /// The best estimate.
    pub usual: Millis,
    /// How much to allow for when going on at another host.
    pub rewind: Millis,
}

/// A place in a stream, and how far its host was behind there.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct Bookmark {
    pub position: Position,
    pub lag: HostLag,
}

/// The right to move the position. A later lease makes it void.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Fence(i64);

impl FromRow for Bookmark {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            position: Position { source: row.get("source")?, seq: row.get("seq")?, time_us: row.get("time_us")? },
            lag: HostLag { usual: row.get("host_lag")?, rewind: row.get("host_rewind")? },
        })
    }
}

impl Store {
    /// Takes the stream if nobody holds it, or extends the lease that is `held`.
    pub async fn lease_stream(&self, held: Option<Fence>, term: Duration) -> Result<Option<Fence>, Error> {
        self.write(move |tx| {
            let until = tx.now() + millis(term);
            if let Some(Fence(fence)) = held {
                let renewed =
                    tx.execute("UPDATE stream_lease SET leased_until = ?2 WHERE fence = ?1", params![fence, until])?;
                return Ok(held.filter(|_| renewed == 1));
            }
            let sql =
                "UPDATE stream_lease SET fence = fence + 1, leased_until = ?2 WHERE leased_until <= ?1 RETURNING fence";
            let Some(fence) = tx.one::<i64>(sql, params![tx.now(), until])? else { return Ok(None) };
            tx.execute("UPDATE stream SET fence = ?1", params![fence])?;
            Ok(Some(Fence(fence)))
        })
        .await
    }

    /// Where the stream was left.
    pub async fn position(&self) -> Result<Option<Position>, Error> {
        Ok(self.bookmark().await?.map(|bookmark| bookmark.position))
    }

    /// The same, with its host's lag.
    #[doc(hidden)]
    pub async fn bookmark(&self) -> Result<Option<Bookmark>, Error> {
        let sql = "SELECT source, seq, time_us, host_lag, host_rewind FROM stream WHERE source IS NOT NULL";
        self.read(|tx| tx.one(sql, params![])).await
    }

    /// The lag that was stored with the position.
    #[doc(hidden)]
    pub async fn host_lag(&self) -> Result<HostLag, Error> {
        Ok(self.bookmark().await?.map(|bookmark| bookmark.lag).unwrap_or_default())
    }

    /// Applies updates and moves the position past them, all or nothing. Applying any of them again is harmless.
    #[doc(hidden)]
    pub async fn commit(&self, fence: Fence, updates: Vec<Update>, bookmark: Option<Bookmark>) -> Result<(), Error> {
        let trust = self.own_trust();
        self.write_index(move |index| {
            let mut events = Vec::new();
            let mut keys = Vec::new();
            let mut has_verdicts = false;
            for update in &updates {
                match update {
                    Update::Repo(did, event) => {
                        has_verdicts |= matches!(event, RepoEvent::Claim { record: Some(_), .. });
                        events.push((did, Event::Stream(event)));
                    }
                    Update::Key(src) => keys.push(Task::FetchKey { src: src.clone(), announced: true }),
                }
            }
            index.apply(events)?;
            index.tx.enqueue(keys)?;
            if has_verdicts {
                trust.note_verdicts(index.tx)?;
            }
            // Last, so that the row is locked only for a moment and a stalled process cannot keep it from its heir.
            move_position(index.tx, fence, bookmark.as_ref())
        })
        .await
    }
}

fn move_position(tx: &mut Tx, Fence(fence): Fence, bookmark: Option<&Bookmark>) -> Result<(), Error> {
    let moved = match bookmark {
        Some(Bookmark { position: Position { source, seq, time_us }, lag }) => tx.execute(
            "UPDATE stream SET source = ?2, seq = ?3, time_us = ?4, host_lag = ?5, host_rewind = ?6
            WHERE id = 1 AND fence = ?1",
            params![fence, source, seq, time_us, lag.usual, lag.rewind],
        )?,
        None => tx.execute("UPDATE stream SET fence = ?1 WHERE id = 1 AND fence = ?1", params![fence])?,
    };
    if moved == 0 { Err(Error::Fenced) } else { Ok(()) }
}
