//! Listings as the API and the pages show them.

use selfsame_store::Listing;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    App,
    directory::{claim_uri, time},
    handles,
};

/// The owners of one account, newest first.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Matches {
    /// How many there are, on all pages.
    pub total: usize,
    pub matches: Vec<Match>,
    /// Present if only a name was asked for. The matches are then of different accounts, and maybe different people.
    #[serde(default, rename = "sameName", skip_serializing_if = "std::ops::Not::not")]
    pub same_name: bool,
    /// Present if there is another page.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cursor: Option<String>,
}

/// One verified claim.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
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
    /// The account's stable id on its service. It is what this server's own check found, and is not signed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub account_id: Option<String>,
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

/// Describes listings, with their handles renewed.
pub(crate) async fn describe(app: &App, mut listings: Vec<Listing>) -> Vec<Match> {
    handles::renew(app, &mut listings).await;
    listings.into_iter().map(|listing| match_of(app, listing)).collect()
}

pub(crate) fn match_of(app: &App, listing: Listing) -> Match {
    let signed_uri = if listing.uri_signed { &listing.claim_uri } else { "" };
    Match {
        claim: claim_uri(&listing.did, &listing.rkey),
        account_id: app.id_of(&listing).map(|id| id.to_string()),
        profile_url: app.catalog().link_to_show(
            &listing.kind,
            &listing.subject,
            signed_uri,
            listing.profile_url.as_deref(),
        ),
        verified_at: time(listing.verified_at),
        recheck_suggested: listing.inconclusive,
        proof: listing.proof.as_str().into(),
        proof_checked_at: listing.proof_at.map(time),
        did: listing.did,
        handle: listing.handle,
        kind: listing.kind,
        subject: listing.subject,
        signer: listing.signer,
    }
}
