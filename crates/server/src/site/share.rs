//! Ways to show a profile elsewhere: its address, a badge and a QR code.

use askama::Template;
use axum::{
    extract::{Path, State},
    response::IntoResponse,
};
use http::header;
use qrcode::{QrCode, render::svg};
use selfsame_net::{Actor, Did};

use super::{Visit, render};
use crate::{App, blocks, directory, error::ApiError};

const IMAGE: [(header::HeaderName, &str); 2] =
    [(header::CONTENT_TYPE, "image/svg+xml"), (header::CACHE_CONTROL, "public, max-age=300")];

#[derive(Template)]
#[template(path = "badge.svg")]
struct Badge {
    words: String,
    width: usize,
    colour: &'static str,
}

/// The path of the page for a handle or DID.
pub(super) fn profile_path(name: &str) -> String {
    format!("/@{}", name.replace('%', "%25"))
}

/// By DID, so that a subscription outlasts a change of handle.
pub(super) fn feed_path(did: &Did) -> String {
    format!("{}/feed.atom", profile_path(did.as_str()))
}

/// From the index, since a README can be seen far more often than a PDS should be asked.
pub(super) async fn badge(State(app): State<App>, Path(actor): Path<String>) -> Result<impl IntoResponse, ApiError> {
    let did = app.net.did_of(&Actor::from_input(&actor)?).await?;
    if app.replica.is_blocked(did.as_str()).await? {
        return Err(blocks::refusal());
    }
    let listings = app.replica.listings_of(did.as_str()).await?.into_iter().filter(|listing| app.still_trusts(listing));
    let count = directory::one_for_each_account(&app, listings.collect()).len();
    let words = format!("{count} verified account{}", if count == 1 { "" } else { "s" });
    Ok((
        IMAGE,
        render::text(&Badge {
            width: words.len() * 6 + 14,
            words,
            colour: if count > 0 { "#0b6b5a" } else { "#565f5b" },
        }),
    ))
}

pub(super) async fn qr(visit: Visit, Path(actor): Path<String>) -> Result<impl IntoResponse, ApiError> {
    let code = QrCode::new(visit.origin + &profile_path(&Actor::from_input(&actor)?.to_string()))
        .map_err(ApiError::invalid)?;
    Ok((IMAGE, code.render::<svg::Color>().dark_color(svg::Color("#1b2422")).build()))
}
