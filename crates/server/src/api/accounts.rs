//! `GET` and `POST /api/accounts`

use std::collections::{BTreeSet, HashMap};

use axum::{
    Json,
    extract::{RawQuery, State},
};
use selfsame_net::{Did, memory};
use selfsame_store::Listing;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    App, Match,
    directory::{MANY_LISTINGS, MAX_LISTINGS},
    error::{ApiError, Body},
    matches,
};

const MAX_DIDS: usize = 500;

#[derive(Deserialize, ToSchema)]
pub(super) struct Dids {
    dids: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct AccountResults {
    /// One for each DID, in order. One that cannot be read spoils no other.
    results: Vec<AccountMatches>,
}

/// What is listed for one DID.
#[derive(Clone, Default, Serialize, ToSchema)]
struct AccountMatches {
    did: String,
    /// Newest first.
    matches: Vec<Match>,
    /// Present if it has more than its share of the reply. Ask for 50 DIDs or fewer to get them all.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    truncated: bool,
    /// `InvalidRequest`, if the text is not a DID.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
}

/// What does each of these people own?
///
/// It is answered from the index, with the matches that a lookup would give.
#[utoipa::path(get, path = "/api/accounts",
    params(("did" = Vec<String>, Query, description = "Repeat it for each account, up to 500 times")),
    responses(
        (status = 200, description = "An answer for each", body = AccountResults),
        (status = 400, description = "`InvalidRequest`", body = ApiError),
    ),
)]
pub(super) async fn accounts(
    State(app): State<App>,
    RawQuery(query): RawQuery,
) -> Result<Json<AccountResults>, ApiError> {
    let query = query.unwrap_or_default();
    let pairs = url::form_urlencoded::parse(query.as_bytes());
    let dids: Vec<_> = pairs.filter(|(name, _)| name == "did").map(|(_, did)| did.into_owned()).collect();
    if dids.is_empty() {
        return Err(ApiError::invalid("Give did once for each account, as in ?did=did:plc:...&did=did:web:..."));
    }
    app.batch_memory.scope(answer(&app, dids)).await.map(Json)
}

/// The same, with the DIDs in the body.
#[utoipa::path(post, path = "/api/accounts", request_body = Dids, responses(
    (status = 200, description = "An answer for each", body = AccountResults),
    (status = 400, description = "`InvalidRequest`", body = ApiError),
))]
pub(super) async fn accounts_in_body(
    State(app): State<App>,
    Body(Dids { dids }): Body<Dids>,
) -> Result<Json<AccountResults>, ApiError> {
    app.batch_memory.scope(answer(&app, dids)).await.map(Json)
}

async fn answer(app: &App, asked: Vec<String>) -> Result<AccountResults, ApiError> {
    if asked.len() > MAX_DIDS {
        return Err(ApiError::invalid(format!("Send at most {MAX_DIDS} DIDs at once.")));
    }
    let read: Vec<_> = asked.iter().map(|text| Did::from_input(text)).collect();
    let dids: Vec<_> = BTreeSet::from_iter(read.iter().flatten()).into_iter().cloned().collect();
    // Each has a share of the reply, so that one account with a great many claims cannot have the batch refused.
    let share = MAX_LISTINGS / asked.len().max(1);
    let holdings = app.holdings(&dids, share).await?;

    // A DID that is repeated is read once, but is in the reply each time.
    let size = |did: &Did| dids.binary_search(did).map_or(0, |place| holdings[place].listings.len());
    if read.iter().flatten().map(size).sum::<usize>() > MANY_LISTINGS {
        memory::take_place().await?;
    }

    let mut found = HashMap::new();
    let mut listings = Vec::<Listing>::new();
    for (did, held) in dids.iter().zip(holdings) {
        found.insert(
            did.as_str(),
            AccountMatches { did: did.to_string(), truncated: held.has_more, ..Default::default() },
        );
        listings.extend(held.listings);
    }
    for described in matches::describe(app, listings).await {
        if let Some(account) = found.get_mut(described.did.as_str()) {
            account.matches.push(described);
        }
    }

    let results = asked.into_iter().zip(&read).map(|(text, did)| match did {
        Ok(did) => found[did.as_str()].clone(),
        Err(error) => {
            let ApiError { error, message, .. } = error.clone().into();
            AccountMatches { did: text, error: Some(error), message: Some(message), ..Default::default() }
        }
    });
    Ok(AccountResults { results: results.collect() })
}
