//! `GET /api/linked-claims`

use axum::{Json, extract::State};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::{
    App,
    error::{ApiError, Params},
    opinions::LinkedClaim,
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Asked {
    /// Any URI, exactly as the claims spell it.
    subject: String,
    /// How many levels of claims about claims, from 1 to 5; 3 if not given.
    depth: Option<usize>,
    /// From 1 to 100; 50 if not given.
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
    let (before, limit) =
        (before.map_err(|_| crate::directory::strange_cursor())?, asked.limit.unwrap_or(50).clamp(1, 100));
    let claims = app.said_about(vec![subject.clone()], before, limit, asked.depth.unwrap_or(3)).await?.remove(0);
    Ok(Json(LinkedClaims { subject, cursor: claims.get(limit - 1).map(|last| last.id.to_string()), claims }))
}
