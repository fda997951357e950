//! Who owns an account, and what a person owns: what the index lists.

use std::{collections::HashMap, hash::Hash};

use selfsame_claims::CLAIM_COLLECTION;
use selfsame_net::{Did, memory, syntax::format_datetime};
use selfsame_owner::{Claimed, Names};
use selfsame_proofs::{Account, AccountId, BareName};
use selfsame_store::{Error as StoreError, IdQuery, Listing, Millis, NameQuery, ProofState, Query, to_time};

use crate::{App, Shared, error::ApiError};

/// Other people's lookups get their turn between the parts of a batch.
const QUERIES_AT_ONCE: usize = 20;
/// A full page for each query of a full batch.
pub(crate) const MAX_LISTINGS: usize = 50_000;
/// A request with more counts as large.
pub(crate) const MANY_LISTINGS: usize = 2000;

/// Some of one person's listings, newest first.
pub(crate) struct Held {
    pub listings: Vec<Listing>,
    pub has_more: bool,
}

/// Counts the listings that one request has read.
pub(crate) struct Tally {
    read: usize,
    most: usize,
}

impl Shared {
    /// The index decides what is listed. But judging every claim anew takes time, and a signer who is no longer
    /// trusted must name nobody meanwhile.
    pub(crate) fn still_trusts(&self, listing: &Listing) -> bool {
        self.verifier.trust().allows(&listing.signer, &listing.kind)
    }

    /// The listings of each group of accounts, newest first.
    pub(crate) async fn owners(
        &self,
        groups: &[Vec<Account>],
        tally: &mut Tally,
    ) -> Result<Vec<Vec<Listing>>, ApiError> {
        let query =
            |account: &Account| Query { kind: account.kind.clone(), subject: account.key.clone(), exact: false };
        let queries: Vec<_> = groups.iter().flatten().map(query).collect();
        let mut found = tally.read(&queries, |some| self.replica.lookup(some.to_vec())).await?.into_iter();
        let mut of_account = |account: &Account| {
            let mut listings = found.next().unwrap_or_default();
            listings.retain(|listing| self.still_trusts(listing) && self.is_filed_under(listing, account));
            listings
        };
        let of_group = |group: &Vec<Account>| newest_first(group.iter().flat_map(&mut of_account).collect());
        Ok(groups.iter().map(of_group).collect())
    }

    /// The listings that have each of these names, on any server, newest first.
    pub(crate) async fn owners_by_name(
        &self,
        names: &[BareName],
        tally: &mut Tally,
    ) -> Result<Vec<Vec<Listing>>, ApiError> {
        let queries: Vec<_> = names.iter().cloned().map(|BareName { name, kind }| NameQuery { name, kind }).collect();
        let mut found = tally.read(&queries, |some| self.replica.lookup_by_name(some)).await?;
        found.iter_mut().for_each(|listings| listings.retain(|listing| self.still_trusts(listing)));
        Ok(found)
    }

    /// The listings that have each of these ids, newest first.
    pub(crate) async fn owners_by_id(
        &self,
        ids: &[AccountId],
        tally: &mut Tally,
    ) -> Result<Vec<Vec<Listing>>, ApiError> {
        let queries: Vec<_> =
            ids.iter().cloned().map(|AccountId { kind, id, host }| IdQuery { kind, id, host }).collect();
        let mut found = tally.read(&queries, |some| self.replica.lookup_by_id(some)).await?;
        for (listings, id) in found.iter_mut().zip(ids) {
            listings.retain(|listing| self.still_trusts(listing) && self.id_of(listing).as_ref() == Some(id));
        }
        Ok(found)
    }

    /// Up to `most` listings of each person.
    pub(crate) async fn holdings(&self, dids: &[Did], most: usize) -> Result<Vec<Held>, ApiError> {
        // One more of each is read, to know if there are more.
        let mut tally = Tally { read: 0, most: dids.len() * (most + 1) };
        let found = tally.read(dids, |some| self.replica.listings_of_each(some, most + 1)).await?;
        let held = |mut listings: Vec<Listing>| {
            let has_more = listings.len() > most;
            listings.truncate(most);
            listings.retain(|listing| self.still_trusts(listing));
            Held { listings: newest_first(listings), has_more }
        };
        Ok(found.into_iter().map(held).collect())
    }

    /// The stable id that our check found.
    pub(crate) fn id_of(&self, listing: &Listing) -> Option<AccountId> {
        let id = listing.account_id.as_ref()?;
        self.catalog().found_id(&listing.kind, &listing.subject, &listing.claim_uri, id)
    }

    fn is_filed_under(&self, listing: &Listing, account: &Account) -> bool {
        listing.alias.as_ref() == Some(&account.key)
            || self.catalog().filing_key(&listing.kind, &listing.subject, believed_uri(listing)) == account.key
    }
}

impl Tally {
    pub(crate) fn new() -> Self {
        Self { read: 0, most: MAX_LISTINGS }
    }

