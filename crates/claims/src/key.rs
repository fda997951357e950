//! Signers' key records.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use chrono::{DateTime, TimeDelta, Utc};
use serde_json::Value;

use crate::{crypto::PublicKey, time::parse_time};

/// How far a signer's clock may stray from its key's window.
const LEEWAY: TimeDelta = TimeDelta::minutes(5);

/// What is known about the key record that a signature points at.
#[derive(Debug, Clone)]
pub enum KeyState {
    /// The record is there and holds a usable key.
    Found(Arc<SignerKey>),
    /// The record is there but is not a usable key.
    Unusable,
    /// There is no such record.
    Missing,
    /// It could not be fetched just now, for this reason.
    Unavailable(String),
}

impl KeyState {
    /// Reads a key record's value.
    pub fn from_record(record: &Value) -> Self {
        SignerKey::parse(record).map_or(Self::Unusable, |key| Self::Found(Arc::new(key)))
    }
}

/// Key records at hand, by at-uri.
#[derive(Debug, Clone, Default)]
pub struct Keys(pub(crate) HashMap<String, KeyState>);

impl Keys {
    /// Adds what is known of the key record at `src`.
    pub fn insert(&mut self, src: impl Into<String>, state: KeyState) {
        self.0.insert(src.into(), state);
    }

    /// What is known of `src`. A key that is not at hand is unavailable, not missing.
    pub fn get(&self, src: &str) -> KeyState {
        self.0.get(src).cloned().unwrap_or_else(|| KeyState::Unavailable("it is not at hand".into()))
    }
}

/// A signer's P-256 key, its window, and the attestations withdrawn under it.
#[derive(Debug)]
pub struct SignerKey {
    key: PublicKey,
    from: DateTime<Utc>,
    until: DateTime<Utc>,
    revoked: HashSet<String>,
}

impl SignerKey {
    fn parse(record: &Value) -> Option<Self> {
        let jwk: Value =
            selfsame_net::json::parse(record["publicJwk"].as_str().filter(|text| text.len() <= 512)?).ok()?;
        if jwk["kty"] != "EC" || jwk["crv"] != "P-256" {
            return None;
        }
        let coordinate = |name: &str| BASE64_URL_SAFE_NO_PAD.decode(jwk[name].as_str()?).ok().filter(|c| c.len() == 32);
        let point = [vec![4], coordinate("x")?, coordinate("y")?].concat();
        let revoked = record["selfsameRevoked"].as_array().into_iter().flatten();
        Some(Self {
            key: PublicKey::from_point(&point)?,
            from: parse_time(record["validFrom"].as_str()?)?,
            until: parse_time(record["validUntil"].as_str()?)?,
            revoked: revoked.filter_map(|id| Some(id.as_str()?.to_owned())).collect(),
        })
    }

    /// Whether this key made the signature.
    #[doc(hidden)]
    pub fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        self.key.verifies(message, signature)
    }

    pub(crate) fn covers(&self, time: DateTime<Utc>) -> bool {
        self.from - time <= LEEWAY && time - self.until <= LEEWAY
    }

    pub(crate) fn has_revoked(&self, payload: &[u8]) -> bool {
        !self.revoked.is_empty() && self.revoked.contains(&crate::payload::revocation_id(payload))
    }
}
