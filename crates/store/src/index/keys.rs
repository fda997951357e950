//! Trusted signers' key records, as last fetched.

use std::collections::HashSet;

use crate::{
    Error, Millis, Queue, Store,
    db::{Row, params},
    queue,
};

/// A key record in the index.
#[derive(Debug, Clone, Default)]
pub struct StoredKey {
    /// Rises with every change, and never repeats even if the key is forgotten in between. 0 means that no fetch has had an answer.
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

impl Store {
    /// The version of each key record, in order.
    pub async fn signer_key_versions(&self, srcs: Vec<String>) -> Result<Vec<i64>, Error> {
        self.read(move |tx| {
            srcs.iter().map(|src| tx.value("SELECT version FROM signer_keys WHERE src = ?1", params![src])).collect()
        })
        .await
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
                tx.execute(
                    sql,
                    params![src, tx.now().max(old.version + 1), state, stale, record.map_or("", |text| text)],
                )?;
                tx.queued = true;
            }
            Ok(())
        })
        .await
    }

    /// Forgets a key that no claim uses, with its job, and says whether it did.
    pub async fn forget_signer_key(&self, src: &str) -> Result<bool, Error> {
        let src = src.to_owned();
        let is_used = move |tx: &mut crate::db::Tx| {
            Ok((
                tx.value::<bool>("SELECT 1 FROM claim_keys WHERE src = ?1 ORDER BY version LIMIT 1", params![src])?,
                src.clone(),
            ))
        };
        if self.read(is_used.clone()).await?.0 {
            return Ok(false);
        }
        self.write(move |tx| {
            let (used, src) = is_used(tx)?;
            if !used {
                // In the same transaction: a claim that arrives a moment later must find no job, and so make one.
                tx.execute("DELETE FROM jobs WHERE queue = ?1 AND name = ?2", params![Queue::Keys.as_str(), src])?;
                tx.execute("DELETE FROM signer_keys WHERE src = ?1", params![src])?;
            }
            Ok(!used)
        })
        .await
    }
}

#[doc(hidden)]
impl Store {
    /// Takes in the keys that are new to us from a signer's list. One that differs from ours is fetched by name.
    pub async fn add_listed_keys(&self, keys: Vec<(String, String)>) -> Result<(), Error> {
        self.write(move |tx| {
            for (src, record) in &keys {
                let held = load(tx, src)?;
                if held.version == 0 {
                    let sql = "INSERT INTO signer_keys (src, version, state, record) VALUES (?1, ?2, 'found', ?3)";
                    tx.execute(sql, params![src, tx.now(), record])?;
                    tx.queued = true;
                } else if held.record.as_ref() != Some(record) {
                    queue::hasten(tx, Queue::Keys, src)?;
                }
            }
            Ok(())
        })
        .await
    }

    /// Has each key of the signer's that we hold, and that is not among `listed`, fetched by name.
    pub async fn fetch_unlisted_keys(&self, signer: &str, listed: HashSet<String>) -> Result<(), Error> {
        let prefix = format!("at://{signer}/");
        self.write(move |tx| {
            let sql = "SELECT src FROM signer_keys WHERE substr(src, 1, length(?1)) = ?1 AND state = 'found'";
            let held: Vec<String> = tx.all(sql, params![prefix], Row::next)?;
            held.iter().filter(|src| !listed.contains(*src)).try_for_each(|src| queue::hasten(tx, Queue::Keys, src))
        })
        .await
    }

    /// When the last whole list of a signer's keys was begun.
    pub async fn keys_listed_at(&self, signer: &str) -> Result<Millis, Error> {
        Ok(self.signer_key(&format!("at://{signer}")).await?.version)
    }

    pub async fn note_key_list(&self, signer: &str, began_at: Millis) -> Result<(), Error> {
        let list = format!("at://{signer}");
        let sql = "INSERT INTO signer_keys (src, version, state) VALUES (?1, ?2, 'list')
            ON CONFLICT (src) DO UPDATE SET version = ?2";
        self.write(move |tx| tx.execute(sql, params![list, began_at]).map(drop)).await
    }

    /// Has a signer's keys listed from now on.
    pub async fn watch_keys(&self, signer: &str) -> Result<(), Error> {
        let list = format!("at://{signer}");
        self.write(move |tx| queue::ensure(tx, Queue::Keys, &list)).await
    }
}

/// The at-uri of the repo that holds the key at `src`.
pub(super) fn list_of(src: &str) -> &str {
    src.match_indices('/').nth(2).map_or(src, |(end, _)| &src[..end])
}

fn load(tx: &mut crate::db::Tx, src: &str) -> Result<StoredKey, Error> {
    let sql = "SELECT version, CASE WHEN state = 'found' THEN record END, stale FROM signer_keys WHERE src = ?1";
    Ok(tx
        .one(sql, params![src], |row| StoredKey { version: row.next(), record: row.next(), stale: row.next() })?
        .unwrap_or_default())
}
