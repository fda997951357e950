//! Whole repos: their handles, and full reads of them.

use std::collections::HashSet;

use selfsame_net::syntax::tid;

use super::{
    Judged, MAX_CLAIMS, Opinions,
    claims::{self, Address},
    opinions,
    status::{DELETED, UNRESOLVABLE, UNSERVED, is_takedown, set_status},
};
use crate::{
    Error, Millis, Queue, Store,
    db::{Nullable, Row, Tx, params},
    queue,
};

/// The detail of a read whose success ends a deactivation: the relay has listed the repo, passed on a commit of it,
/// or left the matter to its PDS.
pub(super) const LISTED: &str = "listed";
const PAGE: usize = 1000;
const MAX_CLOCK_LEAD: Millis = 600_000;

/// A read of a repo that has begun. An account or identity event in the meantime makes it void.
#[derive(Debug, Clone)]
pub struct RepoRead {
    did: String,
    epoch: i64,
    listed: bool,
    cleared: bool,
    rev: Option<String>,
}

#[doc(hidden)]
impl RepoRead {
    /// The revision at which the repo was last read in full, if its account is active.
    pub fn known_rev(&self) -> Option<&str> {
        self.rev.as_deref()
    }

    /// The relay has just said that the account is active, so its PDS decides whether it is.
    pub fn clear(&mut self) {
        self.cleared = true;
        self.listed = true;
    }

    /// Whether it was asked for because of something that the relay listed or passed on.
    pub fn is_listed(&self) -> bool {
        self.listed
    }

    /// Leaves it to the PDS to say whether a deactivation is over.
    pub fn ask_pds(&mut self) {
        self.listed = true;
    }

    /// Whether an account stays in this status although its PDS serves it.
    fn leaves(&self, status: &str) -> bool {
        match status {
            UNRESOLVABLE | UNSERVED => false,
            _ if is_takedown(status) => !self.cleared,
            _ => !self.listed,
        }
    }
}

/// The record keys that the index has of one repo.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct HeldRecords {
    pub claims: Vec<String>,
    pub opinions: Vec<String>,
}

/// What a PDS said of a repo.
#[derive(Debug, Clone)]
pub enum Snapshot {
    /// Its claims by record key, and its LinkedClaims if they could be read, at least as new as `rev`.
    Claims { rev: String, claims: Vec<(String, String, Judged)>, opinions: Option<Opinions> },
    /// It is not served, and why.
    Inactive(String),
}

impl Store {
    /// Queues reads of the repos that a relay has listed. With `only_new`, it leaves out those that are queued
    /// already, and those that have been read, unless they are hidden on one party's word alone.
    pub async fn read_listed(&self, dids: Vec<String>, only_new: bool) -> Result<(), Error> {
        let known = "SELECT 1 FROM repos WHERE did = ?1 AND read_at > 0
                AND (inactive IS NULL OR read_at > inactive_at AND inactive NOT IN (?3, ?4))
            UNION ALL SELECT 1 FROM jobs WHERE queue = ?2 AND name = ?1";
        self.write(move |tx| {
            for did in &dids {
                if only_new && tx.value(known, params![did, Queue::Repos.as_str(), UNSERVED, UNRESOLVABLE])? {
                    continue;
                }
                touch(tx, did)?;
                queue::request(tx, Queue::Repos, did, LISTED, tx.now())?;
            }
            Ok(())
        })
        .await
    }

    /// Queues reads of the next repos after `after` that we hold records of and have not read `since` then.
    /// Returns the last one looked at.
    pub async fn read_held(&self, after: String, since: Millis) -> Result<Option<String>, Error> {
        self.write(move |tx| {
            let sql = "SELECT did FROM (SELECT DISTINCT did FROM claims WHERE did > ?1 ORDER BY did LIMIT ?2) AS a
                UNION SELECT did FROM (SELECT DISTINCT did FROM opinions WHERE did > ?1 ORDER BY did LIMIT ?2) AS b
                ORDER BY did LIMIT ?2";
            let dids: Vec<String> = tx.all(sql, params![after, PAGE], Row::next)?;
            for did in &dids {
                if !tx.value("SELECT 1 FROM repos WHERE did = ?1 AND read_at > ?2", params![did, since])? {
                    queue::ensure(tx, Queue::Repos, did)?;
                }
            }
            Ok(dids.last().cloned())
        })
        .await
    }

    /// Call this before asking the PDS. `detail` is that of the job.
    pub async fn begin_read(&self, did: &str, detail: &str) -> Result<RepoRead, Error> {
        let sql = "SELECT epoch, CASE WHEN inactive IS NULL AND opinions_rev = floor_rev THEN floor_rev END
            FROM repos WHERE did = ?1";
        let blank = RepoRead { did: did.to_owned(), epoch: 0, listed: detail == LISTED, cleared: false, rev: None };
        let begin = {
            let blank = blank.clone();
            move |tx: &mut Tx| {
                tx.one(sql, params![blank.did], |row| RepoRead { epoch: row.next(), rev: row.next(), ..blank.clone() })
            }
        };
        if let Some(read) = self.read(begin.clone()).await? {
            return Ok(read);
        }
        self.write(move |tx| {
            touch(tx, &blank.did)?;
            Ok(begin(tx)?.unwrap_or_else(|| blank.clone()))
        })
        .await
    }

