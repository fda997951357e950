//! Reading what is listed under a name, on any service and any server.

use std::sync::LazyLock;

use super::lookup::{FROM_LISTINGS, LISTING, Listing, Search};
use crate::{
    db::{Bulk, params},
    error::Error,
    model::name::name_of,
    store::Store,
};

/// The name itself, and the name at any host: for every type, and for one. A parameter that is NULL turns its part off.
static BY_BARE_NAME: LazyLock<Search> = LazyLock::new(|| {
    let select = format!("SELECT {LISTING} {FROM_LISTINGS} WHERE");
    // Worded as the index `listings_local_name` is.
    let local_name = "l.name LIKE '%@%' AND rtrim(l.name, replace(l.name, '@', ''))";
    Search::across_types(&format!(
        "{select} l.name = ?1
        UNION ALL {select} {local_name} = ?2
        UNION ALL {select} l.name = ?3 AND l.type = ?5
        UNION ALL {select} {local_name} = ?4 AND l.type = ?5"
    ))
});

/// The claims to look for, by a name that has no host.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct NameQuery {
    pub name: String,
    /// The only type to look at.
    pub kind: Option<String>,
}

impl Store {
    /// The listings for each query, newest first.
    #[doc(hidden)]
    pub async fn lookup_by_name(&self, queries: &[NameQuery]) -> Result<Vec<Vec<Listing>>, Error> {
        self.search(&BY_BARE_NAME, queries, matching).await
    }
}

fn matching(sql: &'static str, queries: &[NameQuery]) -> Bulk {
    let mut bulk = Bulk::new(sql);
    for NameQuery { name, kind } in queries {
        let name = name_of(name);
        let with_at = format!("{name}@");
        let (of_every, of_every_host) = kind.is_none().then_some((&name, &with_at)).unzip();
        bulk.push(params![of_every, of_every_host, name, with_at, kind]);
    }
    bulk
}
