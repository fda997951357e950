//! Trusted signers' key records, as last fetched.

use crate::{Error, Queue, Store, db::params};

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

fn load(tx: &mut crate::db::Tx, src: &str) -> Result<StoredKey, Error> {
    let sql = "SELECT version, CASE WHEN state = 'found' THEN record END, stale FROM signer_keys WHERE src = ?1";
    Ok(tx
        .one(sql, params![src], |row| StoredKey { version: row.next(), record: row.next(), stale: row.next() })?
        .unwrap_or_default())
}
