//! Who owns an account: what the index lists, with handles added.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use futures::{StreamExt, stream};
use selfsame_claims::CLAIM_COLLECTION;
use selfsame_net::{memory, syntax::format_datetime};
use selfsame_owner::{Claimed, Names};
use selfsame_proofs::Account;
use selfsame_store::{Listing, Millis, ProofState, Query, to_time};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{App, Shared, error::ApiError};

/// A handle can lapse with no event to say so.
const HANDLE_LIFE: Millis = 3_600_000;
const HANDLE_PATIENCE: Duration = Duration::from_secs(3);
/// Other people's lookups get their turn between the parts of a batch.
const QUERIES_AT_ONCE: usize = 20;
/// A full page for each query of a full batch.
const MAX_LISTINGS: usize = 50_000;
/// A request with more counts as large.
const MANY_LISTINGS: usize = 2000;

/// The owners of one account, newest first.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Matches {
    /// How many there are, on all pages.
    pub total: usize,
    pub matches: Vec<Match>,
    /// Present if there is another page.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cursor: Option<String>,
}

/// One verified claim.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Match {
    pub did: String,
    /// Null if the account has no handle that checks out, or it could not be resolved in time.
    pub handle: Option<String>,
    /// The claim's at-uri.
    pub claim: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub subject: String,
    /// The account's page, built from its type and subject.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile_url: Option<String>,
    pub signer: String,
    pub verified_at: String,
    /// Present if the last attempt to judge the claim was inconclusive.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub recheck_suggested: bool,
    /// What our own last check found: `confirmed`, `missing` or `unchecked`.
    pub proof: String,
    /// When that was.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proof_checked_at: Option<String>,
}

impl Shared {
    /// The index decides what is listed. But judging every claim anew takes time, and a signer who is no longer
    /// trusted must name nobody meanwhile.
    pub(crate) fn still_trusts(&self, listing: &Listing) -> bool {
        self.verifier.trust().allows(&listing.signer, &listing.kind)
    }

    /// The listings of each group of accounts, newest first.
    pub(crate) async fn owners(&self, groups: &[Vec<Account>]) -> Result<Vec<Vec<Listing>>, ApiError> {
        let query =
            |account: &Account| Query { kind: account.kind.clone(), subject: account.key.clone(), exact: false };
        let mut found = self.listings_for(groups.iter().flatten().map(query).collect()).await?.into_iter();
        let mut of_account = |account: &Account| {
            let mut listings = found.next().unwrap_or_default();
            listings.retain(|listing| self.still_trusts(listing) && self.is_filed_under(listing, account));
            listings
        };
        let of_group = |group: &Vec<Account>| {
            let mut listings: Vec<_> = group.iter().flat_map(&mut of_account).collect();
            listings.sort_by_key(|listing| std::cmp::Reverse((listing.verified_at, listing.id)));
            listings
        };
        Ok(groups.iter().map(of_group).collect())
    }

    async fn listings_for(&self, queries: Vec<Query>) -> Result<Vec<Vec<Listing>>, ApiError> {
        let count = |found: &[Vec<Listing>]| found.iter().map(Vec::len).sum::<usize>();
        let mut found = Vec::new();
        for some in queries.chunks(QUERIES_AT_ONCE) {
            let mut more = self.replica.lookup(some.to_vec()).await?;
            if count(&found) + count(&more) > MANY_LISTINGS && memory::lacks_place() {
                // Any number of requests can be waiting, so none may hold much meanwhile.
                drop(more);
                memory::take_place().await?;
                more = self.replica.lookup(some.to_vec()).await?;
            }
            found.extend(more);
            if count(&found) > MAX_LISTINGS {
                let message =
                    format!("Those accounts have more than {MAX_LISTINGS} claims in all; ask for fewer at once.");
                return Err(ApiError::invalid(message));
            }
        }
        Ok(found)
    }

    fn is_filed_under(&self, listing: &Listing, account: &Account) -> bool {
        listing.alias.as_ref() == Some(&account.key)
            || self.catalog().filing_key(&listing.kind, &listing.subject, believed_uri(listing)) == account.key
    }
}

/// An unsigned `claimUri` is the owner's own word, until our check bears it out.
fn believed_uri(listing: &Listing) -> &str {
    if listing.uri_signed || listing.proof == ProofState::Confirmed { &listing.claim_uri } else { "" }
}

/// Keeps the first of each owner's claims to one account.
pub(crate) fn one_for_each_account(app: &App, listings: Vec<Listing>) -> Vec<Listing> {
    let mut kept = Vec::<(Listing, Names)>::new();
    for listing in listings {
        let Listing { kind, subject, alias, .. } = &listing;
        let claimed = Claimed { kind, subject, claim_uri: believed_uri(&listing), alias: alias.as_deref() };
        let names = Names::of(app.catalog(), &claimed);
        if !kept.iter().any(|(earlier, its_names)| earlier.did == listing.did && its_names.overlap(&names)) {
            kept.push((listing, names));
        }
    }
    kept.into_iter().map(|(listing, _)| listing).collect()
}

/// Describes listings, resolving the handles that are not known or not fresh for as long as patience lasts.
pub(crate) async fn describe(app: &App, listings: Vec<Listing>) -> Vec<Match> {
    let stale = listings.iter().filter(|listing| app.store.now() - listing.handle_at > HANDLE_LIFE);
    let stale: HashMap<_, _> = stale.map(|listing| (listing.did.clone(), listing.epoch)).collect();
    // The event that made one stale may have reached another process, whose cache is not ours.
    for did in stale.iter().filter(|(_, epoch)| **epoch > 0).filter_map(|(did, _)| did.parse().ok()) {
        app.net.forget(&did).await;
    }
    let handles = handles_of(app, stale.keys().cloned().collect()).await;
    let save =
        |(did, handle): (&String, &Option<String>)| app.store.save_handle(did.clone(), stale[did], handle.clone());
    futures::future::join_all(handles.iter().map(save)).await;
    let describe = |listing: Listing| Match {
        handle: match stale.contains_key(&listing.did) {
            true => handles.get(&listing.did).cloned().flatten(),
            false => listing.handle.clone(),
        },
        claim: claim_uri(&listing.did, &listing.rkey),
        profile_url: app.catalog().profile_url(
            &listing.kind,
            &listing.subject,
            if listing.uri_signed { &listing.claim_uri } else { "" },
        ),
        verified_at: time(listing.verified_at),
        recheck_suggested: listing.inconclusive,
        proof: listing.proof.as_str().into(),
        proof_checked_at: listing.proof_at.map(time),
        did: listing.did,
        kind: listing.kind,
        subject: listing.subject,
        signer: listing.signer,
    };
    listings.into_iter().map(describe).collect()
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

/// The handle of each account that answers while patience lasts, or `None` for one that has no handle.
pub(crate) async fn handles_of(app: &App, dids: BTreeSet<String>) -> HashMap<String, Option<String>> {
    let resolve = |did: String| async move {
        Some((did.clone(), app.net.handle_of(&did.parse().ok()?).await.ok()?.map(String::from)))
    };
    let resolving =
        stream::iter(dids).map(resolve).buffer_unordered(32).take_until(tokio::time::sleep(HANDLE_PATIENCE));
    resolving.filter_map(std::future::ready).collect().await
}
