//! `GET` and `POST /api/lookup`

use axum::{Json, extract::State};
use selfsame_store::{Listing, ProofState};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::{
    App, Matches, directory,
    error::{ApiError, Body, Params},
    matches,
    questions::Question,
};

const MAX_QUERIES: usize = 500;
const PAGE: usize = 100;

/// One account: `type` and `subject`, `type` and `accountId`, or `q`.
#[derive(Deserialize, IntoParams, ToSchema)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query, rename_all = "camelCase")]
pub(super) struct Lookup {
    /// The service, such as `github`, or an everyday name for it, such as `mastodon`.
    #[serde(rename = "type")]
    kind: Option<String>,
    /// `alice`, `@Alice`, `alice@host` or a profile URL.
    subject: Option<String>,
    /// The account's stable id, as a match gives it. Unlike a name, it is not reused. With a name, both must fit.
    #[param(value_type = Option<String>)]
    #[schema(value_type = Option<String>)]
    account_id: Option<Id>,
    /// `github:alice`, `@alice@host`, a domain or a profile URL. A bare name is sought on every service.
    q: Option<String>,
    /// Keeps only the matches whose proof is `confirmed`, `missing` or `unchecked`.
    proof: Option<String>,
    /// The most matches on a page, from 1 to 100.
    limit: Option<usize>,
    cursor: Option<String>,
}

/// Some services give their ids as numbers.
#[derive(Deserialize)]
#[serde(untagged)]
enum Id {
    Text(String),
    Number(u64),
}

#[derive(Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected {\"queries\": [{\"type\": ..., \"subject\": ...}, ...]}")]
pub(super) enum Lookups {
    Wrapped { queries: Vec<Lookup> },
    Bare(Vec<Lookup>),
}

#[derive(Serialize, ToSchema)]
pub(super) struct Results {
    /// One for each query, in order. A query that cannot be read spoils no other.
    results: Vec<Answer>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum Answer {
    Found(Matches),
    Refused(ApiError),
}

/// Who owns this account?
///
/// Takes accounts as people write them, and folds case where the service does.
#[utoipa::path(get, path = "/api/lookup", params(Lookup), responses(
    (status = 200, description = "The owners, if any", body = Matches),
    (status = 400, description = "`InvalidRequest` or `UnknownType`", body = ApiError),
))]
pub(super) async fn lookup(State(app): State<App>, Params(lookup): Params<Lookup>) -> Result<Json<Matches>, ApiError> {
    answer(&app, &[lookup]).await?.remove(0).map(Json)
}

/// Who owns each of these accounts?
///
/// Up to 500 lookups at once.
#[utoipa::path(post, path = "/api/lookup", request_body = Lookups, responses(
    (status = 200, description = "An answer for each", body = Results),
    (status = 400, description = "`InvalidRequest`", body = ApiError),
))]
pub(super) async fn lookup_many(
    State(app): State<App>,
    Body(lookups): Body<Lookups>,
) -> Result<Json<Results>, ApiError> {
    let (Lookups::Wrapped { queries } | Lookups::Bare(queries)) = lookups;
    if queries.len() > MAX_QUERIES {
        return Err(ApiError::invalid(format!("Send at most {MAX_QUERIES} queries at once.")));
    }
    let answers = app.batch_memory.scope(answer(&app, &queries)).await?;
    let results = answers.into_iter().map(|answer| answer.map_or_else(Answer::Refused, Answer::Found));
    Ok(Json(Results { results: results.collect() }))
}

async fn answer(app: &App, lookups: &[Lookup]) -> Result<Vec<Result<Matches, ApiError>>, ApiError> {
    let mut listings = Vec::new();
    let mut pages = Vec::new();
    let questions: Vec<_> = lookups.iter().map(|lookup| lookup.question(app)).collect();
    let mut answers = app.answers(&questions.iter().flatten().collect::<Vec<_>>()).await?.into_iter();
    for (lookup, question) in lookups.iter().zip(questions) {
        let page = question.and_then(|question| lookup.page(app, &question, answers.next().unwrap_or_default()));
        pages.push(page.map(|(page, matches)| {
            let size = page.len();
            listings.extend(page);
            (size, matches)
        }));
    }
    let mut described = matches::describe(app, listings).await.into_iter();
    let mut fill = |(size, matches)| Matches { matches: described.by_ref().take(size).collect(), ..matches };
    Ok(pages.into_iter().map(|page| page.map(&mut fill)).collect())
}

impl Lookup {
    fn question(&self, app: &App) -> Result<Question, ApiError> {
        let catalog = app.catalog();
        let kind = self.kind.as_deref().filter(|kind| !kind.trim().is_empty());
        let name = self.subject.as_ref().or(self.q.as_ref());
        match (kind, name, self.id()) {
            (Some(kind), Some(subject), _) => Ok(Question::Accounts(vec![catalog.account(kind, subject)?])),
            (None, Some(subject), _) if self.subject.is_some() => Ok(Question::Accounts(catalog.accounts(subject)?)),
            (None, Some(text), _) => Ok(catalog.sought(text)?.into()),
            (Some(kind), None, Some(id)) => Ok(Question::Id(catalog.asked_id(kind, &id)?)),
            (None, None, Some(_)) => Err(ApiError::invalid("Give a type too, as in ?type=github&accountId=583231.")),
            (_, None, None) => Err(ApiError::invalid("Give type and subject, or q, as in ?q=github:alice.")),
        }
    }

    fn id(&self) -> Option<String> {
        match self.account_id.as_ref()? {
            Id::Text(text) => Some(text.clone()).filter(|text| !text.trim().is_empty()),
            Id::Number(number) => Some(number.to_string()),
        }
    }

    /// Where an id is given beside a name, both must fit.
    fn with_its_id(&self, app: &App, mut listings: Vec<Listing>) -> Vec<Listing> {
        if let Some(id) = self.id() {
            let asked = |listing: &Listing| app.catalog().asked_id(&listing.kind, &id).ok();
            listings.retain(|listing| app.id_of(listing).is_some_and(|found| Some(found) == asked(listing)));
        }
        listings
    }

    /// The listings on the page asked for, and the reply that they go in.
    fn page(&self, app: &App, question: &Question, found: Vec<Listing>) -> Result<(Vec<Listing>, Matches), ApiError> {
        let mut listings = if matches!(question, Question::Id(_)) { found } else { self.with_its_id(app, found) };
        if let Some(wanted) = self.proof.as_deref().map(str::trim).filter(|wanted| !wanted.is_empty()) {
            let mut states = [ProofState::Confirmed, ProofState::Missing, ProofState::Unchecked].into_iter();
            let state = states.find(|state| state.as_str().eq_ignore_ascii_case(wanted));
            let state = state.ok_or_else(|| ApiError::invalid("proof is one of confirmed, missing and unchecked."))?;
            listings.retain(|listing| listing.proof == state);
        }
        let (total, limit) = (listings.len(), self.limit.unwrap_or(PAGE).clamp(1, PAGE));
        let after = directory::read_cursor(self.cursor.as_deref())?;
        listings.retain(|listing| after.is_none_or(|after| (listing.verified_at, listing.id) < after));
        let cursor = (listings.len() > limit).then(|| directory::cursor_after(&listings[limit - 1]));
        listings.truncate(limit);
        Ok((listings, Matches { total, matches: Vec::new(), same_name: question.is_by_name(), cursor }))
    }
}
