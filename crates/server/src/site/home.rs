//! The home page.

use askama::Template;
use axum::{extract::State, response::Response};
use selfsame_store::Listing;

use super::{
    Visit, render,
    tiles::{self, Tile},
};
use crate::{App, directory, error::ApiError};

/// How many claims the home page shows, and how many of one person's.
const RECENT: usize = 12;
const RECENT_EACH: usize = 4;

#[derive(Template)]
#[template(path = "home.html")]
struct Home<'a> {
    query: &'a str,
    signing: bool,
    recent: Vec<Tile>,
}

pub(super) async fn home(State(app): State<App>, visit: Visit) -> Result<Response, ApiError> {
    let listings = newest_accounts(&app).await?;
    let home = Home { query: "", signing: app.signer.is_some(), recent: tiles::tiles(&app, listings).await };
    Ok(render::page(&visit, "Verified identity for ATProto", &home))
}

/// Each person appears a few times at most. One can have a thousand copies of a claim, so it reads on past them.
async fn newest_accounts(app: &App) -> Result<Vec<Listing>, ApiError> {
    let mut shown = Vec::<Listing>::new();
    let mut after = None;
    for limit in [48, 1000, 1000] {
        let mut page = app.replica.recent(after, limit).await?;
        after = page.get(limit - 1).map(|last| (last.verified_at, last.id));
        // Copies of a claim are of one moment, so they come together.
        page.dedup_by(|a, b| {
            (&a.did, &a.kind, &a.subject, &a.claim_uri) == (&b.did, &b.kind, &b.subject, &b.claim_uri)
        });
        for listing in page.into_iter().filter(|listing| app.still_trusts(listing)) {
            if shown.len() < RECENT && shown.iter().filter(|other| other.did == listing.did).count() < RECENT_EACH {
                shown.push(listing);
                shown = directory::one_for_each_account(app, shown);
            }
        }
        if after.is_none() || shown.len() == RECENT {
            break;
        }
    }
    Ok(shown)
}
