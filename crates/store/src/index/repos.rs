//! Whole repos: their status, their handles, and full reads of them.

use std::collections::HashSet;

use super::{
    Judged, MAX_CLAIMS, Opinions,
    claims::{self, Address},
    opinions,
};
use crate::{
    Error, Millis, Queue, Store,
    db::{Nullable, Row, Tx, params},
    queue,
};

/// The detail of a read whose success shows that the account is active: the relay has listed the repo, passed on a
/// commit of it, or left the matter to its PDS.
pub(super) const LISTED: &str = "listed";
const PAGE: usize = 1000;
/// The status of an account whose DID does not resolve. Any read that works ends it.
pub const UNRESOLVABLE: &str = "unresolvable";

/// A read of a repo that has begun. An account or identity event in the meantime makes it void.
#[derive(Debug, Clone)]
pub struct RepoRead {
    did: String,
    epoch: i64,
    listed: bool,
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
    /// Queues reads of the repos that a relay has listed; with `only_new`, just those that have never been read
    /// or that we believe to be inactive.
    pub async fn read_listed(&self, dids: Vec<String>, only_new: bool) -> Result<(), Error> {
        self.write(move |tx| {
            for did in &dids {
                if only_new
                    && tx.value(
                        "SELECT 1 FROM repos WHERE did = ?1 AND read_at > 0 AND inactive IS NULL",
                        params![did],
                    )?
                {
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
        let (did, listed) = (did.to_owned(), detail == LISTED);
        let known = did.clone();
        let epoch = self.read(move |tx| epoch(tx, &known)).await?;
        if let Some(epoch) = epoch {
            return Ok(RepoRead { did, epoch, listed });
        }
        self.write(move |tx| {
            touch(tx, &did)?;
            Ok(RepoRead { did: did.clone(), epoch: self::epoch(tx, &did)?.unwrap_or_default(), listed })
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
            let sql = "SELECT floor_rev, inactive FROM repos WHERE did = ?1";
            let (floor, inactive): (String, Option<String>) =
                tx.one(sql, params![did], |row| (row.next(), row.next()))?.unwrap_or_default();
            match &snapshot {
                // A relay's takedown stands until the relay says otherwise.
                Snapshot::Inactive(_) if inactive.as_deref() == Some("takendown") => {}
                Snapshot::Inactive(status) => set_status(tx, did, Some(status))?,
                Snapshot::Claims { rev, claims, opinions } => {
                    let hidden = inactive.as_ref().is_some_and(|status| status != UNRESOLVABLE) && !read.listed;
                    if !hidden && inactive.is_some() {
                        set_status(tx, did, None)?;
                    }
                    if *rev >= floor && !(hidden && inactive.as_deref() == Some("deleted")) {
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

pub(super) fn account_event(tx: &mut Tx, did: &str, inactive: Option<&str>, at: Option<Millis>) -> Result<(), Error> {
    touch(tx, did)?;
    // A time in the future would block every later event.
    let at = at.filter(|at| *at < tx.now() + 600_000);
    let is_first =
        tx.value("SELECT 1 FROM repos WHERE did = ?1 AND inactive_at = 0 AND inactive IS NULL", params![did])?;
    let sql = "UPDATE repos SET epoch = epoch + 1, inactive_at = coalesce(?2, inactive_at)
        WHERE did = ?1 AND inactive_at <= coalesce(?2, inactive_at)";
    if tx.execute(sql, params![did, at])? == 0 {
        return Ok(());
    }
    set_status(tx, did, inactive)?;
    match inactive {
        // The repo may have changed while it was away.
        None => reread(tx, did),
        // This may be a replay, whose sequel was dropped while we held nothing of the account. Its PDS will know.
        Some("deactivated") if is_first => queue::request(tx, Queue::Repos, did, LISTED, 0),
        // A read that the relay asked for earlier no longer shows that the account is active.
        Some(_) => tx
            .execute("UPDATE jobs SET detail = '' WHERE queue = ?1 AND name = ?2", params![Queue::Repos.as_str(), did])
            .map(drop),
    }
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

fn epoch(tx: &mut Tx, did: &str) -> Result<Option<i64>, Error> {
    tx.value("SELECT epoch FROM repos WHERE did = ?1", params![did])
}

fn set_status(tx: &mut Tx, did: &str, inactive: Option<&str>) -> Result<(), Error> {
    tx.execute("UPDATE repos SET inactive = ?2 WHERE did = ?1", params![did, Nullable(&inactive)])?;
    tx.execute("UPDATE claims SET hidden = ?2 WHERE did = ?1 AND hidden <> ?2", params![did, inactive.is_some()])?;
    if inactive == Some("deleted") {
        let floor: String = tx.value("SELECT floor_rev FROM repos WHERE did = ?1", params![did])?;
        let revs: Vec<String> = tx.all("SELECT rev FROM claims WHERE did = ?1", params![did], Row::next)?;
        replace(tx, did, &revs.into_iter().fold(floor, String::max), true, &[])?;
        tx.execute("UPDATE repos SET handle = NULL, handle_at = 0 WHERE did = ?1", params![did])?;
        tx.execute("DELETE FROM opinions WHERE did = ?1", params![did])?;
        tx.execute("DELETE FROM proofs WHERE signed_at IS NULL AND did = ?1", params![did])?;
    }
    Ok(())
}

fn replace(tx: &mut Tx, did: &str, rev: &str, hidden: bool, claims: &[(String, String, Judged)]) -> Result<(), Error> {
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
