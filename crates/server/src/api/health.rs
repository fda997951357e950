//! `/healthz`, `/readyz` and `/metrics`. No rate limit applies to them.

use axum::{
    Json, Router,
    extract::State,
    middleware::map_response,
    response::{IntoResponse, Response},
};
use http::{StatusCode, header};
use metrics::gauge;
use selfsame_signer::internal::is_domain;
use serde_json::json;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{App, error::ApiError, status::Rechecks};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(healthz)).routes(routes!(readyz)).routes(routes!(metrics))
}

pub(crate) fn router() -> Router<App> {
    Router::from(routes())
        .layer(map_response(async |response: Response| ([(header::ACCESS_CONTROL_ALLOW_ORIGIN, "*")], response)))
}

/// Is the process alive?
#[utoipa::path(get, path = "/healthz", responses((status = 200, description = "It is", body = Object)))]
async fn healthz() -> impl IntoResponse {
    Json(json!({ "status": "ok", "version": env!("CARGO_PKG_VERSION") }))
}

/// Can it answer?
///
/// Also gives the stream's lag, the backfill's progress, the depth of each queue and the state of each service.
#[utoipa::path(get, path = "/readyz", responses(
    (status = 200, description = "It can", body = Object),
    (status = 503, description = "It is starting, or its database is down", body = Object),
))]
async fn readyz(State(app): State<App>) -> Result<impl IntoResponse, ApiError> {
    let status = app.status().await?;
    Ok((if status.ready { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }, Json(status)))
}

/// Metrics for Prometheus.
#[utoipa::path(get, path = "/metrics", responses((status = 200, description = "The text format", body = String)))]
async fn metrics(State(app): State<App>) -> impl IntoResponse {
    let status = app.status().await;
    gauge!("selfsame_database_up").set(u8::from(status.is_ok()));
    if let Ok(status) = status {
        status.stream.lag_seconds.into_iter().for_each(|lag| gauge!("selfsame_stream_lag_seconds").set(lag));
        gauge!("selfsame_backfill_listing").set(u8::from(status.backfill.listing));
        gauge!("selfsame_backfill_repos_listed").set(status.backfill.listed as f64);
        for (queue, depth) in status.queues {
            gauge!("selfsame_queue_depth", "queue" => queue, "state" => "due").set(depth.due as f64);
            gauge!("selfsame_queue_depth", "queue" => queue, "state" => "retrying").set(depth.retrying as f64);
        }
        let Rechecks { paused, outlook } = status.rechecks;
        gauge!("selfsame_domains_paused").set(paused.iter().filter(|name| is_domain(name)).count() as f64);
        gauge!("selfsame_providers_behind").set(outlook.behind.len() as f64);
        gauge!("selfsame_revocations_held").set(outlook.held.values().sum::<usize>() as f64);
        for (kind, service) in status.services {
            gauge!("selfsame_service_paused", "service" => kind.clone()).set(u8::from(service.paused));
            gauge!("selfsame_rechecks_due", "service" => kind).set(service.due as f64);
        }
    }
    if let Ok(taken) = app.store.shared_room_taken().await {
        gauge!("selfsame_shared_room_taken").set(taken);
    }
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], (app.metrics)())
}
