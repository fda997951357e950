//! The home page, and the one search box.

use askama::Template;
use axum::{
    extract::State,
    response::{IntoResponse, Redirect, Response},
};
use selfsame_net::Actor;
use selfsame_store::Listing;
use serde::Deserialize;

use super::{Visit, render, share::profile_path};
use crate::{
    App, Match, directory,
    error::{ApiError, Params},
    limits::Fetching,
    matches,
};

/// How many claims the home page shows, and how many of one person's.
const RECENT: usize = 12;
const RECENT_EACH: usize = 4;

#[derive(Template)]
#[template(path = "home.html")]
struct Home<'a> {
    query: &'a str,
    signing: bool,
    recent: Vec<Match>,
}

#[derive(Template)]
#[template(path = "search.html")]
struct Results<'a> {
    query: &'a str,
    person: Option<String>,
    matches: Vec<Match>,
    nothing: String,
}

#[derive(Deserialize)]
pub(super) struct Search {
    #[serde(default)]
    q: String,
}

pub(super) async fn home(State(app): State<App>, visit: Visit) -> Result<Response, ApiError> {
    let listings = newest_accounts(&app).await?;
    let home = Home { query: "", signing: app.signer.is_some(), recent: matches::describe(&app, listings).await };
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

/// Goes straight to a person if the text can mean only one. A domain can be both a handle and a claimed account.
pub(super) async fn search(
    State(app): State<App>,
    visit: Visit,
    _: Fetching,
    Params(Search { q }): Params<Search>,
) -> Result<Response, ApiError> {
    let (mut person, mut nothing) = (None, "Nobody has a verified claim to that account.".to_owned());
    let accounts = app.catalog().accounts(&q).unwrap_or_else(|_| {
        nothing = "That is not a handle, a DID or an account that we can place. Write it as github:alice, or paste the link to the profile.".into();
        Vec::new()
    });
    if let Ok(actor) = Actor::from_input(&q) {
        match app.net.did_of(&actor).await {
            Ok(did) => person = Some((did, actor.to_string())),
            Err(selfsame_net::Error::NotFound(_)) => {
                nothing = format!("No account has the handle {actor}, and nobody has a verified claim to it.")
            }
            Err(error) => nothing = format!("We could not tell whether that is a handle: {error}."),
        }
    }
    let mut listings =
        directory::one_for_each_account(&app, app.owners(&[accounts], &mut directory::Tally::new()).await?.remove(0));
    listings.truncate(100);
    let matches = matches::describe(&app, listings).await;
    let only = match (&person, matches.first()) {
        (Some((did, name)), _) => Some((did.as_str(), name)),
        (None, first) => first.map(|first| (first.did.as_str(), first.handle.as_ref().unwrap_or(&first.did))),
    };
    if let Some((_, name)) = only.filter(|(did, _)| matches.iter().all(|found| found.did == *did)) {
        return Ok(Redirect::to(&profile_path(name)).into_response());
    }
    Ok(render::page(&visit, "Search", &Results { query: &q, person: person.map(|(_, name)| name), matches, nothing }))
}
