//! Applying the event stream, and the position in it.

use std::{collections::HashSet, time::Duration};

use super::{
    Judged, Opinion,
    claims::{self, Address},
    opinions, repos, status,
};
use crate::{
    Error, Millis, Queue, Store,
    db::{Tx, params},
    millis, queue,
};

/// One thing that the stream has told us.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Change {
    Put {
        did: String,
        rkey: String,
        rev: String,
        record: String,
        judged: Judged,
    },
    Delete {
        did: String,
        rkey: String,
        rev: String,
    },
    /// A LinkedClaims record was written, or deleted. `unlimited` lifts the limit for its repo.
    Opinion {
        did: String,
        rkey: String,
        rev: String,
        opinion: Option<Opinion>,
        unlimited: bool,
    },
    /// The account is active again (`None`), or not, and why. `at` orders such events.
    Account {
        did: String,
        inactive: Option<String>,
        at: Option<Millis>,
    },
    /// The account's handle or PDS may have changed.
    Identity {
        did: String,
    },
    /// The repo may have changed in ways that the stream has not shown.
    Sync {
        did: String,
    },
    /// The repo's claims have changed, but the event cannot be believed.
    Reread {
        did: String,
    },
    /// A trusted signer's key record may have changed.
    Key {
        src: String,
    },
}

impl Change {
    /// The account, for the events that matter only if we hold something of it.
    fn conditional(&self) -> Option<&str> {
        match self {
            Self::Account { did, .. } | Self::Identity { did } | Self::Sync { did } => Some(did),
            _ => None,
        }
    }
}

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

/// The right to move the position. A later lease makes it void.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Fence(i64);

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
            let fence: Option<i64> = tx.value(sql, params![tx.now(), until])?;
            fence
                .map(|fence| tx.execute("UPDATE stream SET fence = ?1", params![fence]).map(|_| Fence(fence)))
                .transpose()
        })
        .await
    }

    /// Where the stream was left.
    pub async fn position(&self) -> Result<Option<Position>, Error> {
        let sql = "SELECT source, seq, time_us FROM stream WHERE source IS NOT NULL";
        self.read(|tx| {
            tx.one(sql, params![], |row| Position { source: row.next(), seq: row.next(), time_us: row.next() })
        })
        .await
    }

    /// The lag that was stored with the position.
    #[doc(hidden)]
    pub async fn host_lag(&self) -> Result<HostLag, Error> {
        let sql = "SELECT host_lag, host_rewind FROM stream";
        let lag = self.read(|tx| tx.one(sql, params![], |row| HostLag { usual: row.next(), rewind: row.next() }));
        Ok(lag.await?.unwrap_or_default())
    }

    /// Drops the events about accounts of which we hold nothing, which is nearly all of them.
    pub async fn relevant(&self, mut changes: Vec<Change>) -> Result<Vec<Change>, Error> {
        let asked: Vec<String> = changes.iter().filter_map(Change::conditional).map(Into::into).collect();
        if asked.is_empty() {
            return Ok(changes);
        }
        let mut held = self.read(move |tx| super::held::among(tx, &asked)).await?.into_iter().collect::<HashSet<_>>();
        changes.retain(|change| {
            if let Change::Put { did, .. }
            | Change::Delete { did, .. }
            | Change::Opinion { did, .. }
            | Change::Reread { did } = change
            {
                held.insert(did.clone());
            }
            change.conditional().is_none_or(|did| held.contains(did))
        });
        Ok(changes)
    }

    /// Applies events and moves the position past them, all or nothing. Applying any of them again is harmless.
    pub async fn apply(
        &self,
        fence: Fence,
        changes: std::sync::Arc<Vec<Change>>,
        position: Option<Position>,
    ) -> Result<(), Error> {
        self.apply_with_lag(fence, changes, position.map(|position| (position, HostLag::default()))).await
    }

    /// The same, for a host whose lag is known.
    #[doc(hidden)]
    pub async fn apply_with_lag(
        &self,
        fence: Fence,
        changes: std::sync::Arc<Vec<Change>>,
        position: Option<(Position, HostLag)>,
    ) -> Result<(), Error> {
        let trust = self.own_trust();
        self.write(move |tx| {
            changes.iter().try_for_each(|change| apply(tx, change))?;
            if changes.iter().any(|change| matches!(change, Change::Put { .. })) {
                trust.note_verdicts(tx)?;
            }
            // Last, so that the row is locked only for a moment and a stalled process cannot keep it from its heir.
            let moved = match &position {
                Some((Position { source, seq, time_us }, lag)) => tx.execute(
                    "UPDATE stream SET source = ?2, seq = ?3, time_us = ?4, host_lag = ?5, host_rewind = ?6
                    WHERE fence = ?1",
                    params![fence.0, source, seq, time_us, lag.usual, lag.rewind],
                )?,
                None => tx.execute("UPDATE stream SET fence = ?1 WHERE fence = ?1", params![fence.0])?,
            };
            if moved == 0 { Err(Error::Fenced) } else { Ok(()) }
        })
        .await
    }
}

fn apply(tx: &mut Tx, change: &Change) -> Result<(), Error> {
    match change {
        Change::Put { did, rkey, rev, record, judged } => claims::put(tx, &Address { did, rkey, rev }, record, judged),
        Change::Delete { did, rkey, rev } => claims::delete(tx, &Address { did, rkey, rev }),
        Change::Opinion { did, rkey, rev, opinion, unlimited } => {
            opinions::put(tx, &Address { did, rkey, rev }, opinion.as_ref(), *unlimited)
        }
        Change::Account { did, inactive, at } => status::account_event(tx, did, inactive.as_deref(), *at),
        Change::Identity { did } => repos::identity_event(tx, did),
        Change::Sync { did } | Change::Reread { did } => repos::reread(tx, did),
        Change::Key { src } => queue::request(tx, Queue::Keys, src, "changed", 0),
    }
}
