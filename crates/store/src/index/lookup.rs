//! Reading the index.

use crate::{
    Error, Millis, ProofState, Store,
    db::{Access, Nullable, Row, Tx, params},
};

/// The most claims that one lookup considers. Those whose proof we have confirmed come first.
const MAX_MATCHES: usize = 1000;

macro_rules! select {
    ($rest:literal) => {
        select!(", r.handle, r.handle_at, r.epoch FROM claims c LEFT JOIN repos r ON r.did = c.did", $rest)
    };
    ($from:literal, $rest:literal) => {
        concat!(
            "SELECT c.id, c.did, c.rkey, c.type, c.subject, c.claim_uri, c.uri_signed, c.signer, c.verified_at, c.inconclusive, c.proof, c.proof_at",
            ", c.alias",
            $from,
            " WHERE c.verdict = 'verified' AND c.hidden = 0 AND coalesce(c.proof, '') <> 'moved' AND ",
            $rest
        )
    };
}

/// A verified claim of an active account, whose proof is not known to belong to somebody else.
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
    /// Another name for the account, which our last check confirmed.
    #[doc(hidden)]
    pub alias: Option<String>,
    pub handle: Option<String>,
    /// When the handle was resolved; 0 if it has not been.
    pub handle_at: Millis,
    /// For [`Store::save_handle`].
    pub epoch: i64,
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
        let access = if queries.len() == 1 { Access::Glance } else { Access::Lookup };
        let work = move |tx: &mut Tx| queries.iter().map(|query| find(tx, query)).collect();
        self.backend.run(access, self.now(), work).await.map(|(found, _)| found)
    }

    /// The listings for exactly this subject, newest first. It is quicker than [`lookup`](Self::lookup), since it
    /// leaves out their handles.
    pub async fn lookup_exact(&self, kind: String, subject: String) -> Result<Vec<Listing>, Error> {
        let query = Query { kind, subject, exact: true };
        let work = move |tx: &mut Tx| {
            let sql = select!(" FROM claims c", "c.name = ?1 AND c.type = ?2 AND c.subject = ?3 LIMIT ?4");
            let found =
                tx.all(sql, params![name_of(&query.subject), query.kind, query.subject, MAX_MATCHES], listing)?;
            if found.len() < MAX_MATCHES { Ok(newest_first(found)) } else { find(tx, &query) }
        };
        self.backend.run(Access::Glance, self.now(), work).await.map(|(found, _)| found)
    }

    /// The listings of one account.
    pub async fn listings_of(&self, did: &str) -> Result<Vec<Listing>, Error> {
        let did = did.to_owned();
        self.read(move |tx| tx.all(select!("c.did = ?1"), params![did], listing)).await
    }

    /// The newest listings that come after the one with this `verified_at` and `id`.
    pub async fn recent(&self, after: Option<(Millis, i64)>, limit: usize) -> Result<Vec<Listing>, Error> {
        let (time, id) = after.unwrap_or((i64::MAX, i64::MAX));
        let sql = select!(
            "c.verified_at <= ?1 AND (c.verified_at < ?1 OR c.id < ?2) ORDER BY c.verified_at DESC, c.id DESC LIMIT ?3"
        );
        self.read(move |tx| tx.all(sql, params![time, id, limit], listing)).await
    }

    /// How many verified claims the index holds. This reads a whole index, so ask seldom.
    pub async fn verified_count(&self) -> Result<usize, Error> {
        self.read(|tx| tx.value("SELECT count(*) FROM claims WHERE verdict = 'verified'", params![])).await
    }
}

fn find(tx: &mut Tx, query: &Query) -> Result<Vec<Listing>, Error> {
    let name = name_of(&query.subject);
    let subject = Some(&query.subject).filter(|_| query.exact);
    let mut matching = |sql| tx.all(sql, params![name, query.kind, Nullable(&subject), MAX_MATCHES], listing);
    // Sorting in SQL costs more than the search, so it is left for when there are too many to take them all.
    let mut found = matching(select!("c.name = ?1 AND c.type = ?2 AND c.subject = coalesce(?3, c.subject) LIMIT ?4"))?;
    if found.len() == MAX_MATCHES {
        found = matching(select!(
            "c.name = ?1 AND c.type = ?2 AND c.subject = coalesce(?3, c.subject)
            ORDER BY CASE WHEN c.proof = 'confirmed' THEN 0 ELSE 1 END, c.verified_at DESC LIMIT ?4"
        ))?;
    }
    if let Some((name, host)) = name.split_once('@').filter(|_| !query.exact) {
        let sql = select!("c.name = ?1 AND c.type = ?2 AND c.host = ?3 ORDER BY c.verified_at DESC LIMIT ?4");
        found.extend(tx.all(sql, params![name, query.kind, host, MAX_MATCHES], listing)?);
    }
    if !query.exact {
        let sql = select!("c.alias = ?1 AND c.type = ?2 LIMIT ?3");
        found.extend(tx.all(sql, params![query.subject, query.kind, MAX_MATCHES], listing)?);
    }
    Ok(newest_first(found))
}

fn newest_first(mut found: Vec<Listing>) -> Vec<Listing> {
    found.sort_by_key(|listing| std::cmp::Reverse((listing.verified_at, listing.id)));
    found.dedup_by_key(|listing| listing.id);
    found
}

fn listing(row: &mut Row) -> Listing {
    Listing {
        id: row.next(),
        did: row.next(),
        rkey: row.next(),
        kind: row.next(),
        subject: row.next(),
        claim_uri: row.next(),
        uri_signed: row.next(),
        signer: row.next(),
        verified_at: row.next(),
        inconclusive: row.next(),
        proof: row.next(),
        proof_at: row.next(),
        alias: row.next(),
        handle: row.next(),
        handle_at: row.next(),
        epoch: row.next(),
    }
}

/// Cut short, because an index entry has a size limit and a signer may sign a subject of any length.
pub(super) fn name_of(subject: &str) -> String {
    let mut name = subject.strip_prefix('@').unwrap_or(subject).to_lowercase();
    name.truncate(name.char_indices().nth(320).map_or(name.len(), |(end, _)| end));
    name
}

pub(super) fn host_of(claim_uri: &str) -> String {
    let url = url::Url::parse(claim_uri).ok();
    url.map(|url| url[url::Position::BeforeHost..url::Position::AfterPort].chars().take(260).collect())
        .unwrap_or_default()
}
