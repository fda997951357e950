//! Reading what is listed.

use std::{cmp::Reverse, sync::LazyLock};

use crate::{
    clock::Millis,
    db::{Bulk, FromRow, Row, params},
    error::Error,
    model::{
        name::{name_of, spelling_of},
        proof::{Grace, ProofState, is_borne_out},
        quota::SHARED_BYTES,
    },
    store::Store,
};

/// The most claims that one lookup considers.
const MAX_MATCHES: usize = 1000;
const BEST_FIRST: &str = "CASE WHEN proof = 'confirmed' THEN 0 ELSE 1 END, verified_at DESC";

/// The columns of a [`Listing`], from a claim `c` and its repo `r`.
pub(super) const LISTING: &str = "c.id, r.did, c.rkey, c.type, c.subject, c.claim_uri, c.uri_signed, c.signer,
    c.verified_at, c.inconclusive, c.proof, c.proof_at, c.grace, c.alias, c.account_id, c.profile_url,
    r.handle, r.handle_at, r.epoch";
pub(super) const FROM_LISTINGS: &str = "FROM listings l JOIN claims c ON c.id = l.claim JOIN repos r ON r.id = c.repo";
pub(super) const FROM_CLAIMS: &str = "FROM claims c JOIN repos r ON r.id = c.repo WHERE c.change IS NOT NULL";

/// By name, by name and host, and by alias. A parameter that is NULL turns its part off.
static BY_NAME: LazyLock<Search> = LazyLock::new(|| {
    Search::new(&format!(
        "SELECT {LISTING} {FROM_LISTINGS} WHERE l.name = ?2 AND l.type = ?1 AND c.subject = coalesce(?3, c.subject)
        UNION ALL SELECT {LISTING} {FROM_LISTINGS} WHERE l.name = ?4 AND l.type = ?1 AND c.host = ?5
        UNION ALL SELECT {LISTING} {FROM_CLAIMS} AND c.alias = ?6 AND c.type = ?1"
    ))
});
static OWNERS: LazyLock<String> = LazyLock::new(|| {
    format!(
        "SELECT claim, did, rkey, signer, verified_at, inconclusive FROM listings
        WHERE name = ?1 AND type = ?2 AND spelling = ?3 LIMIT {MAX_MATCHES}"
    )
});

/// One way of finding listings. Sorting in SQL costs more than the search, so it is left for when there are too many
/// to take them all.
pub(super) struct Search {
    any: String,
    /// Each account's first claim comes before any account's second, and confirmed proofs before the rest.
    best: String,
}

/// A claim that a lookup may show.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Listing {
    /// Breaks ties in order.
    pub id: i64,
    pub did: String,
    pub rkey: String,
    pub kind: String,
    pub subject: String,
    pub claim_uri: String,
    pub uri_signed: bool,
    pub signer: String,
    pub verified_at: Millis,
    /// Whether the last attempt to judge it was inconclusive.
    pub inconclusive: bool,
    pub proof: ProofState,
    pub proof_at: Option<Millis>,
    grace: Option<Grace>,
    /// Another name for the account, which our last check confirmed.
    #[doc(hidden)]
    pub alias: Option<String>,
    /// The stable id that our check found, as its service gave it.
    #[doc(hidden)]
    pub account_id: Option<String>,
    /// The account's page as our check found it, if that cannot be built from its name.
    #[doc(hidden)]
    pub profile_url: Option<String>,
    pub handle: Option<String>,
    /// When the handle was resolved; 0 if it has not been.
    pub handle_at: Millis,
    /// For [`Store::save_handle`].
    pub epoch: i64,
}

/// The part of a [`Listing`] that one descent finds.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct Owner {
    id: i64,
    pub did: String,
    pub rkey: String,
    pub signer: String,
    pub verified_at: Millis,
    pub inconclusive: bool,
}

/// The claims to look for.
#[derive(Debug, Clone)]
pub struct Query {
    pub kind: String,
    pub subject: String,
    /// If false, case and a leading `@` are ignored, and `name@host` also finds `name` with a proof on `host`.
    /// So does a name that our own check of the proof confirmed.
    pub exact: bool,
}

impl Store {
    /// The listings for each query, newest first.
    pub async fn lookup(&self, queries: Vec<Query>) -> Result<Vec<Vec<Listing>>, Error> {
        self.search(&BY_NAME, &queries, matching).await
    }

