//! `GET /xrpc/dev.keytrace.reverseLookup`

use axum::{Json, extract::State};
use selfsame_proofs::AccountError;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::{
    App, directory,
    error::{ApiError, Params},
};

const MAX_LENGTH: usize = 2048;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Asked {
    /// The service, such as `github`.
    #[serde(rename = "type")]
    kind: String,
    /// The subject exactly as it was signed.
    subject: String,
}

#[derive(Serialize, ToSchema)]
pub(super) struct ExactMatches {
    total: usize,
    matches: Vec<ExactMatch>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ExactMatch {
    did: String,
    /// The claim's at-uri.
    claim: String,
    verified_at: String,
    /// Present if the last attempt to judge the claim was inconclusive.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    recheck_suggested: bool,
}

/// Who owns this exact subject?
///
/// Case-sensitive. Verified claims only, newest first.
#[utoipa::path(get, path = "/xrpc/dev.keytrace.reverseLookup", params(Asked), responses(
    (status = 200, description = "The owners, if any", body = ExactMatches),
    (status = 400, description = "`InvalidRequest` or `UnknownType`", body = ApiError),
))]
pub(super) async fn reverse_lookup(
    State(app): State<App>,
    Params(asked): Params<Asked>,
) -> Result<Json<ExactMatches>, ApiError> {
    if [&asked.kind, &asked.subject].iter().any(|text| !(1..=MAX_LENGTH).contains(&text.len())) {
        return Err(ApiError::invalid(format!("Give a type and a subject, each of at most {MAX_LENGTH} bytes.")));
    }
    let unknown = app.catalog().get(&asked.kind).is_none();
    let found = app.replica.lookup_exact(asked.kind, asked.subject).await?;
    let describe = |listing: selfsame_store::Listing| ExactMatch {
        claim: directory::claim_uri(&listing),
        verified_at: directory::time(listing.verified_at),
        recheck_suggested: listing.inconclusive,
        did: listing.did,
    };
    let matches: Vec<_> = found.into_iter().filter(|listing| app.is_listed(listing)).map(describe).collect();
    // A trusted signer may know a type that we have no recipe for.
    if unknown && matches.is_empty() {
        return Err(AccountError::UnknownType(format!("There is no such type. {}", app.catalog().listing())).into());
    }
    Ok(Json(ExactMatches { total: matches.len(), matches }))
}
