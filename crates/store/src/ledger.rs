//! Our own keys, and the record of what they signed.

use crate::{
    Error, Millis, ProofKey, Queue, Store,
    db::{Cell, FromCell, Nullable, Row, Tx, params},
    mirrors, proofs, queue,
};

const KEY: &str = "SELECT id, day, state, signed, public_jwk, sealed_key,
    (SELECT count(*) FROM ledger WHERE key_id = day_keys.id AND revoked_at IS NOT NULL) FROM day_keys";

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

impl FromCell for KeyStatus {
    fn from_cell(cell: Cell) -> Self {
        let name = String::from_cell(cell);
        [Self::Stored, Self::Published, Self::Withdrawn]
            .into_iter()
            .find(|status| status.as_str() == name)
            .unwrap_or(Self::Taken)
    }
}

/// An attestation to enter in the ledger.
#[derive(Debug, Clone)]
pub struct Signed {
    pub key_id: String,
    pub digest: String,
    pub payload: String,
    pub signed_at: Millis,
    pub did: String,
    pub kind: String,
    pub subject: String,
    pub claim_uri: String,
    pub account_id: Option<String>,
    pub recheck_at: Millis,
}

/// What the ledger says that a key's revocation list should and should not hold.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Revocations {
    pub revoked: Vec<String>,
    pub reinstated: Vec<String>,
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
        let of_day = move |tx: &mut Tx| {
            let keys = tx.all(&format!("{KEY} WHERE day = ?1"), params![day], day_key)?;
            let number = |key: &DayKey| key.id.split_once('.').and_then(|(_, n)| n.parse::<u64>().ok()).unwrap_or(1);
            let id =
                keys.iter().map(number).max().map_or(day.clone(), |last| format!("{day}.{}", last.saturating_add(1)));
            Ok((keys.into_iter().find(|key| key.sealed_key.is_some() && key.signed < capacity), id, day.clone()))
        };
        if let (Some(key), ..) = self.read(of_day.clone()).await? {
            return Ok(key);
        }
        self.write(move |tx| {
            let (usable, id, day) = of_day(tx)?;
            if let Some(key) = usable {
                return Ok(key);
            }
            let (public_jwk, sealed) = make(&id)?;
            let sql = "INSERT INTO day_keys (id, day, state, public_jwk, sealed_key) VALUES (?1, ?2, 'stored', ?3, ?4)";
            tx.execute(sql, params![id, day, public_jwk, sealed])?;
            Ok(DayKey {
                id,
                day,
                status: KeyStatus::Stored,
                signed: 0,
                public_jwk,
                sealed_key: Some(sealed),
                revoked: 0,
            })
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
                publish(tx, &id)?;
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
        self.read(|tx| tx.all(&format!("{KEY} ORDER BY day DESC, length(id) DESC, id DESC"), params![], day_key)).await
    }

    /// One key, and what belongs in its revocation list.
    pub async fn day_key(&self, id: &str) -> Result<Option<(DayKey, Revocations)>, Error> {
        let id = id.to_owned();
        self.read(move |tx| {
            let Some(key) = tx.one(&format!("{KEY} WHERE id = ?1"), params![id], day_key)? else { return Ok(None) };
            let mut digests = |test: &str| {
                tx.all(&format!("SELECT digest FROM ledger WHERE key_id = ?1 AND {test}"), params![id], Row::next)
            };
            let revoked = digests("revoked_at IS NOT NULL")?;
            Ok(Some((key, Revocations { revoked, reinstated: digests("revoked_at IS NULL AND reinstated = 1")? })))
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

    /// Withdraws a key and all it signed, and queues the deletion of its record.
    pub async fn withdraw_key(&self, id: &str) -> Result<(), Error> {
        let id = id.to_owned();
        self.write(move |tx| {
            tx.execute("UPDATE day_keys SET state = 'withdrawn', sealed_key = NULL WHERE id = ?1 AND state <> 'taken'", params![id])?;
            let sql = "UPDATE ledger SET revoked_at = ?2, reason = 'key withdrawn' WHERE key_id = ?1 AND revoked_at IS NULL RETURNING proof_id";
            for proof_id in tx.all::<String>(sql, params![id, tx.now()], Row::next)? {
                if !tx.value("SELECT 1 FROM ledger WHERE proof_id = ?1 AND revoked_at IS NULL", params![proof_id])? {
                    proofs::disown(tx, &proof_id)?;
                }
            }
            publish(tx, &id)
        })
        .await?;
        self.backend.scrub().await
    }

    /// Queues the record of each key that is withdrawn, or has ever had a revocation, to be brought up to date.
    #[doc(hidden)]
    pub async fn publish_withdrawals(&self) -> Result<(), Error> {
        let sql = "SELECT id FROM day_keys WHERE state = 'withdrawn'
            OR EXISTS (SELECT 1 FROM ledger WHERE key_id = day_keys.id AND (revoked_at IS NOT NULL OR reinstated = 1))";
        let ids: Vec<String> = self.read(|tx| tx.all(sql, params![], Row::next)).await?;
        self.write(move |tx| ids.iter().try_for_each(|id| publish(tx, id))).await
    }

    /// Enters an attestation, unless its key has meanwhile filled up, expired or been withdrawn. Says whether the
    /// attestation had been revoked under this key, and so must come off its published list.
    pub async fn record_signed(&self, signed: Signed, capacity: usize) -> Result<Option<bool>, Error> {
        self.write(move |tx| {
            let Signed { key_id, digest, did, kind, subject, claim_uri, .. } = &signed;
            let sql = "SELECT CASE WHEN revoked_at IS NULL THEN reinstated ELSE 1 END FROM ledger WHERE key_id = ?1 AND digest = ?2";
            let before: Option<bool> = tx.value(sql, params![key_id, digest])?;
            let sql = "UPDATE day_keys SET signed = signed + ?2 WHERE id = ?1 AND state = 'published' AND sealed_key IS NOT NULL AND signed < ?3";
            if tx.execute(sql, params![key_id, before.is_none(), capacity])? == 0 {
                return Ok(None);
            }
            let (proof_id, reinstated) = (ProofKey { did, kind, subject, claim_uri }.id(), before == Some(true));
            let sql = "INSERT INTO ledger (key_id, digest, proof_id, payload, signed_at) VALUES (?1, ?2, ?3, ?4, ?5)
                ON CONFLICT (key_id, digest) DO UPDATE SET signed_at = ?5, revoked_at = NULL, reason = NULL, reinstated = ?6";
            tx.execute(sql, params![key_id, digest, proof_id, signed.payload, signed.signed_at, reinstated])?;
            let sql = "INSERT INTO proofs (id, did, type, subject, claim_uri, account_id, signed_at, ours, state, checked_at, due_at, mirror)
                VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, 1, 'confirmed', ?7, ?8, ?9)
                ON CONFLICT (id) DO UPDATE SET account_id = ?6, signed_at = ?7, ours = 1, state = 'confirmed', checked_at = ?7,
                    due_at = ?8, failures = 0, misses = 0, first_miss_at = NULL, mirror = coalesce(proofs.mirror, ?9)";
            tx.execute(sql, params![proof_id, did, kind, subject, claim_uri, Nullable(&signed.account_id), signed.signed_at, signed.recheck_at, mirrors::new_key(tx.now())])?;
            proofs::show_on_claims(tx, &proof_id)?;
            mirrors::refresh(tx, &proof_id)?;
            if reinstated {
                publish(tx, key_id)?;
            }
            Ok(Some(reinstated))
        })
        .await
    }
}

/// Queues the key's record to be brought up to date, ahead of all other writes.
pub(crate) fn publish(tx: &mut Tx, key_id: &str) -> Result<(), Error> {
    queue::request(tx, Queue::Outbox, &format!("dev.keytrace.serverPublicKey/{key_id}"), "", 0)
}

fn day_key(row: &mut Row) -> DayKey {
    DayKey {
        id: row.next(),
        day: row.next(),
        status: row.next(),
        signed: row.next(),
        public_jwk: row.next(),
        sealed_key: row.next(),
        revoked: row.next(),
    }
}
