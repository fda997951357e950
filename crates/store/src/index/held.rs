//! Which accounts the index holds anything of.

use std::sync::LazyLock;

use crate::{
    Error, Store,
    db::{Row, ToParam, Tx, params},
};

const PAGE: usize = 5000;
/// How many accounts one statement asks about.
const AT_ONCE: usize = 64;

impl Store {
    /// The next page of the accounts that have claims, in order.
    pub async fn claimants(&self, after: String) -> Result<Vec<String>, Error> {
        let sql = "SELECT DISTINCT did FROM claims WHERE did > ?1 ORDER BY did LIMIT ?2";
        self.read(move |tx| tx.all(sql, params![after, PAGE], Row::next)).await
    }

    /// The next page of the repos that we have read or meant to, each with the number to go on from. In a store
    /// that [is shared](Self::is_shared), a repo can appear behind a number that has been passed.
    pub async fn known_repos(&self, after: i64) -> Result<Vec<(i64, String)>, Error> {
        let sql = "SELECT id, did FROM repos WHERE id > ?1 ORDER BY id LIMIT ?2";
        self.read(move |tx| tx.all(sql, params![after, PAGE], |row| (row.next(), row.next()))).await
    }
}

pub(super) fn among(tx: &mut Tx, dids: &[String]) -> Result<Vec<String>, Error> {
    static SQL: LazyLock<String> = LazyLock::new(|| {
        let list = (1..=AT_ONCE).map(|n| format!("?{n}")).collect::<Vec<_>>().join(", ");
        format!("SELECT did FROM claims WHERE did IN ({list}) UNION SELECT did FROM repos WHERE did IN ({list})")
    });
    let mut held = Vec::new();
    for some in dids.chunks(AT_ONCE) {
        let padded: Vec<_> = some.iter().cycle().take(AT_ONCE).map(ToParam::param).collect();
        held.extend(tx.all(&SQL, &padded, Row::next::<String>)?);
    }
    Ok(held)
}
