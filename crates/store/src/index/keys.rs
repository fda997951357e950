//! Trusted signers' key records, as last fetched.
//!
//! A row that is named by a signer's own at-uri stands for the list of its keys. Its version is the time at which the
//! last whole list was begun.

use std::collections::HashSet;

use selfsame_net::Did;

use crate::{
    clock::Millis,
    db::{Bulk, FromRow, Row, Tx, params},
    error::Error,
    model::task::{Queue, Task},
    store::Store,
};

const KEY: &str =
    "SELECT version, CASE WHEN state = 'found' THEN record END AS record, stale FROM signer_keys WHERE src = ?1";
/// `?1` is the signer's at-uri.
const OF_SIGNER: &str = "substr(src, 1, length(?1) + 1) = ?1 || '/'";
const IS_USED: &str = "EXISTS (SELECT 1 FROM claim_keys WHERE claim_keys.src = signer_keys.src)";
/// How long we remember that an unused key is gone, in case a list that was begun earlier still has it.
const MISSING_KEPT: Millis = 600_000;

/// A key record in the index.
#[derive(Debug, Clone, Default)]
pub struct StoredKey {
    /// Rises with every change, and never repeats even if the key is forgotten in between. 0 means that no fetch has
    /// had an answer.
    pub version: i64,
    /// The record's JSON, or `None` if there is no such record.
    pub record: Option<String>,
    /// Whether the last attempt to fetch it failed.
    pub stale: bool,
}

/// What came of fetching a key record.
#[derive(Debug, Clone)]
pub enum KeyFetch {
    Found(String),
    Missing,
    Failed,
}

impl FromRow for StoredKey {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self { version: row.get("version")?, record: row.get("record")?, stale: row.get("stale")? })
    }
}

impl Store {
    /// The version of each key record, in order.
    pub async fn signer_key_versions(&self, srcs: Vec<String>) -> Result<Vec<i64>, Error> {
        let query = Bulk::of("SELECT version FROM signer_keys WHERE src = ?1", srcs);
        let versions = self.read(move |tx| tx.one_of_each(&query)).await?;
        Ok(versions.into_iter().map(Option::unwrap_or_default).collect())
    }

    pub async fn signer_key(&self, src: &str) -> Result<StoredKey, Error> {
        let src = src.to_owned();
        self.read(move |tx| load(tx, &src)).await
    }

    /// Notes what a fetch found. A change makes the claims that use the key due a fresh verdict. A failure keeps
    /// what was known.
    pub async fn save_signer_key(&self, src: &str, fetch: KeyFetch) -> Result<(), Error> {
        let src = src.to_owned();
        self.write(move |tx| {
            let old = load(tx, &src)?;
            let (record, stale) = match &fetch {
                KeyFetch::Found(record) => (Some(record), false),
                KeyFetch::Missing => (None, false),
                KeyFetch::Failed if old.version == 0 => return Ok(()),
                KeyFetch::Failed => (old.record.as_ref(), true),
            };
            if old.version == 0 || old.record.as_ref() != record || old.stale != stale {
                let sql = "INSERT INTO signer_keys (src, version, state, stale, record) VALUES (?1, ?2, ?3, ?4, ?5)
                    ON CONFLICT (src) DO UPDATE SET version = ?2, state = ?3, stale = ?4, record = ?5";
                let state = if record.is_some() { "found" } else { "missing" };
                let version = tx.now().max(old.version + 1);
                tx.execute(sql, params![src, version, state, stale, record.map_or("", |text| text)])?;
                tx.has_news = true;
            }
            Ok(())
        })
        .await
    }

