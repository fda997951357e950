//! Our own keys.

use std::collections::BTreeSet;

use selfsame_claims::KEY_COLLECTION;
use serde_json::Value;

use crate::{
    db::{Cell, FromCell, FromRow, Row, Tx, params},
    error::Error,
    facts::{self, SIGNER_FACT},
    index::keys::{self, StoredKey},
    model::task::Task,
    store::Store,
};

const KEY: &str = "SELECT id, day, state, signed, public_jwk, sealed_key,
    (SELECT count(*) FROM ledger WHERE key_id = day_keys.id AND revoked_at IS NOT NULL) AS revoked FROM day_keys";

/// One of our signing keys.
#[derive(Clone)]
#[non_exhaustive]
pub struct DayKey {
    /// Its record key: the day, then `.2` and so on for further keys of that day.
    pub id: String,
    pub day: String,
    pub status: KeyStatus,
    pub signed: usize,
    pub public_jwk: String,
    /// The encrypted private key, until it is erased.
    pub sealed_key: Option<String>,
    pub revoked: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyStatus {
    /// Not known to be in the signer's repo yet, so it has signed nothing.
    Stored,
    Published,
    /// Its record is deleted or about to be, which withdraws all it signed.
    Withdrawn,
    /// Another key was already published under its name, so it was never used.
    Taken,
}

impl KeyStatus {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Stored => "stored",
            Self::Published => "published",
            Self::Withdrawn => "withdrawn",
            Self::Taken => "taken",
        }
    }
}

/// What the ledger says that a key's revocation list should and should not hold.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Revocations {
    pub revoked: Vec<String>,
    pub reinstated: Vec<String>,
}

#[doc(hidden)]
impl DayKey {
    /// Whether this is the key that a record holds.
    pub fn is_in(&self, record: &Value) -> bool {
        record["publicJwk"] == self.public_jwk
    }

    /// The record under this key's name as the ledger would have it, or `None` if it should be deleted.
    ///
    /// Entries that the ledger knows nothing of are kept: after a restore from an old backup, dropping one would undo
    /// a revocation.
    pub fn amend(&self, mut record: Value, list: &Revocations) -> Option<Value> {
        if !self.is_in(&record) {
            return Some(record);
        }
        if self.status == KeyStatus::Withdrawn {
            return None;
        }
        let listed = record["selfsameRevoked"].as_array().into_iter().flatten().filter_map(Value::as_str);
        let mut revoked: BTreeSet<String> = listed.map(Into::into).chain(list.revoked.iter().cloned()).collect();
        revoked.retain(|digest| !list.reinstated.contains(digest));
        if !revoked.is_empty() || record.get("selfsameRevoked").is_some() {
            record["selfsameRevoked"] = revoked.into_iter().collect();
        }
        Some(record)
    }
}

impl Store {
    /// The key that signs on `day` and has signed fewer than `capacity` attestations. If there is none, `make` is
    /// given an id and returns a new key's public JWK and sealed private half. Every caller gets the same key.
    pub async fn key_for_day(
        &self,
        day: String,
        capacity: usize,
        make: impl Fn(&str) -> Result<(String, String), Error> + Send + 'static,
    ) -> Result<DayKey, Error> {
        let of_day = {
            let day = day.clone();
            move |tx: &mut Tx| tx.all::<DayKey>(&format!("{KEY} WHERE day = ?1"), params![day])
        };
        let usable =
            move |keys: &[DayKey]| keys.iter().find(|key| key.sealed_key.is_some() && key.signed < capacity).cloned();
        if let Some(key) = usable(&self.read(of_day.clone()).await?) {
            return Ok(key);
        }
        self.write(move |tx| {
            let keys = of_day(tx)?;
            if let Some(key) = usable(&keys) {
                return Ok(key);
            }
            let id = next_id(&day, &keys);
            let (public_jwk, sealed) = make(&id)?;
            let sql = "INSERT INTO day_keys (id, day, state, public_jwk, sealed_key) VALUES (?1, ?2, 'stored', ?3, ?4)";
            tx.execute(sql, params![id, day, public_jwk, sealed])?;
            tx.only(&format!("{KEY} WHERE id = ?1"), params![id])
        })
        .await
    }

    /// Records how the attempt to publish a stored key ended: it is there, or its name was taken.
    pub async fn key_published(&self, id: String, ours: bool) -> Result<(), Error> {
        let sql = match ours {
            true => "UPDATE day_keys SET state = 'published' WHERE id = ?1 AND state = 'stored'",
            false => "UPDATE day_keys SET state = 'taken', sealed_key = NULL WHERE id = ?1 AND state = 'stored'",
        };
        self.write(move |tx| {
            // It was withdrawn while it was being published, so the record has to go again.
            if tx.execute(sql, params![id])? == 0 && ours {
                tx.enqueue([Task::PublishKey { id: id.clone() }])?;
            }
            Ok(())
        })
        .await
    }

    /// Erases the private keys of the days before `day`.
    pub async fn erase_keys_before(&self, day: String) -> Result<(), Error> {
        let sql = "UPDATE day_keys SET sealed_key = NULL WHERE day < ?1 AND sealed_key IS NOT NULL";
        if self.write(move |tx| tx.execute(sql, params![day])).await? > 0 { self.backend.scrub().await } else { Ok(()) }
    }

