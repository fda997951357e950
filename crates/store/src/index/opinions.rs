//! LinkedClaims records: what anybody has said about any URI.

use std::collections::HashSet;

use super::{claims::Address, repos};
use crate::{
    Error, Queue, Store,
    db::{Row, Tx, params},
    facts::short_hash,
    queue,
};

/// The most that are held for one repo, newest first. A trusted signer's mirrors have no limit.
pub const MAX_OPINIONS: usize = 1000;

/// A well-formed record.
#[derive(Debug, Clone)]
pub struct Opinion {
    pub subject: String,
    pub kind: String,
    pub record: String,
}

/// All the records of one repo, or its newest.
#[derive(Debug, Clone)]
pub struct Opinions {
    /// By record key. A malformed record has no opinion.
    pub records: Vec<(String, Option<Opinion>)>,
    /// The listing was cut short, and older records are to be left as they are.
    pub keep_older: bool,
}

/// A record of an active account.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Said {
    /// Orders the records by when they were indexed.
    pub id: i64,
    pub did: String,
    pub rkey: String,
    pub record: String,
    /// The types of its own author's records about it.
    pub afterthoughts: Vec<String>,
}

impl Store {
    /// For each subject, the newest records about it that come before the one with the id `before`.
    pub async fn said_about(&self, subjects: Vec<String>, before: i64, limit: usize) -> Result<Vec<Vec<Said>>, Error> {
        let sql = "SELECT o.id, o.did, o.rkey, o.record FROM opinions o LEFT JOIN repos r ON r.did = o.did
            WHERE o.about = ?1 AND o.id < ?2 AND r.inactive IS NULL ORDER BY o.id DESC LIMIT ?3";
        let about = move |tx: &mut Tx, subject: &str| {
            let read = |row: &mut Row| Said {
                id: row.next(),
                did: row.next(),
                rkey: row.next(),
                record: row.next(),
                afterthoughts: Vec::new(),
            };
            let mut found = tx.all(sql, params![short_hash(&[subject]), before, limit], read)?;
            for said in &mut found {
                let uri = short_hash(&[&format!("at://{}/com.linkedclaims.claim/{}", said.did, said.rkey)]);
                let sql = "SELECT DISTINCT type FROM opinions WHERE about = ?1 AND did = ?2 AND rkey <> ?3";
                said.afterthoughts = tx.all(sql, params![uri, said.did, said.rkey], Row::next)?;
            }
            Ok(found)
        };
        self.read(move |tx| subjects.iter().map(|subject| about(tx, subject)).collect()).await
    }
}

/// Applies a write or, with no `opinion`, a delete, unless something newer is known.
pub(super) fn put(tx: &mut Tx, at: &Address, opinion: Option<&Opinion>, unlimited: bool) -> Result<(), Error> {
    repos::touch(tx, at.did)?;
    if !tx.value("SELECT 1 FROM repos WHERE did = ?1 AND opinions_rev < ?2", params![at.did, at.rev])? {
        return Ok(());
    }
    let is_held = tx.value("SELECT 1 FROM opinions WHERE did = ?1 AND rkey = ?2", params![at.did, at.rkey])?;
    if is_held
        || unlimited
        || tx.value::<usize>("SELECT count(*) FROM opinions WHERE did = ?1", params![at.did])? < MAX_OPINIONS
    {
        return save(tx, at, opinion, "<");
    }
    // A full read drops the tombstones, and decides which to keep.
    queue::request(tx, Queue::Repos, at.did, "", tx.now() + 60_000)
}

/// Applies a full read of the repo.
pub(super) fn replace(tx: &mut Tx, did: &str, rev: &str, read: &Opinions) -> Result<(), Error> {
    if tx.execute("UPDATE repos SET opinions_rev = ?2 WHERE did = ?1 AND opinions_rev <= ?2", params![did, rev])? == 0 {
        return Ok(());
    }
    let present: HashSet<_> = read.records.iter().map(|(rkey, _)| rkey.as_str()).collect();
    let oldest = present.iter().copied().min().filter(|_| read.keep_older).unwrap_or_default();
    let held: Vec<String> = tx.all(
        "SELECT rkey FROM opinions WHERE did = ?1 AND rkey >= ?2 AND rev <= ?3",
        params![did, oldest, rev],
        Row::next,
    )?;
    for rkey in held.iter().filter(|rkey| !present.contains(rkey.as_str())) {
        tx.execute("DELETE FROM opinions WHERE did = ?1 AND rkey = ?2", params![did, rkey])?;
    }
    read.records.iter().try_for_each(|(rkey, opinion)| save(tx, &Address { did, rkey, rev }, opinion.as_ref(), "<="))
}

fn save(tx: &mut Tx, at: &Address, opinion: Option<&Opinion>, older: &str) -> Result<(), Error> {
    let (about, kind, record) = opinion
        .map_or((String::new(), "", ""), |opinion| (short_hash(&[&opinion.subject]), &opinion.kind, &opinion.record));
    let sql = format!(
        "INSERT INTO opinions (did, rkey, rev, about, type, record) VALUES (?1, ?2, ?3, ?4, ?5, ?6)
        ON CONFLICT (did, rkey) DO UPDATE SET rev = ?3, about = ?4, type = ?5, record = ?6 WHERE opinions.rev {older} ?3"
    );
    tx.execute(&sql, params![at.did, at.rkey, at.rev, about, kind, record]).map(drop)
}
