//! Somebody's public page.

use std::{collections::HashMap, net::IpAddr};

use askama::Template;
use axum::{
    Json,
    extract::{Path, State},
    response::{IntoResponse, Response},
};
use http::header;
use selfsame_claims::{ClaimReport, Step};
use selfsame_keys::{KeyReport, KeyStatus, StatementReport, keys_of, statements_of};
use selfsame_net::Did;
use selfsame_proofs::{Check, Outcome};
use serde::Deserialize;

use super::{
    Visit,
    cards::About,
    entries::{self, Entry},
    face::Face,
    opinions::{self, Thread},
    render::{self, Preview},
    share::{feed_path, profile_path},
};
use crate::{
    App,
    error::{ApiError, Params},
    limits::Fetching,
};

#[derive(Template)]
#[template(path = "profile.html")]
struct Profile<'a> {
    did: &'a str,
    name: &'a str,
    about: About,
    face: Face,
    verified: Vec<Entry>,
    others: Vec<Entry>,
    checked: Option<Checked>,
    badge: String,
    feed: String,
    visit: &'a Visit,
    said: bool,
    /// By the at-uri of each entry's card.
    threads: HashMap<String, Thread>,
    /// Each with whether a verified claim proves that it is held.
    keys: Vec<(KeyReport, bool)>,
    statements: Vec<StatementReport>,
    /// Whether keys or statements could not be read.
    incomplete: bool,
}

/// What a visitor's "check again now" found. It changes nothing.
struct Checked {
    rkey: String,
    good: bool,
    words: String,
    steps: Vec<Step>,
}

#[derive(Deserialize)]
pub(super) struct Asked {
    check: Option<String>,
    said: Option<String>,
}

pub(super) async fn profile(
    State(app): State<App>,
    visit: Visit,
    Fetching(client): Fetching,
    Path(actor): Path<String>,
    Params(asked): Params<Asked>,
) -> Result<Response, ApiError> {
    if let Some((actor, suffix @ ("keys" | "asc"))) = actor.rsplit_once('.') {
        return key_file(&app, actor, suffix == "asc").await;
    }
    let report = app.claims_of(&actor).await?;
    if visit.wants_json {
        return Ok(([(header::ACCESS_CONTROL_ALLOW_ORIGIN, "*")], Json(report)).into_response());
    }
    let (did, chosen) = (&report.did, report.claims.iter().find(|claim| Some(&claim.rkey) == asked.check.as_ref()));
    let checked = futures::future::OptionFuture::from(chosen.map(|claim| check_now(&app, client, did, claim)));
    let signed = async {
        let keys = keys_of(&app.net, did).await?;
        Ok::<_, selfsame_net::Error>((statements_of(&app.net, did, keys.clone()).await?, keys))
    };
    let (entries, remarks, about, persona, checked, signed) = tokio::join!(
        entries::entries(&app, did, &report.claims),
        opinions::remarks(&app, &report.claims),
        About::read(&app, did),
        app.personas.read(&app.net, did),
        checked,
        signed
    );
    let entries = entries?;
    let threads = opinions::threads(&entries, remarks?, visit.viewer.as_ref().map(|viewer| viewer.did.as_str()));
    let (verified, others): (Vec<_>, _) = entries.into_iter().partition(|entry| entry.card.stands);

    let (incomplete, (statements, keys)) = (signed.is_err(), signed.unwrap_or_default());
    let proven = |key: &KeyReport| {
        verified
            .iter()
            .map(|entry| &entry.card)
            .any(|card| matches!(card.kind.as_str(), "pgp" | "ssh") && Some(&card.subject) == key.fingerprint.as_ref())
    };
    let keys = keys.into_iter().filter(|key| key.key.is_some()).map(|key| (key.clone(), proven(&key))).collect();

    let name = report.handle.as_ref().map_or(did.as_str(), |handle| handle.as_str());
    let accounts: Vec<_> =
        verified.iter().take(6).map(|Entry { card, .. }| format!("{} on {}", card.subject, card.service)).collect();
    let description = if accounts.is_empty() {
        "No verified accounts yet.".into()
    } else {
        format!("Verified as {}.", accounts.join(", "))
    };
    let address = format!("{}{}", visit.origin, profile_path(did.as_str()));
    let badge = format!("[![Selfsame]({address}/badge.svg)]({address})");
    let page = Profile {
        did: did.as_str(),
        name,
        about: about.unwrap_or_default(),
        face: Face::of(did, persona.as_ref().ok(), visit.viewer.is_some()),
        verified,
        others,
        checked,
        badge,
        feed: feed_path(did),
        visit: &visit,
        said: asked.said.is_some(),
        threads,
        keys,
        statements,
        incomplete,
    };
    let public_face = Face::of(did, persona.as_ref().ok(), false);
    let title = public_face.name.map_or(format!("@{name}"), |called| format!("{called} (@{name})"));
    let preview = Preview { title: &title, description: &description, image: public_face.picture.as_deref() };
    Ok(render::described(&visit, &format!("@{name}"), preview, &feed_path(did), &page))
}

/// The account's current keys of one kind, for `authorized_keys` or `gpg --import`.
async fn key_file(app: &App, actor: &str, pgp: bool) -> Result<Response, ApiError> {
    let (did, _) = app.unblocked(actor).await?;
    let keys = keys_of(&app.net, &did).await?;
    let current =
        keys.into_iter().filter(|key| key.status == KeyStatus::Current && (key.key_type == Some("pgp")) == pgp);
    Ok(([(header::ACCESS_CONTROL_ALLOW_ORIGIN, "*")], current.filter_map(|key| key.public_key).collect::<String>())
        .into_response())
}

async fn check_now(app: &App, client: IpAddr, did: &Did, claim: &ClaimReport) -> Checked {
    let check = Check::again(&claim.claim_uri, did, &claim.kind).following(claim.identity.account.as_deref());
    let report = app.check_for_visitor(client, check).await;
    let moved = app.catalog().is_another_account(&claim.kind, &claim.identity.subject, &claim.claim_uri, &report);
    let words = match (report.outcome, &report.seen) {
        (Outcome::Confirmed | Outcome::Missing, Some(seen)) if moved => {
            format!("Just now, the proof's address led to another account: {}.", seen.subject)
        }
        (Outcome::Confirmed, _) => "The proof is there right now.".into(),
        (Outcome::Missing, _) => "The proof is not there right now.".into(),
        _ => "We could not tell just now. That says nothing against the claim.".into(),
    };
    Checked {
        rkey: claim.rkey.clone(),
        good: report.outcome == Outcome::Confirmed && !moved,
        words,
        steps: report.steps,
    }
}
