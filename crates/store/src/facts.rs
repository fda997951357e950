//! Single named facts, and tokens that may be used once.

use crate::{
    clock::Millis,
    db::{Tx, params},
    error::Error,
    hash::short_hash,
    store::Store,
};

/// The fact that names the account whose keys this database holds.
pub const SIGNER_FACT: &str = "signer";
const PAID_UNTIL: &str = "writes-paid-until";

impl Store {
    /// The fact called `name`, if it has been set.
    pub async fn fact(&self, name: &str) -> Result<Option<String>, Error> {
        let name = name.to_owned();
        self.read(move |tx| get(tx, &name)).await
    }

    pub async fn set_fact(&self, name: &str, value: String) -> Result<(), Error> {
        let name = name.to_owned();
        self.write(move |tx| set(tx, &name, &value)).await
    }

    /// Sets a fact unless it is set already, and returns the value that stands.
    pub async fn settle_fact(&self, name: &str, value: String) -> Result<String, Error> {
        let name = name.to_owned();
        self.write(move |tx| match get(tx, &name)? {
            Some(standing) => Ok(standing),
            None => set(tx, &name, &value).map(|()| value.clone()),
        })
        .await
    }

    /// How far ahead of now the signer's writes have been paid for. Each write adds its `cost` in time.
    pub async fn write_debt(&self, cost: Millis) -> Result<Millis, Error> {
        let debt = |tx: &mut Tx| {
            Ok(get(tx, PAID_UNTIL)?
                .and_then(|time| time.parse().ok())
                .map_or(0, |time: Millis| (time - tx.now()).max(0)))
        };
        if cost == 0 {
            return self.read(debt).await;
        }
        self.write(move |tx| {
            let debt = debt(tx)? + cost;
            set(tx, PAID_UNTIL, &(tx.now() + debt).to_string()).map(|()| debt)
        })
        .await
    }

    /// Marks a token as used, and says whether this was its first use.
    pub async fn spend_token(&self, issuer: &str, id: &str, expires_at: Millis) -> Result<bool, Error> {
        let id = short_hash(&[issuer, id]);
        self.write(move |tx| {
            tx.execute("DELETE FROM used_tokens WHERE expires_at < ?1", params![tx.now()])?;
            let sql = "INSERT INTO used_tokens (id, expires_at) VALUES (?1, ?2) ON CONFLICT DO NOTHING";
            Ok(tx.execute(sql, params![id, expires_at])? == 1)
        })
        .await
    }
}

pub(crate) fn get(tx: &mut Tx, name: &str) -> Result<Option<String>, Error> {
    tx.one("SELECT value FROM facts WHERE name = ?1", params![name])
}

pub(crate) fn set(tx: &mut Tx, name: &str, value: &str) -> Result<(), Error> {
    let sql = "INSERT INTO facts (name, value) VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET value = ?2";
    tx.execute(sql, params![name, value]).map(drop)
}
