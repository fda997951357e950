//! A signed-in person's own claims and profile. No repo but their own is ever named.

use askama::Template;
use axum::{
    extract::{Path, State},
    response::{IntoResponse, Redirect, Response},
};
use selfsame_claims::{CLAIM_COLLECTION, ClaimReport, Keys};
use selfsame_keys::{KEY_COLLECTION, KeyReport, KeyStatus, keys_of};
use selfsame_net::Record;
use selfsame_owner::Owner;
use serde::Deserialize;

use super::{
    Visit,
    cards::About,
    entries::{self, Entry},
    link, my_keys,
    notices::{self, Notice},
    own_domain::{self, Offer},
    render,
    setback::Setback,
    share::feed_path,
    visit::{Member, Posted},
};
use crate::{
    App,
    error::{ApiError, Params},
    limits::Fetching,
};

#[derive(Template)]
#[template(path = "me.html")]
struct Me<'a> {
    visit: &'a Visit,
    name: &'a str,
    rows: Vec<Row>,
    feed: String,
    about: About,
    done: Option<&'static str>,
    setback: Option<Setback>,
    offer: Option<Offer>,
    /// `None` if they cannot be read.
    keys: Option<Vec<KeyReport>>,
    may_write_keys: bool,
    new_key: my_keys::Fields,
}

/// What was in the form that failed, so that it need not be typed again.
pub(super) enum Typed {
    Nothing,
    Profile(Fields),
    Key(my_keys::Fields),
}

struct Row {
    entry: Entry,
    /// Of the version shown.
    cid: String,
    notice: Option<Notice>,
}

#[derive(Deserialize, Default)]
#[serde(default)]
pub(super) struct Fields {
    done: String,
    act: String,
    cid: String,
    /// The keys of the account's other records that the page showed, with spaces between.
    others: String,
    label: String,
    name: String,
    bio: String,
}

pub(super) async fn page(
    State(app): State<App>,
    visit: Visit,
    member: Member,
    _: Fetching,
    Params(fields): Params<Fields>,
) -> Result<Response, ApiError> {
    let done = match fields.done.as_str() {
        "verify" => Some("The proof is still there, and the claim has a fresh signature."),
        "rename" => Some("The account is linked under its new name."),
        "label" => Some("The label is saved."),
        "retract" => Some("The claim is retracted."),
        "delete" => Some("The claim is deleted."),
        "profile" => Some("Your page is saved."),
        "key" => Some("The key is published."),
        "key-retracted" => Some("The key is retracted."),
        _ => None,
    };
    Ok(render::page(&visit, "My accounts", &Me { done, ..Me::read(&app, &visit, &member).await? }))
}

/// Labels, retracts or deletes every record of the account that the one at `rkey` is to.
pub(super) async fn change_claim(
    State(app): State<App>,
    visit: Visit,
    member: Member,
    _: Fetching,
    Path(rkey): Path<String>,
    Posted(fields): Posted<Fields>,
) -> Result<Response, ApiError> {
    let owner = Owner::new(&app.net, &member.writer);
    let change = async {
        let claim = owner.record(CLAIM_COLLECTION, &rkey, Some(&fields.cid)).await?;
        if fields.act == "verify" {
            // The record only says where to look. What is signed is read from the proof.
            let [uri, kind] =
                ["claimUri", "type"].map(|name| claim.value[name].as_str().unwrap_or_default().to_owned());
            return renew(&app, &member, &rkey, uri, kind).await;
        }
        let (records, entries) = read_claims(&app, &member).await?;
        let entry = entries.iter().find(|entry| entry.has(&rkey));
        if fields.act == "rename" {
            let proof = entry.and_then(|entry| entry.card.proof.clone());
            let unknown = || ApiError::invalid("We know of no new name for that account. Link it again instead.");
            let (renamed, kind) = proof.and_then(|proof| Some((proof.renamed?, proof.kind))).ok_or_else(unknown)?;
            return renew(&app, &member, &rkey, renamed.claim_uri, kind).await;
        }
        let is_of_account =
            |key: &str| entry.is_some_and(|entry| entry.has(key)) || fields.others.split(' ').any(|shown| shown == key);
        let is_other = |record: &&Record| record.rkey() != rkey && is_of_account(record.rkey());
        for record in std::iter::once(&claim).chain(records.iter().filter(is_other)) {
            match fields.act.as_str() {
                "label" => owner.label(record, &fields.label).await?,
                "retract" => owner.retract(record).await?,
                "delete" => owner.unlink(record).await?,
                _ => return Err(ApiError::invalid("That is not something that can be done to a claim.")),
            }
        }
        Ok(())
    };
    conclude(&app, &visit, &member, change.await.map(|()| fields.act.as_str()), Typed::Nothing).await
}

