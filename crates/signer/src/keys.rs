//! A key for each UTC day: stored, then published, then used, then erased.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use selfsame_claims::KEY_COLLECTION;
use selfsame_net::{Error as NetError, WithoutProof};
use selfsame_store::{DayKey, KeyStatus, Millis, Queue, Vault, backoff, to_time};
use serde_json::{Value, json};

use crate::{Error, Signer, writes::ensure_can_revoke};

/// How many attestations one key signs. With all of them revoked, its record is still under 150 KiB.
pub const KEY_CAPACITY: usize = 5000;
pub(crate) const DAY: Millis = 86_400_000;
const WATCH: Duration = Duration::from_secs(60);
/// Names already taken in the repo, by another database or a restored backup, are stepped over.
const MAX_NAMES_TRIED: usize = 100;
const MAX_KEYS_LISTED: usize = 20_000;

impl Signer {
    /// Whether the first attempt to have a key ready has ended, well or badly.
    pub fn has_started(&self) -> bool {
        self.0.started.load(Relaxed)
    }

    /// Erases the keys of past days, and makes sure that today's is in the repo. Returns its name.
    pub async fn roll(&self) -> Result<String, Error> {
        let now = self.0.store.now();
        self.0.store.erase_keys_before(day_of(now)).await?;
        // An outage of the directory is no reason to stop signing.
        drop(self.find_home().await);
        let key = self.key_at(now).await?;
        if !self.is_removed(&key).await? {
            return self.review_refusal(&key).await.map(|()| key.id);
        }
        tracing::warn!(
            key = key.id,
            "today's key has been removed from the signer's repo, which withdraws all it signed"
        );
        self.0.store.withdraw_key(&key.id).await?;
        Ok(self.key_at(now).await?.id)
    }

    /// Finds out whether a PDS that has refused to rewrite a key's record still does.
    async fn review_refusal(&self, key: &DayKey) -> Result<(), Error> {
        let Err(refusal) = ensure_can_revoke(&self.0.store).await else { return Ok(()) };
        // A revocation that is being tried again is a better test than any rehearsal.
        let (_, retrying) = self.0.store.depth(Queue::Outbox).await?;
        if retrying > 0 { Err(refusal) } else { self.rehearse_revoking(&key.id).await }
    }

    /// Withdrawing cannot be undone, so only the repo's signed tree can say yes.
    async fn is_removed(&self, key: &DayKey) -> Result<bool, Error> {
        let net = &self.0.net;
        let found = net.record_unless_absent(self.did(), KEY_COLLECTION, &key.id, WithoutProof::ReadWholeRepo).await?;
        if found.as_ref().is_none_or(|record| key.is_in(record)) {
            return Ok(found.is_none());
        }
        let proven = net.proven_record(self.did(), KEY_COLLECTION, &key.id, WithoutProof::ReadWholeRepo).await?;
        Ok(proven.is_none_or(|record| !key.is_in(&record)))
    }

    /// Rolls the key at each midnight, and watches over it in between, for ever.
    pub async fn keep_key(&self) {
        let mut failures = 0;
        loop {
            let result = self.roll().await.inspect_err(|error| tracing::error!("today's key is not ready: {error}"));
            metrics::gauge!("selfsame_signer_ready").set(u8::from(result.is_ok()));
            self.0.started.store(true, Relaxed);
            failures = if result.is_ok() { 0 } else { failures + 1 };
            let until_midnight = Duration::from_millis((DAY - self.0.store.now().rem_euclid(DAY)).unsigned_abs());
            let wait = match &result {
                Ok(_) => WATCH,
                Err(error) => error.retry_after().unwrap_or(backoff(failures - 1, WATCH)),
            };
            tokio::time::sleep(wait.min(until_midnight)).await;
        }
    }

    /// A published key with room to sign at this time.
    pub(crate) async fn key_at(&self, time: Millis) -> Result<DayKey, Error> {
        let mut turn = None;
        for _ in 0..MAX_NAMES_TRIED {
            let vault = self.0.vault.clone();
            let key = self.0.store.key_for_day(day_of(time), KEY_CAPACITY, move |id| generate(&vault, id)).await?;
            match (key.status, &turn) {
                (KeyStatus::Published, _) => return Ok(key),
                (_, None) => {
                    turn = Some(
                        tokio::time::timeout(WATCH / 4, self.0.publishing.lock()).await.map_err(|_| Error::NoKey)?,
                    )
                }
                (_, Some(_)) => self.publish(&key).await?,
            }
        }
        Err(Error::NoKey)
    }

    pub(crate) fn unseal(&self, key: &DayKey) -> Result<EcdsaKeyPair, Error> {
        let pkcs8 = self.0.vault.open(&key.id, key.sealed_key.as_deref().ok_or(Error::NoKey)?)?;
        EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &pkcs8).map_err(|_| Error::NoKey)
    }

    /// Never overwrites: a record under this name is ours from before a crash, or it has signed for somebody.
    /// Some PDSes ignore the swap that would prevent it, so the name is looked at first.
    async fn publish(&self, key: &DayKey) -> Result<(), Error> {
        let record = json!({
            "$type": KEY_COLLECTION,
            "publicJwk": key.public_jwk,
            "validFrom": format!("{}T00:00:00.000Z", key.day),
            "validUntil": format!("{}T23:59:59.999Z", key.day),
        });
        let ours = match self.record_named(&key.id).await? {
            Some(found) => key.is_in(&found),
            None => match self.0.login.put_record(KEY_COLLECTION, &key.id, &record, None).await {
                Ok(()) => true,
                Err(error) if error.is_xrpc("InvalidSwap") => {
                    key.is_in(&self.record_named(&key.id).await?.ok_or(error)?)
                }
                Err(error) => return Err(error.into()),
            },
        };
        if ours {
            tracing::info!(key = key.id, "published a signing key");
            // A refusal is noted, and stops signing. An outage shows nothing, since the outbox outlasts one.
            drop(self.rehearse_revoking(&key.id).await);
        }
        Ok(self.0.store.key_published(key.id.clone(), ours).await?)
    }

    /// Where no signed proof can be had, a list of all the keys has to agree that the name is free.
    async fn record_named(&self, id: &str) -> Result<Option<Value>, NetError> {
        let net = &self.0.net;
        match net.record_unless_absent(self.did(), KEY_COLLECTION, id, WithoutProof::GiveUp).await {
            Err(NetError::Xrpc { .. } | NetError::BadReply(_) | NetError::Unreachable(_)) => {
                let keys = net.list_records(self.did(), KEY_COLLECTION, MAX_KEYS_LISTED).await?;
                Ok(keys.into_iter().find(|record| record.rkey() == id).map(|record| record.value))
            }
            found => found,
        }
    }
}

fn day_of(time: Millis) -> String {
    to_time(time).date_naive().to_string()
}

fn generate(vault: &Vault, id: &str) -> Result<(String, String), selfsame_store::Error> {
    let failed = |_| selfsame_store::Error::KeyGeneration("a signing key");
    let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).map_err(failed)?;
    let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
    let jwk = json!({ "kty": "EC", "crv": "P-256", "x": BASE64.encode(x), "y": BASE64.encode(y) });
    Ok((jwk.to_string(), vault.seal(id, pair.to_pkcs8v1().map_err(failed)?.as_ref())))
}
