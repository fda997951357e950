//! People's logins to the site. The contents are sealed by the caller, and the cookie is kept only as a hash.

use std::time::Duration;

use crate::{clock::millis, db::params, error::Error, hash::short_hash, store::Store};

impl Store {
    /// Keeps a login for `life`, in place of any that the cookie had.
    pub async fn save_login(&self, cookie: &str, sealed: String, life: Duration) -> Result<(), Error> {
        let id = short_hash(&[cookie]);
        self.write(move |tx| {
            tx.execute("DELETE FROM logins WHERE expires_at <= ?1", params![tx.now()])?;
            let sql = "INSERT INTO logins (id, sealed, expires_at) VALUES (?1, ?2, ?3)
                ON CONFLICT (id) DO UPDATE SET sealed = ?2, expires_at = ?3";
            tx.execute(sql, params![id, sealed, tx.now() + millis(life)]).map(drop)
        })
        .await
    }

    pub async fn login(&self, cookie: &str) -> Result<Option<String>, Error> {
        let id = short_hash(&[cookie]);
        self.read(move |tx| {
            tx.one("SELECT sealed FROM logins WHERE id = ?1 AND expires_at > ?2", params![id, tx.now()])
        })
        .await
    }

    /// Removes a login and returns it. Of several callers, one gets it.
    pub async fn take_login(&self, cookie: &str) -> Result<Option<String>, Error> {
        let id = short_hash(&[cookie]);
        self.write(move |tx| {
            tx.one("DELETE FROM logins WHERE id = ?1 AND expires_at > ?2 RETURNING sealed", params![id, tx.now()])
        })
        .await
    }

    /// Takes the sole right to refresh a login, if it is still `sealed` and nobody else has that right.
    pub async fn lease_login(&self, cookie: &str, sealed: String, term: Duration) -> Result<bool, Error> {
        let id = short_hash(&[cookie]);
        let sql = "UPDATE logins SET leased_until = ?4 WHERE id = ?1 AND sealed = ?2 AND leased_until <= ?3";
        self.write(move |tx| Ok(tx.execute(sql, params![id, sealed, tx.now(), tx.now() + millis(term)])? == 1)).await
    }

    /// Ends a lease, with what the login has become. One that was signed out meanwhile stays so.
    pub async fn release_login(&self, cookie: &str, sealed: String) -> Result<(), Error> {
        let id = short_hash(&[cookie]);
        self.write(move |tx| {
            tx.execute("UPDATE logins SET sealed = ?2, leased_until = 0 WHERE id = ?1", params![id, sealed]).map(drop)
        })
        .await
    }
}
