//! Encryption at rest for private keys and tokens: AES-256-GCM, under a key derived from the operator's secret.

use std::sync::Arc;

use aws_lc_rs::{
    aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey},
    hkdf::{HKDF_SHA256, Salt},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};

use crate::{error::Error, store::Store};

const CHECK: &str = "sealed-check";

/// Seals and opens secrets. Each is bound to a label, so that one cannot be swapped for another in the database.
#[derive(Clone)]
pub struct Vault(Arc<RandomizedNonceKey>);

impl Vault {
    /// 256 random bits as text, for a new secret or an id that must not be guessed.
    pub fn random() -> String {
        let mut bytes = [0; 32];
        aws_lc_rs::rand::fill(&mut bytes).expect("the system has a source of randomness");
        BASE64.encode(bytes)
    }

    pub(crate) fn new(secret: &str) -> Result<Self, Error> {
        let mut key = [0; 32];
        let material = Salt::new(HKDF_SHA256, b"selfsame").extract(secret.as_bytes());
        material
            .expand(&[b"vault"], &AES_256_GCM)
            .and_then(|output| output.fill(&mut key))
            .map_err(|_| Error::WrongSecret)?;
        Ok(Self(Arc::new(RandomizedNonceKey::new(&AES_256_GCM, &key).map_err(|_| Error::WrongSecret)?)))
    }

    pub fn seal(&self, label: &str, plain: &[u8]) -> String {
        let mut sealed = plain.to_vec();
        let nonce = self
            .0
            .seal_in_place_append_tag(Aad::from(label), &mut sealed)
            .expect("secrets are far below the size limit");
        BASE64.encode([nonce.as_ref().as_slice(), &sealed].concat())
    }

    pub fn open(&self, label: &str, sealed: &str) -> Result<Vec<u8>, Error> {
        let mut bytes = BASE64.decode(sealed).map_err(|_| Error::WrongSecret)?;
        let (nonce, body) = bytes.split_first_chunk_mut::<NONCE_LEN>().ok_or(Error::WrongSecret)?;
        let plain = self.0.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(label), body);
        plain.map(|plain| plain.to_vec()).map_err(|_| Error::WrongSecret)
    }
}

impl Store {
    /// The vault for this database. The first secret given becomes its secret, and any other is refused.
    pub async fn vault(&self, secret: &str) -> Result<Vault, Error> {
        let vault = Vault::new(secret)?;
        vault.open(CHECK, &self.settle_fact(CHECK, vault.seal(CHECK, b"")).await?)?;
        Ok(vault)
    }

    /// The sealed fact called `name`. If there is none, `make` supplies it. Every caller gets the same.
    pub async fn settle_secret(
        &self,
        vault: &Vault,
        name: &str,
        make: impl FnOnce() -> Result<Vec<u8>, Error>,
    ) -> Result<Vec<u8>, Error> {
        let name = &format!("sealed-{name}");
        let sealed = match self.fact(name).await? {
            Some(sealed) => sealed,
            None => self.settle_fact(name, vault.seal(name, &make()?)).await?,
        };
        vault.open(name, &sealed)
    }

    /// Whether this database is already tied to a secret.
    pub async fn has_secret(&self) -> Result<bool, Error> {
        Ok(self.fact(CHECK).await?.is_some())
    }
}
