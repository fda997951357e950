//! The status page.

use askama::Template;
use axum::{extract::State, response::Response};
use selfsame_proofs::Catalog;

use super::{Visit, render};
use crate::{App, error::ApiError, status::Status};

#[derive(Template)]
#[template(path = "status.html")]
struct StatusPage<'a> {
    catalog: &'a Catalog,
    status: Status,
    size: usize,
    lag: String,
}

pub(super) async fn page(State(app): State<App>, visit: Visit) -> Result<Response, ApiError> {
    let (status, size) = tokio::try_join!(app.status(), app.index_size())?;
    let lag = match status.stream.lag_seconds {
        None => "—".into(),
        Some(seconds @ ..120.0) => format!("{seconds:.0} s"),
        Some(seconds @ ..7200.0) => format!("{:.0} min", seconds / 60.0),
        Some(seconds) => format!("{:.0} h", seconds / 3600.0),
    };
    Ok(render::page(&visit, "Status", &StatusPage { catalog: app.catalog(), status, size, lag }))
}