    /// All our keys, newest first.
    pub async fn day_keys(&self) -> Result<Vec<DayKey>, Error> {
        self.read(|tx| tx.all(&format!("{KEY} ORDER BY day DESC, length(id) DESC, id DESC"), params![])).await
    }

    /// One key, and what belongs in its revocation list.
    pub async fn day_key(&self, id: &str) -> Result<Option<(DayKey, Revocations)>, Error> {
        let id = id.to_owned();
        self.read(move |tx| load(tx, &id)).await
    }

    /// A signer's key record as the index is to judge by it. For a key of our own, the ledger has the last word,
    /// whatever our PDS has taken or serves.
    #[doc(hidden)]
    pub async fn key_to_judge_by(&self, src: &str) -> Result<StoredKey, Error> {
        let src = src.to_owned();
        self.read(move |tx| {
            let mut stored = keys::load(tx, &src)?;
            let Some(id) = own_collection(tx)?.and_then(|start| src.strip_prefix(&start)) else { return Ok(stored) };
            let record = stored.record.as_deref().and_then(|text| selfsame_net::json::parse(text).ok());
            if let Some((record, (key, list))) = record.zip(load(tx, id)?) {
                stored.record = key.amend(record, &list).map(|record| record.to_string());
            }
            Ok(stored)
        })
        .await
    }

    /// Takes over a key that is in the signer's repo but was made after this database was backed up, so that it can
    /// be withdrawn. It never signs. A key that is known already is left as it is.
    pub async fn adopt_key(&self, id: String, day: String, public_jwk: String) -> Result<(), Error> {
        let sql = "INSERT INTO day_keys (id, day, state, public_jwk) VALUES (?1, ?2, 'published', ?3)
            ON CONFLICT (id) DO UPDATE SET state = 'published', public_jwk = ?3, sealed_key = NULL
            WHERE day_keys.signed = 0 AND day_keys.public_jwk <> ?3";
        self.write(move |tx| tx.execute(sql, params![id, day, public_jwk]).map(drop)).await
    }

    /// Queues the record of each key that is withdrawn, or has ever had a revocation, to be brought up to date.
    #[doc(hidden)]
    pub async fn publish_withdrawals(&self) -> Result<(), Error> {
        let sql = "SELECT id FROM day_keys WHERE state = 'withdrawn'
            OR EXISTS (SELECT 1 FROM ledger WHERE key_id = day_keys.id AND (revoked_at IS NOT NULL OR reinstated = 1))";
        let ids: Vec<String> = self.read(|tx| tx.all(sql, params![])).await?;
        self.enqueue(ids.into_iter().map(|id| Task::PublishKey { id }).collect()).await
    }
}

/// Has the key's record brought up to date, and the claims that it signed judged again without waiting for that.
pub(super) fn key_changed(tx: &mut Tx, id: &str) -> Result<(), Error> {
    if let Some(start) = own_collection(tx)? {
        let sql = "UPDATE signer_keys SET version = version + 1 WHERE src = ?1 AND version > 0";
        tx.execute(sql, params![format!("{start}{id}")])?;
    }
    tx.enqueue([Task::PublishKey { id: id.into() }])
}

/// How the at-uri of each of our keys starts.
fn own_collection(tx: &mut Tx) -> Result<Option<String>, Error> {
    Ok(facts::get(tx, SIGNER_FACT)?.map(|did| format!("at://{did}/{KEY_COLLECTION}/")))
}

fn load(tx: &mut Tx, id: &str) -> Result<Option<(DayKey, Revocations)>, Error> {
    let Some(key) = tx.one(&format!("{KEY} WHERE id = ?1"), params![id])? else { return Ok(None) };
    let mut digests =
        |test: &str| tx.all(&format!("SELECT digest FROM ledger WHERE key_id = ?1 AND {test}"), params![id]);
    let revoked = digests("revoked_at IS NOT NULL")?;
    Ok(Some((key, Revocations { revoked, reinstated: digests("revoked_at IS NULL AND reinstated = 1")? })))
}

fn next_id(day: &str, keys: &[DayKey]) -> String {
    let number = |key: &DayKey| key.id.split_once('.').and_then(|(_, n)| n.parse::<u64>().ok()).unwrap_or(1);
    keys.iter().map(number).max().map_or(day.into(), |last| format!("{day}.{}", last.saturating_add(1)))
}

impl FromCell for KeyStatus {
    fn from_cell(cell: Cell) -> Option<Self> {
        let Cell::Text(name) = cell else { return None };
        [Self::Stored, Self::Published, Self::Withdrawn, Self::Taken].into_iter().find(|status| status.as_str() == name)
    }
}

impl FromRow for DayKey {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            id: row.get("id")?,
            day: row.get("day")?,
            status: row.get("state")?,
            signed: row.get("signed")?,
            public_jwk: row.get("public_jwk")?,
            sealed_key: row.get("sealed_key")?,
            revoked: row.get("revoked")?,
        })
    }
}
