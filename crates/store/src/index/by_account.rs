//! Reading what is listed by an account's DID, or by its stable id on another service.

use std::sync::LazyLock;

use selfsame_net::Did;

use super::lookup::{FROM_CLAIMS, LISTING, Listing, Search};
use crate::{
    db::{Bulk, params},
    error::Error,
    store::Store,
};

/// In the order of the index, so that reading stops at the limit.
static OF_DID: LazyLock<String> = LazyLock::new(|| {
    format!(
        "SELECT {LISTING} {FROM_CLAIMS} AND c.repo = (SELECT id FROM repos WHERE did = ?1)
        ORDER BY c.rkey DESC LIMIT ?2"
    )
});
/// On any host, or on one. A parameter that is NULL turns its part off. Another signer's subject may lack its host.
static BY_ID: LazyLock<Search> = LazyLock::new(|| {
    Search::new(&format!(
        "SELECT {LISTING} {FROM_CLAIMS} AND c.account_id = ?2 AND c.type = ?1
        UNION ALL SELECT {LISTING} {FROM_CLAIMS} AND c.account_id = ?3 AND c.type = ?1 AND c.account_host IN (?4, '')"
    ))
});

/// The claims to look for, by the id that our check found.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct IdQuery {
    pub kind: String,
    pub id: String,
    /// If each server has ids of its own, the host in the account's name. Others cannot then crowd it out.
    pub host: Option<String>,
}

impl Store {
    /// The listings of one account.
    pub async fn listings_of(&self, did: &str) -> Result<Vec<Listing>, Error> {
        let did = did.to_owned();
        self.read(move |tx| tx.all(&format!("SELECT {LISTING} {FROM_CLAIMS} AND r.did = ?1"), params![did])).await
    }

    /// For each account, the `most` listings whose record keys come last.
    #[doc(hidden)]
    pub async fn listings_of_each(&self, dids: &[Did], most: usize) -> Result<Vec<Vec<Listing>>, Error> {
        let mut query = Bulk::new(&OF_DID);
        for did in dids {
            query.push(params![did, most]);
        }
        self.backend.lookup(query).await
    }

    /// The listings for each query, newest first.
    #[doc(hidden)]
    pub async fn lookup_by_id(&self, queries: &[IdQuery]) -> Result<Vec<Vec<Listing>>, Error> {
        self.search(&BY_ID, queries, matching).await
    }
}

fn matching(sql: &'static str, queries: &[IdQuery]) -> Bulk {
    let mut bulk = Bulk::new(sql);
    for IdQuery { kind, id, host } in queries {
        bulk.push(params![kind, host.is_none().then_some(id), host.is_some().then_some(id), host]);
    }
    bulk
}