    /// The listings for each query, which `find` is asked for a few at a time.
    async fn read<'q, Q, F: Future<Output = Result<Vec<Vec<Listing>>, StoreError>>>(
        &mut self,
        queries: &'q [Q],
        find: impl Fn(&'q [Q]) -> F,
    ) -> Result<Vec<Vec<Listing>>, ApiError> {
        let count = |found: &[Vec<Listing>]| found.iter().map(Vec::len).sum::<usize>();
        let mut found = Vec::new();
        for some in queries.chunks(QUERIES_AT_ONCE) {
            let mut more = find(some).await?;
            if self.read + count(&more) > MANY_LISTINGS && memory::lacks_place() {
                // Any number of requests can be waiting, so none may hold much meanwhile.
                drop(more);
                memory::take_place().await?;
                more = find(some).await?;
            }
            self.read += count(&more);
            found.extend(more);
            if self.read > self.most {
                let message =
                    format!("Those accounts have more than {MAX_LISTINGS} claims in all; ask for fewer at once.");
                return Err(ApiError::invalid(message));
            }
        }
        Ok(found)
    }
}

fn newest_first(mut listings: Vec<Listing>) -> Vec<Listing> {
    listings.sort_by_key(Listing::newest_first);
    listings
}

/// An unsigned `claimUri` is the owner's own word, until our check bears it out.
fn believed_uri(listing: &Listing) -> &str {
    if listing.uri_signed || listing.is_borne_out() { &listing.claim_uri } else { "" }
}

/// Keeps the first of each owner's claims to one account.
pub(crate) fn one_for_each_account(app: &App, mut listings: Vec<Listing>) -> Vec<Listing> {
    let mut kept = HashMap::<String, Vec<Names>>::new();
    listings.retain(|listing| {
        let Listing { kind, subject, alias, .. } = listing;
        let claimed = Claimed { kind, subject, claim_uri: believed_uri(listing), alias: alias.as_deref() };
        let names = Names::of(app.catalog(), &claimed);
        let of_owner = kept.entry(listing.did.clone()).or_default();
        let is_new = !of_owner.iter().any(|earlier| earlier.overlap(&names));
        of_owner.extend(is_new.then_some(names));
        is_new
    });
    listings
}

/// One listing for each owner's account, in the order for a page that may not show them all. The services take turns,
/// the most used leading. Within a service the owners take turns, and proofs that we have seen lead.
pub(crate) fn best_first(app: &App, mut listings: Vec<Listing>) -> Vec<Listing> {
    listings.sort_by_key(|listing| listing.proof != ProofState::Confirmed);
    let listings = one_for_each_account(app, listings);
    let mut listings = in_turns(listings, |listing| (listing.did.clone(), listing.kind.clone()));
    listings.sort_by_key(|listing| app.catalog().get(&listing.kind).and_then(|recipe| recipe.rank).unwrap_or(u32::MAX));
    in_turns(listings, |listing| listing.kind.clone())
}

/// Every group's first listing, then every group's second, and so on.
fn in_turns<G: Hash + Eq>(listings: Vec<Listing>, group_of: impl Fn(&Listing) -> G) -> Vec<Listing> {
    let mut turns = HashMap::<G, usize>::new();
    let mut turn_of = |listing: &Listing| *turns.entry(group_of(listing)).and_modify(|turn| *turn += 1).or_default();
    let mut numbered: Vec<_> = listings.into_iter().map(|listing| (turn_of(&listing), listing)).collect();
    numbered.sort_by_key(|(turn, _)| *turn);
    numbered.into_iter().map(|(_, listing)| listing).collect()
}

/// The subject, with its server if it was signed without one.
pub(crate) fn whole_name(app: &App, listing: &Listing) -> String {
    let is_hosted = app.catalog().get(&listing.kind).is_some_and(|recipe| recipe.subject.hosted);
    if is_hosted && !listing.subject.trim_start_matches('@').contains('@') {
        return app.catalog().filing_key(&listing.kind, &listing.subject, believed_uri(listing));
    }
    listing.subject.clone()
}

/// The at-uri of the claim.
pub(crate) fn claim_uri(did: &str, rkey: &str) -> String {
    ["at://", did, "/", CLAIM_COLLECTION, "/", rkey].concat()
}

pub(crate) fn time(at: Millis) -> String {
    format_datetime(to_time(at))
}

/// The cursor for the page that follows `listing`.
pub(crate) fn cursor_after(listing: &Listing) -> String {
    format!("{}_{}", listing.verified_at, listing.id)
}

pub(crate) fn read_cursor(cursor: Option<&str>) -> Result<Option<(Millis, i64)>, ApiError> {
    let read = |cursor: &str| cursor.split_once('_').and_then(|(time, id)| time.parse().ok().zip(id.parse().ok()));

    cursor.filter(|cursor| !cursor.is_empty()).map(|cursor| read(cursor).ok_or_else(strange_cursor)).transpose()
}

pub(crate) fn strange_cursor() -> ApiError {
    ApiError::invalid("That cursor is not one of ours; pass back the one from the page before.")
}
