//! Find your people: who in a list is on Bluesky. The list is kept only until it is answered.

use std::time::Duration;

use askama::Template;
use axum::{
    extract::{Multipart, State, multipart::MultipartRejection},
    response::{IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use futures::{StreamExt, stream};
use http::{HeaderMap, StatusCode};
use selfsame_lists::{Answer, Finding, Summary};
use serde_json::json;
use tokio::{sync::mpsc, time::timeout};

use super::{Visit, live, render, upload::Upload};
use crate::{App, at_once::Turn, error::ApiError, limits::Fetching, people};

/// To take a list, answer it and send the answer. A client that stops reading holds its memory no longer than this.
const TIME_LIMIT: Duration = Duration::from_secs(60);
const TIME_TO_ARRIVE: Duration = Duration::from_secs(30);
/// The answer is handed to the connection in pieces of this size.
const PIECE: usize = 64 << 10;

#[derive(Template, Default)]
#[template(path = "find.html")]
struct FindPage {
    typed: String,
    outcome: String,
}

#[derive(Template)]
#[template(path = "found.html")]
struct Found<'a> {
    summary: Summary,
    findings: &'a [Finding],
    /// In base64. It is in the page, since we keep nothing that a second request could fetch.
    csv: String,
}

#[derive(Template)]
#[template(source = r#"<div class="notice bad" role="alert"><p>{{ message }}</p></div>"#, ext = "html")]
struct Refusal {
    message: String,
}

pub(super) async fn form(visit: Visit) -> Response {
    render::page(&visit, "Find your people", &FindPage::default())
}

/// It changes nothing and needs no login, so it takes no token.
pub(super) async fn submit(
    State(app): State<App>,
    visit: Visit,
    Fetching(client): Fetching,
    headers: HeaderMap,
    form: Result<Multipart, MultipartRejection>,
) -> Result<Response, ApiError> {
    let form = form.map_err(|_| ApiError::invalid("Send the list from the form at /find."))?;
    let turn = app.limits.lists_at_once.enter(client)?;
    if live::is_wanted(&headers) {
        return Ok(answer_live(app, form, turn).await);
    }
    let (status, page) = app.list_memory.scope(answer(&app, form, |_, _| {})).await;
    Ok((status, render::page(&visit, "Find your people", &page)).into_response())
}

async fn answer_live(app: App, form: Multipart, turn: Turn) -> Response {
    let (sender, mut pieces) = mpsc::channel(2);
    let budget = app.list_memory.clone();
    let work = async move {
        let _turn = turn;
        // A report that the client is not ready for is dropped. The next one says more.
        let report = |done, total| drop(sender.try_send(live::line(&json!({ "done": done, "total": total }))));
        let (_, page) = tokio::select! {
            answered = answer(&app, form, report) => answered,
            () = sender.closed() => return None,
        };
        let last_line = live::line(&json!({ "html": page.outcome }));
        let mut rest = last_line.as_str();
        while !rest.is_empty() {
            let piece;
            (piece, rest) = rest.split_at(rest.floor_char_boundary(PIECE));
            sender.send(piece.into()).await.ok()?;
        }
        Some(())
    };
    tokio::spawn(timeout(TIME_LIMIT, budget.scope(work)));
    // Some proxies stop passing on a request once its reply has begun.
    let first = pieces.recv().await;
    live::reply(stream::iter(first).chain(stream::poll_fn(move |context| pieces.poll_recv(context))))
}

/// `report` is told how many entries are done, and of how many.
async fn answer(app: &App, form: Multipart, report: impl Fn(usize, usize)) -> (StatusCode, FindPage) {
    let mut typed = String::new();
    let findings = async {
        let slow = |_| ApiError::invalid("The list took too long to arrive. Try again, or split it.");
        let upload = timeout(TIME_TO_ARRIVE, Upload::read(form)).await.map_err(slow)??;
        typed.clone_from(&upload.typed);
        let entries = selfsame_lists::read(upload.list()?).map_err(ApiError::invalid)?;
        report(0, entries.len());
        people::find(app, &entries, |done| report(done, entries.len())).await
    };
    let (status, outcome) = match findings.await {
        Ok(findings) => {
            let csv = BASE64_STANDARD.encode(selfsame_lists::to_csv(&findings));
            (StatusCode::OK, render::text(&Found { summary: Summary::of(&findings), findings: &findings, csv }))
        }
        Err(error) => (error.status, render::text(&Refusal { message: render::sentence(&error.message) })),
    };
    (status, FindPage { typed, outcome })
}
