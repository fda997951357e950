//! `GET /api/changes`

use std::time::Duration;

use axum::{Extension, Json, extract::State, response::IntoResponse};
use http::{StatusCode, header};
use selfsame_store::{FeedCursor, FeedPage, Gap, LogEntry};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep, timeout_at};
use utoipa::{IntoParams, ToSchema};

use crate::{
    App, Match, directory,
    error::{ApiError, Params},
    handles,
    listen::Stopping,
    matches,
};

const PAGE: usize = 500;
const MAX_PAGE: usize = 1000;
/// A request has a minute in all.
const LONGEST_WAIT: Duration = Duration::from_secs(50);
/// Changes come in bursts, and a reader that has waited should get the burst in one page.
const GATHERING: Duration = Duration::from_millis(20);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Asked {
    /// From the last reply. With none, the feed starts with everything that is listed.
    cursor: Option<String>,
    /// How many seconds to wait for news, if there is none. More than 50 counts as 50.
    wait: Option<f64>,
    /// The most changes on a page, from 1 to 1,000; 500 if not given.
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Changes {
    /// To be applied in order. It is empty only if you have had everything.
    changes: Vec<Change>,
    /// Store it together with the changes, and pass it back.
    cursor: String,
}

#[derive(Serialize, ToSchema)]
#[serde(tag = "op", rename_all = "lowercase")]
enum Change {
    /// Store this match, in place of any with the same `claim`.
    Put {
        #[serde(rename = "match")]
        listed: Box<Match>,
    },
    /// Drop the match with this `claim`, if you hold one.
    Remove { claim: String },
}

/// Keep a copy of what is listed.
///
/// Each change is `{"op": "put", "match"}` or `{"op": "remove", "claim"}`. Removals are kept for seven days.
#[utoipa::path(get, path = "/api/changes", params(Asked), responses(
    (status = 200, description = "The next changes", body = Changes),
    (status = 400, description = "`InvalidRequest`", body = ApiError),
    (status = 410, description = "`CursorExpired`: empty your copy, and start again with no cursor", body = ApiError),
))]
pub(super) async fn changes(
    State(app): State<App>,
    stopping: Option<Extension<Stopping>>,
    Params(asked): Params<Asked>,
) -> Result<impl IntoResponse, ApiError> {
    let deadline = Instant::now() + asked.wait()?;
    let limit = asked.limit.unwrap_or(PAGE).clamp(1, MAX_PAGE);
    let Extension(stopping) = stopping.unwrap_or_default();

    let mut page = read(&app, asked.cursor()?, limit).await?;
    while page.entries.is_empty() && Instant::now() < deadline {
        let news = timeout_at(deadline, app.store.wait_for_changes(&page.cursor));
        let Some(Ok(news)) = stopping.0.run_until_cancelled(news).await else { break };
        news?;
        sleep(GATHERING).await;
        page = read(&app, Some(page.cursor), limit).await?;
    }
    let changes = describe(&app, page.entries).await;
    Ok(([(header::CACHE_CONTROL, "no-store")], Json(Changes { changes, cursor: page.cursor.to_string() })))
}

/// Not from the read-only copy: one that is behind could not be told from a database that has gone back in time.
async fn read(app: &App, cursor: Option<FeedCursor>, limit: usize) -> Result<FeedPage, ApiError> {
    let _turn = app.feed_turns.acquire().await;
    app.store.changes(cursor, app.verifier.trust(), limit).await?.map_err(|gap| {
        let cause = match gap {
            Gap::TooOld => "That cursor is older than the log of changes",
            Gap::OtherHistory => "That cursor is from before a restore, or from another server",
        };
        let message = format!("{cause}. Empty your copy, and start again with no cursor.");
        ApiError::new(StatusCode::GONE, "CursorExpired", message)
    })
}

async fn describe(app: &App, entries: Vec<LogEntry>) -> Vec<Change> {
    let addresses: Vec<_> = entries.iter().map(|entry| directory::claim_uri(&entry.did, &entry.rkey)).collect();
    let mut listings: Vec<_> = entries.into_iter().filter_map(|entry| entry.listing).collect();
    handles::renew_for_feed(app, &mut listings).await;
    let mut listed = listings.into_iter().map(|listing| matches::match_of(app, listing)).peekable();
    let change = |claim: String| match listed.next_if(|listed| listed.claim == claim) {
        Some(listed) => Change::Put { listed: listed.into() },
        None => Change::Remove { claim },
    };
    addresses.into_iter().map(change).collect()
}

impl Asked {
    fn cursor(&self) -> Result<Option<FeedCursor>, ApiError> {
        let given = self.cursor.as_deref().map(str::trim).filter(|cursor| !cursor.is_empty());
        given.map(str::parse).transpose().map_err(|_| directory::strange_cursor())
    }

    fn wait(&self) -> Result<Duration, ApiError> {
        match self.wait.unwrap_or_default() {
            seconds @ 0.0.. => Ok(Duration::from_secs_f64(seconds.min(LONGEST_WAIT.as_secs_f64()))),
            _ => Err(ApiError::invalid("wait is a number of seconds, from 0 to 50.")),
        }
    }
}