    /// The records that a read at `rev` would remove if it did not find them.
    #[doc(hidden)]
    pub async fn held_records(&self, did: &str, rev: &str) -> Result<HeldRecords, Error> {
        let claims = "SELECT rkey FROM claims WHERE did = ?1 AND rev <= ?2 AND verdict <> 'deleted' ORDER BY rkey";
        let opinions = "SELECT rkey FROM opinions WHERE did = ?1 AND rev <= ?2 AND record <> '' ORDER BY rkey LIMIT ?3";
        let (did, rev) = (did.to_owned(), rev.to_owned());
        self.read(move |tx| {
            Ok(HeldRecords {
                claims: tx.all(claims, params![did, rev], Row::next)?,
                opinions: tx.all(opinions, params![did, rev, super::MAX_OPINIONS], Row::next)?,
            })
        })
        .await
    }

    /// Makes the index agree with a read. Returns false, changing nothing, if the read is void.
    pub async fn finish_read(&self, read: RepoRead, snapshot: Snapshot) -> Result<bool, Error> {
        let trust = self.own_trust();
        self.write(move |tx| {
            let did = read.did.as_str();
            if tx.execute(
                "UPDATE repos SET read_at = ?3 WHERE did = ?1 AND epoch = ?2",
                params![did, read.epoch, tx.now()],
            )? == 0
            {
                return Ok(false);
            }
            if let Snapshot::Claims { rev, .. } = &snapshot {
                forget_future_revisions(tx, did, rev)?;
            }
            let sql = "SELECT floor_rev, inactive FROM repos WHERE did = ?1";
            let (floor, inactive): (String, Option<String>) =
                tx.one(sql, params![did], |row| (row.next(), row.next()))?.unwrap_or_default();
            match &snapshot {
                Snapshot::Inactive(status) if status == DELETED => set_status(tx, did, Some(DELETED))?,
                // A relay's takedown stands until the relay says otherwise.
                Snapshot::Inactive(_) if inactive.as_deref().is_some_and(is_takedown) && !read.cleared => {}
                Snapshot::Inactive(status) if inactive.as_deref() == Some(DELETED) && !is_takedown(status) => {}
                Snapshot::Inactive(status) => set_status(tx, did, Some(status))?,
                Snapshot::Claims { rev, claims, opinions } => {
                    let hidden = inactive.as_deref().is_some_and(|status| read.leaves(status));
                    if !hidden && inactive.is_some() {
                        set_status(tx, did, None)?;
                    }
                    if *rev >= floor && !(hidden && inactive.as_deref() == Some(DELETED)) {
                        trust.note_verdicts(tx)?;
                        replace(tx, did, rev, hidden, claims)?;
                        opinions.iter().try_for_each(|read| opinions::replace(tx, did, rev, read))?;
                    }
                }
            }
            Ok(true)
        })
        .await
    }

    /// Notes a handle that was resolved after [`Listing::epoch`](super::Listing) was read.
    pub async fn save_handle(&self, did: String, epoch: i64, handle: Option<String>) -> Result<(), Error> {
        self.write(move |tx| {
            touch(tx, &did)?;
            let sql = "UPDATE repos SET handle = ?3, handle_at = ?4 WHERE did = ?1 AND epoch = ?2";
            tx.execute(sql, params![did, epoch, Nullable(&handle), tx.now()]).map(drop)
        })
        .await
    }
}

/// A revision is a time, and one from a wrong clock would outrank every later event and read. A read at a revision
/// that is not in the future puts that right.
fn forget_future_revisions(tx: &mut Tx, did: &str, read_rev: &str) -> Result<(), Error> {
    let horizon = tid(((tx.now() + MAX_CLOCK_LEAD) * 1000).unsigned_abs() << 10);
    if read_rev > horizon.as_str() {
        return Ok(());
    }
    for (table, column) in [("repos", "floor_rev"), ("repos", "opinions_rev"), ("claims", "rev"), ("opinions", "rev")] {
        let sql =
            format!("UPDATE {table} SET {column} = '' WHERE did = ?1 AND {column} > ?2 AND length({column}) = 13");
        tx.execute(&sql, params![did, horizon])?;
    }
    Ok(())
}

pub(super) fn identity_event(tx: &mut Tx, did: &str) -> Result<(), Error> {
    touch(tx, did)?;
    tx.execute("UPDATE repos SET epoch = epoch + 1, handle = NULL, handle_at = 0 WHERE did = ?1", params![did])
        .map(drop)
}

pub(super) fn reread(tx: &mut Tx, did: &str) -> Result<(), Error> {
    touch(tx, did)?;
    queue::request(tx, Queue::Repos, did, "", 0)
}

pub(super) fn touch(tx: &mut Tx, did: &str) -> Result<(), Error> {
    tx.execute("INSERT INTO repos (did) VALUES (?1) ON CONFLICT DO NOTHING", params![did]).map(drop)
}

pub(super) fn replace(
    tx: &mut Tx,
    did: &str,
    rev: &str,
    hidden: bool,
    claims: &[(String, String, Judged)],
) -> Result<(), Error> {
    let present: HashSet<_> = claims.iter().map(|(rkey, ..)| rkey).collect();
    let held: Vec<(i64, String, String)> =
        tx.all("SELECT id, rkey, rev FROM claims WHERE did = ?1", params![did], |row| {
            (row.next(), row.next(), row.next())
        })?;
    for (id, ..) in held.iter().filter(|(_, rkey, held_rev)| held_rev.as_str() <= rev && !present.contains(rkey)) {
        claims::remove(tx, *id)?;
    }
    for (rkey, record, judged) in claims {
        claims::restore(tx, &Address { did, rkey, rev }, hidden, record, judged)?;
    }
    tx.execute(
        "UPDATE repos SET floor_rev = ?2, overfull = ?3 WHERE did = ?1",
        params![did, rev, claims.len() >= MAX_CLAIMS],
    )
    .map(drop)
}