    /// Forgets a key that no claim uses, with its job, and says whether it did. Given a signer's own at-uri, it
    /// forgets all of that signer's keys, unless any is used.
    pub async fn forget_signer_key(&self, src: &str) -> Result<bool, Error> {
        let src = src.to_owned();
        // Under the index's lock: a claim that arrives a moment later must find no job, and so make one.
        self.write_index_later(move |index| {
            let tx = &mut *index.tx;
            if tx.exists("SELECT 1 FROM claim_keys WHERE src = ?1 LIMIT 1", params![src])?
                || tx.exists(
                    &format!("SELECT 1 FROM signer_keys WHERE {OF_SIGNER} AND {IS_USED} LIMIT 1"),
                    params![src],
                )?
            {
                return Ok(false);
            }
            tx.execute("DELETE FROM jobs WHERE queue = ?1 AND name = ?2", params![Queue::Keys.as_str(), src])?;
            tx.execute(&format!("DELETE FROM signer_keys WHERE src = ?1 OR {OF_SIGNER}"), params![src])?;
            Ok(true)
        })
        .await
    }
}

#[doc(hidden)]
impl Store {
    /// Has a signer's keys listed from now on.
    pub async fn watch_keys(&self, signer: &Did) -> Result<(), Error> {
        self.enqueue(vec![Task::ListKeys { signer: list_of(signer), wanted: false }]).await
    }

    /// Takes in the keys that are new to us from a signer's list, each given as its at-uri and its JSON. One that
    /// differs from ours is fetched by name.
    pub async fn add_listed_keys(&self, keys: Vec<(String, String)>) -> Result<(), Error> {
        let query = Bulk::of(KEY, keys.iter().map(|(src, _)| src));
        let held: Vec<Option<StoredKey>> = self.read(move |tx| tx.one_of_each(&query)).await?;
        let mut new = Bulk::new(
            "INSERT INTO signer_keys (src, version, state, record) VALUES (?1, ?2, 'found', ?3) ON CONFLICT DO NOTHING",
        );
        let mut fetches = Vec::new();
        for ((src, record), held) in keys.into_iter().zip(held) {
            match held {
                None => new.push(params![src, self.now(), record]),
                Some(held) if held.record != Some(record) => fetches.push(Task::FetchKey { src, announced: false }),
                Some(_) => {}
            }
        }
        if new.is_empty() && fetches.is_empty() {
            return Ok(());
        }
        self.write(move |tx| {
            tx.has_news = true;
            tx.execute_bulk(&[&new])?;
            tx.enqueue(fetches.iter().cloned())
        })
        .await
    }

    /// Has each key of the signer's that we hold, and that is not among `listed`, fetched by name.
    pub async fn fetch_unlisted_keys(&self, signer: &Did, listed: &HashSet<String>) -> Result<(), Error> {
        let list = list_of(signer);
        let sql = format!("SELECT src FROM signer_keys WHERE {OF_SIGNER} AND state = 'found'");
        let held: Vec<String> = self.read(move |tx| tx.all(&sql, params![list])).await?;
        let unlisted = held.into_iter().filter(|src| !listed.contains(src));
        self.enqueue(unlisted.map(|src| Task::FetchKey { src, announced: false }).collect()).await
    }

    /// When the last whole list of a signer's keys was begun.
    pub async fn keys_listed_at(&self, signer: &Did) -> Result<Millis, Error> {
        Ok(self.signer_key(&list_of(signer)).await?.version)
    }

    /// Notes that a whole list of a signer's keys has been taken in.
    pub async fn note_key_list(&self, signer: &Did, began_at: Millis) -> Result<(), Error> {
        let list = list_of(signer);
        self.write(move |tx| {
            let sql = "INSERT INTO signer_keys (src, version, state) VALUES (?1, ?2, 'list')
                ON CONFLICT (src) DO UPDATE SET version = ?2";
            tx.execute(sql, params![list, began_at])?;
            let sql = format!(
                "DELETE FROM signer_keys WHERE {OF_SIGNER} AND state = 'missing' AND version < ?2 AND NOT {IS_USED}"
            );
            tx.execute(&sql, params![list, began_at - MISSING_KEPT]).map(drop)
        })
        .await
    }
}

fn list_of(signer: &Did) -> String {
    format!("at://{signer}")
}

pub(crate) fn load(tx: &mut Tx, src: &str) -> Result<StoredKey, Error> {
    Ok(tx.one(KEY, params![src])?.unwrap_or_default())
}
