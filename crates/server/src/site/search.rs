//! The one search box.

use askama::Template;
use axum::{
    extract::State,
    response::{IntoResponse, Redirect, Response},
};
use selfsame_net::{Actor, Did, Error};
use selfsame_proofs::BareName;
use selfsame_store::Listing;
use serde::Deserialize;

use super::{
    Visit, render,
    share::profile_path,
    tiles::{self, Person},
};
use crate::{
    App, directory,
    error::{ApiError, Params},
    limits::Fetching,
    questions::Question,
};

/// How many of one service's accounts are shown: when it was asked for, and when it is one of all.
const OF_THE_SERVICE: usize = 100;
const OF_EACH_SERVICE: usize = 10;

#[derive(Template, Default)]
#[template(path = "search.html")]
struct Results<'a> {
    query: &'a str,
    /// The handle that the text is, if somebody has it.
    handle: Option<String>,
    people: Vec<Person>,
    /// Set if the people only share this name.
    shared_name: Option<String>,
    /// The services that have more accounts of that name than are shown.
    crowded: Vec<Crowded>,
    /// Whether the one service that was asked for has.
    is_cut: bool,
    nothing: String,
}

struct Crowded {
    /// The search that shows more of them.
    query: String,
    service: String,
}

#[derive(Deserialize)]
pub(super) struct Search {
    #[serde(default)]
    q: String,
}

/// Goes straight to a person if the text can mean only one. A domain can be both a handle and a claimed account.
pub(super) async fn search(
    State(app): State<App>,
    visit: Visit,
    _: Fetching,
    Params(Search { q }): Params<Search>,
) -> Result<Response, ApiError> {
    let mut page = Results { query: &q, ..Results::default() };
    let mut listings = Vec::new();
    match Question::typed(app.catalog(), &q) {
        Ok(Question::Name(name)) => {
            page.nothing = "Nobody has a verified account of that name.".into();
            page.show_name(&app, &visit, name).await?;
            return Ok(render::page(&visit, "Search", &page));
        }
        Ok(question) => {
            page.nothing = "Nobody has a verified claim to that account.".into();
            listings = directory::best_first(&app, app.answer(&question).await?);
        }
        Err(unclear) => page.nothing = unclear.to_string(),
    }
    page.is_cut = listings.len() > OF_THE_SERVICE;
    listings.truncate(OF_THE_SERVICE);
    page.people = tiles::people(&app, &visit, listings).await;
    let holder = page.resolve_handle(&app).await;
    let only = match (&holder, page.people.as_slice()) {
        (Some(_), []) => page.handle.as_ref(),
        (Some(did), [owner]) if owner.did == did.as_str() => page.handle.as_ref(),
        (None, [owner]) => Some(&owner.name),
        _ => None,
    };
    if let Some(name) = only {
        return Ok(Redirect::to(&profile_path(name)).into_response());
    }
    // `john.doe` looks like a domain, but is a user name on several services.
    if let Some(name) = BareName::read(&q).filter(|_| page.people.is_empty()) {
        page.show_name(&app, &visit, name).await?;
    }
    Ok(render::page(&visit, "Search", &page))
}

impl Results<'_> {
    /// The account that the text names, if it is a handle or a DID.
    async fn resolve_handle(&mut self, app: &App) -> Option<Did> {
        let actor = Actor::from_input(self.query).ok()?;
        let did = app.net.did_of(&actor).await;
        match &did {
            Ok(_) => self.handle = Some(actor.to_string()),
            Err(Error::NotFound(_)) => {
                self.nothing = format!("No account has the handle {actor}, and nobody has a verified claim to it.");
            }
            Err(error) => self.nothing = format!("We could not tell whether that is a handle: {error}."),
        }
        did.ok()
    }

    async fn show_name(&mut self, app: &App, visit: &Visit, name: BareName) -> Result<(), ApiError> {
        let most = if name.kind.is_some() { OF_THE_SERVICE } else { OF_EACH_SERVICE };
        let mut shown = Vec::<Listing>::new();
        for listing in directory::best_first(app, app.answer(&Question::Name(name.clone())).await?) {
            let query = format!("{}:{}", listing.kind, name.name);
            if shown.iter().filter(|other| other.kind == listing.kind).count() < most {
                shown.push(listing);
            } else if name.kind.is_some() {
                self.is_cut = true;
            } else if self.crowded.iter().all(|known| known.query != query) {
                self.crowded.push(Crowded { query, service: app.catalog().display_name(&listing.kind).into() });
            }
        }
        self.people = tiles::people(app, visit, shown).await;
        self.shared_name = Some(name.name);
        Ok(())
    }
}
