//! `GET /api/linked-claims`

use axum::{Json, extract::State};
use selfsame_net::Did;
use selfsame_store::Among;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::{
    App,
    error::{ApiError, Params},
    opinions::{LinkedClaim, Wanted},
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Asked {
    /// Any URI, exactly as the claims spell it.
    subject: String,
    /// A DID, to get all of that author's claims. Without it, each author has their newest five.
    author: Option<String>,
    /// How many levels of claims about claims, from 1 to 5; 3 if not given.
    depth: Option<usize>,
    /// From 1 to 100; 50 if not given. A page of large records has fewer.
    limit: Option<usize>,
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct LinkedClaims {
    subject: String,
    claims: Vec<LinkedClaim>,
    /// Present if there may be another page.
    #[serde(skip_serializing_if = "Option::is_none")]
    cursor: Option<String>,
}

/// What is said about a URI.
///
/// These are opinions, and never change a verdict.
#[utoipa::path(get, path = "/api/linked-claims", params(Asked), responses(
    (status = 200, description = "Newest first", body = LinkedClaims),
    (status = 400, description = "`InvalidRequest`", body = ApiError),
))]
pub(super) async fn linked_claims(
    State(app): State<App>,
    Params(asked): Params<Asked>,
) -> Result<Json<LinkedClaims>, ApiError> {
    let subject = Some(asked.subject.trim().to_owned())
        .filter(|subject| !subject.is_empty())
        .ok_or_else(|| ApiError::invalid("Give a subject: any URI."))?;
    let before = asked.cursor.filter(|cursor| !cursor.is_empty()).map_or(Ok(i64::MAX), |cursor| cursor.parse());
    let author = asked.author.as_deref().filter(|author| !author.trim().is_empty()).map(Did::from_input).transpose()?;
    let wanted = Wanted {
        among: author.map_or(Among::Everybody, |did| Among::OfAuthor(did.into())),
        before: before.map_err(|_| crate::directory::strange_cursor())?,
        limit: asked.limit.unwrap_or(50).clamp(1, 100),
        depth: asked.depth.unwrap_or(3),
    };
    let account = subject.trim_start_matches("at://").split('/').next().filter(|name| name.starts_with("did:"));
    if let Some(did) = account
        && app.replica.is_blocked(did).await?
    {
        return Ok(Json(LinkedClaims { subject, claims: Vec::new(), cursor: None }));
    }
    let page = app.thread(&subject, wanted).await?;
    Ok(Json(LinkedClaims { subject, claims: page.claims, cursor: page.next.map(|id| id.to_string()) }))
}
