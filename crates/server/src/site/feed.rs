//! `/@ACTOR/feed.atom`: what happens to an account's claims.

use askama::Template;
use axum::{
    extract::{Path, State},
    response::IntoResponse,
};
use http::header;
use selfsame_net::{Actor, syntax::format_datetime};
use selfsame_store::{ClaimEvent, Happening, to_time};

use super::{Visit, cards::clip, notices::why_revoked, render, share::profile_path};
use crate::{App, blocks, error::ApiError};

const HEADERS: [(header::HeaderName, &str); 3] = [
    (header::CONTENT_TYPE, "application/atom+xml; charset=utf-8"),
    (header::CACHE_CONTROL, "public, max-age=300"),
    (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
];

#[derive(Template)]
#[template(path = "feed.xml")]
struct Feed {
    name: String,
    /// The address of the profile, by DID, so that it outlasts a change of handle.
    page: String,
    updated: String,
    items: Vec<Item>,
}

struct Item {
    id: String,
    term: &'static str,
    title: String,
    summary: String,
    updated: String,
}

/// From the index, since feed readers come back for ever.
pub(super) async fn feed(
    State(app): State<App>,
    visit: Visit,
    Path(actor): Path<String>,
) -> Result<impl IntoResponse, ApiError> {
    let actor = Actor::from_input(&actor)?;
    let did = app.net.did_of(&actor).await?;
    if app.replica.is_blocked(did.as_str()).await? {
        return Err(blocks::refusal());
    }
    let blocks = app.replica.blocks().await?;
    let mut events = app.replica.history(did.as_str()).await?;
    events.retain(|event| !blocks.covers_claim(&event.subject, &event.claim_uri));
    let feed = Feed {
        name: actor.to_string(),
        page: format!("{}{}", visit.origin, profile_path(did.as_str())),
        updated: format_datetime(to_time(events.first().map_or(0, |newest| newest.at))),
        items: events.iter().map(|event| item(&app, event)).collect(),
    };
    // XML has no way to write these two.
    Ok((HEADERS, render::text(&feed).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")))
}

fn item(app: &App, event: &ClaimEvent) -> Item {
    let service = app.catalog().display_name(&event.kind);
    let account = format!("{} on {}", clip(&event.subject, 320), clip(service, 40));
    let (what, summary) = match &event.happening {
        Happening::Linked => ("Linked", "Its proof was checked, and the claim was signed.".into()),
        Happening::Missed { deadline: Some(deadline) } => (
            "Proof missing",
            format!("Unless the proof is back, the claim will be revoked on {}.", render::day(*deadline)),
        ),
        Happening::Missed { deadline: None } => ("Proof missing", "The proof was not there when we looked.".into()),
        Happening::Unread { deadline: Some(deadline) } => (
            "Proof unreadable",
            format!("Unless we can read the proof again, the claim will be revoked on {}.", render::day(*deadline)),
        ),
        Happening::Unread { deadline: None } => {
            ("Proof unreadable", "Our checks have not been able to read the proof for some time.".into())
        }
        Happening::Unlisted { reason } => {
            ("No longer listed", format!("Lookups leave the claim out: {}.", why_revoked(reason)))
        }
        Happening::Found => ("Proof found again", "The proof is back, and the claim stands.".into()),
        Happening::Revoked { reason } => ("Revoked", format!("The claim is revoked: {}.", why_revoked(reason))),
        Happening::Restored => ("Restored", "The proof is back, so the revocation is lifted.".into()),
        Happening::NotTheirs => {
            ("No longer listed", "Its proof's address led to another name or another account.".into())
        }
    };
    let term = event.happening.name();
    Item {
        id: format!("{}-{term}-{}", event.proof_id, event.at),
        term,
        title: format!("{what}: {account}"),
        summary,
        updated: format_datetime(to_time(event.at)),
    }
}