    /// The listings for each query, newest first. `bind` gives a statement the parameters of some queries.
    pub(super) async fn search<Q: Sync>(
        &self,
        search: &'static Search,
        queries: &[Q],
        bind: fn(&'static str, &[Q]) -> Bulk,
    ) -> Result<Vec<Vec<Listing>>, Error> {
        let mut found: Vec<Vec<Listing>> = self.backend.lookup(bind(&search.any, queries)).await?;
        for (listings, query) in found.iter_mut().zip(queries) {
            if listings.len() == MAX_MATCHES {
                let best = bind(&search.best, std::slice::from_ref(query));
                *listings = self.read(move |tx| tx.all_of_each(&best)).await?.concat();
            }
            listings.sort_by_key(Listing::newest_first);
            listings.dedup_by_key(|listing| listing.id);
        }
        Ok(found)
    }

    /// The listings for exactly this subject, newest first.
    pub async fn lookup_exact(&self, kind: String, subject: String) -> Result<Vec<Listing>, Error> {
        Ok(self.lookup(vec![Query { kind, subject, exact: true }]).await?.concat())
    }

    /// The same, in brief.
    #[doc(hidden)]
    pub async fn owners(&self, kind: &str, subject: &str) -> Result<Vec<Owner>, Error> {
        let name = name_of(subject);
        if let Some(spelling) = spelling_of(subject, &name) {
            let mut query = Bulk::new(&OWNERS);
            query.push(params![name, kind, spelling]);
            let mut owners: Vec<Owner> = self.backend.lookup(query).await?.pop().unwrap_or_default();
            if owners.len() < MAX_MATCHES {
                owners.sort_by_key(|owner| Reverse((owner.verified_at, owner.id)));
                return Ok(owners);
            }
        }
        let listings = Box::pin(self.lookup_exact(kind.into(), subject.into())).await?;
        Ok(listings.into_iter().map(Owner::from).collect())
    }

    /// The newest listings that come after the one with this `verified_at` and `id`.
    pub async fn recent(&self, after: Option<(Millis, i64)>, limit: usize) -> Result<Vec<Listing>, Error> {
        let (time, id) = after.unwrap_or((i64::MAX, i64::MAX));
        let sql = format!(
            "SELECT {LISTING} {FROM_LISTINGS} WHERE (l.verified_at, l.claim) < (?1, ?2)
            ORDER BY l.verified_at DESC, l.claim DESC LIMIT ?3"
        );
        self.read(move |tx| tx.all(&sql, params![time, id, limit])).await
    }

    /// How many verified claims the index holds.
    pub async fn verified_count(&self) -> Result<usize, Error> {
        self.read(|tx| tx.only("SELECT verified FROM index_head", params![])).await
    }

    /// How full the room is that all accounts share, from 0 to 1.
    #[doc(hidden)]
    pub async fn shared_room_taken(&self) -> Result<f64, Error> {
        let bytes: usize = self.read(|tx| tx.only("SELECT shared_bytes FROM index_head", params![])).await?;
        Ok(bytes as f64 / SHARED_BYTES as f64)
    }
}

impl Search {
    pub(super) fn new(matches: &str) -> Self {
        let best = format!("{} ORDER BY turn, {BEST_FIRST} LIMIT {MAX_MATCHES}", with_turns(matches));
        Self { any: format!("{matches} LIMIT {MAX_MATCHES}"), best }
    }

    /// The types take turns too, so that a service where names cost nothing cannot crowd out the others.
    pub(super) fn across_types(matches: &str) -> Self {
        let best = format!(
            "SELECT *, row_number() OVER (PARTITION BY type ORDER BY turn, {BEST_FIRST}) AS turn_of_type
            FROM ({}) AS turns ORDER BY turn_of_type, {BEST_FIRST} LIMIT {MAX_MATCHES}",
            with_turns(matches)
        );
        Self { best, ..Self::new(matches) }
    }
}

/// Numbers each account's claims.
fn with_turns(matches: &str) -> String {
    format!("SELECT *, row_number() OVER (PARTITION BY did ORDER BY {BEST_FIRST}) AS turn FROM ({matches}) AS matches")
}

#[doc(hidden)]
impl Listing {
    /// Whether our own check has confirmed its proof, and that still counts.
    pub fn is_borne_out(&self) -> bool {
        is_borne_out(self.proof, self.grace)
    }

    /// A key to sort by.
    pub fn newest_first(&self) -> Reverse<(Millis, i64)> {
        Reverse((self.verified_at, self.id))
    }
}

fn matching(sql: &'static str, queries: &[Query]) -> Bulk {
    let mut bulk = Bulk::new(sql);
    for Query { kind, subject, exact } in queries {
        let name = name_of(subject);
        let (local_name, host) = name.split_once('@').filter(|_| !exact).unzip();
        bulk.push(params![kind, name, exact.then_some(subject), local_name, host, (!exact).then_some(subject)]);
    }
    bulk
}

impl FromRow for Listing {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            id: row.get("id")?,
            did: row.get("did")?,
            rkey: row.get("rkey")?,
            kind: row.get("type")?,
            subject: row.get("subject")?,
            claim_uri: row.get("claim_uri")?,
            uri_signed: row.get("uri_signed")?,
            signer: row.get("signer")?,
            verified_at: row.get("verified_at")?,
            inconclusive: row.get("inconclusive")?,
            proof: row.get::<Option<_>>("proof")?.unwrap_or(ProofState::Unchecked),
            proof_at: row.get("proof_at")?,
            grace: row.get("grace")?,
            alias: row.get("alias")?,
            account_id: row.get("account_id")?,
            profile_url: row.get("profile_url")?,
            handle: row.get("handle")?,
            handle_at: row.get("handle_at")?,
            epoch: row.get("epoch")?,
        })
    }
}

impl FromRow for Owner {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            id: row.get("claim")?,
            did: row.get("did")?,
            rkey: row.get("rkey")?,
            signer: row.get("signer")?,
            verified_at: row.get("verified_at")?,
            inconclusive: row.get("inconclusive")?,
        })
    }
}

impl From<Listing> for Owner {
    fn from(Listing { id, did, rkey, signer, verified_at, inconclusive, .. }: Listing) -> Self {
        Self { id, did, rkey, signer, verified_at, inconclusive }
    }
}