/// Links what is at `uri` in place of the record at `rkey`.
async fn renew(app: &App, member: &Member, rkey: &str, uri: String, kind: String) -> Result<(), ApiError> {
    let fields = link::Fields { uri, kind, expiring: Some(crate::attest::Expiring::Sign), ..Default::default() };
    link::link(app, member, &fields, Some(rkey), &|_| {}).await.map(drop)
}

pub(super) async fn change_profile(
    State(app): State<App>,
    visit: Visit,
    member: Member,
    Posted(fields): Posted<Fields>,
) -> Result<Response, ApiError> {
    let seen = Some(fields.cid.as_str()).filter(|cid| !cid.is_empty());
    let saved = Owner::new(&app.net, &member.writer).set_profile(&fields.name, &fields.bio, seen).await;
    conclude(&app, &visit, &member, saved.map(|()| "profile").map_err(ApiError::from), Typed::Profile(fields)).await
}

/// After a failure the page is shown afresh, with the reason and with what was `typed` still in the form.
pub(super) async fn conclude(
    app: &App,
    visit: &Visit,
    member: &Member,
    result: Result<&str, ApiError>,
    typed: Typed,
) -> Result<Response, ApiError> {
    let error = match result {
        Ok(done) => return Ok(Redirect::to(&format!("/me?done={done}")).into_response()),
        Err(error) if error.status == 401 => return Err(error),
        Err(error) => error,
    };
    let status = error.status;
    let mut page = Me { setback: Some(error.into()), ..Me::read(app, visit, member).await? };
    match typed {
        Typed::Nothing => {}
        Typed::Profile(fields) => (page.about.name, page.about.bio) = (fields.name, fields.bio),
        Typed::Key(fields) => page.new_key = fields,
    }
    Ok((status, render::page(visit, "My accounts", &page)).into_response())
}

impl<'a> Me<'a> {
    async fn read(app: &App, visit: &'a Visit, member: &'a Member) -> Result<Self, ApiError> {
        let did = &member.writer.did;
        let (claims, about, keys) =
            tokio::join!(read_claims(app, member), About::read(app, did), keys_of(&app.net, did));
        let (records, entries) = claims?;
        let has = |kind: &str, domain: &str| {
            entries.iter().any(|Entry { card, .. }| card.kind == kind && card.subject == domain)
        };
        let offer = match &visit.viewer {
            Some(viewer) => own_domain::offer(app, viewer, has).await,
            None => None,
        };
        let notices: Vec<_> =
            entries.iter().map(|entry| notices::about(app, did, &member.name, entry, &entries)).collect();
        let row = |(entry, notice): (Entry, _)| {
            let shown = records.iter().find(|record| record.uri == entry.card.uri);
            Row { cid: shown.and_then(|record| record.cid.clone()).unwrap_or_default(), entry, notice }
        };
        let rows = entries.into_iter().zip(notices).map(row).collect();
        Ok(Self {
            visit,
            name: &member.name,
            rows,
            feed: feed_path(did),
            about: about?,
            done: None,
            setback: None,
            offer,
            keys: keys.ok(),
            may_write_keys: visit.viewer.as_ref().is_some_and(|viewer| viewer.may_write(KEY_COLLECTION)),
            new_key: my_keys::Fields::default(),
        })
    }
}

async fn read_claims(app: &App, member: &Member) -> Result<(Vec<Record>, Vec<Entry>), ApiError> {
    let did = &member.writer.did;
    let records = Owner::new(&app.net, &member.writer).claims().await?;
    let values: Vec<_> = records.iter().map(|record| &record.value).collect();
    let keys = app.verifier.keys_for(&values, Keys::default()).await;
    let judge = |record: &Record| {
        ClaimReport::new(did, &record.uri, record.value.clone(), app.verifier.trust(), |src| keys.get(src))
    };
    let entries = entries::entries(app, did, &records.iter().map(judge).collect::<Vec<_>>()).await?;
    Ok((records, entries))
}
