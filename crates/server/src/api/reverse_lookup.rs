//! `GET /xrpc/dev.keytrace.reverseLookup`

use axum::{Json, extract::State};
use selfsame_proofs::AccountError;
use selfsame_store::Owner;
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
    let owners = app.replica.owners(&asked.kind, &asked.subject).await?;
    let describe = |owner: Owner| ExactMatch {
        claim: directory::claim_uri(&owner.did, &owner.rkey),
        verified_at: directory::time(owner.verified_at),
        recheck_suggested: owner.inconclusive,
        did: owner.did,
    };
    let trusted = owners.into_iter().filter(|owner| app.verifier.trust().allows(&owner.signer, &asked.kind));
    let matches: Vec<_> = trusted.map(describe).collect();
    // A trusted signer may know a type that we have no recipe for.
    if matches.is_empty() && app.catalog().get(&asked.kind).is_none() {
        return Err(AccountError::UnknownType(app.catalog().no_such_type(&asked.kind)).into());
    }
    Ok(Json(ExactMatches { total: matches.len(), matches }))
}
