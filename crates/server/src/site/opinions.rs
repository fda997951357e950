//! Endorsements and disputes on a profile page.

use std::collections::{BTreeSet, HashMap};

use axum::{extract::State, response::Redirect};
use selfsame_claims::ClaimReport;
use selfsame_linked::{Stance, account_uri};
use selfsame_net::AtUri;
use selfsame_owner::Owner;
use serde::Deserialize;

use super::{
    cards::clip,
    entries::Entry,
    share::profile_path,
    visit::{Member, Posted},
};
use crate::{App, directory::handles_of, error::ApiError, opinions::LinkedClaim};

const MAX_CLAIMS: usize = 100;
const SHOWN_EACH: usize = 20;

/// One person's opinion of one claim.
pub(super) struct Remark {
    did: String,
    pub author: String,
    pub endorses: bool,
    pub statement: String,
    /// The claim has since been changed to another account.
    pub outdated: bool,
}

/// What is said of the records of one account.
pub(super) struct Thread {
    pub remarks: Vec<Remark>,
    /// The claim that the viewer's opinion is of, or would be.
    pub viewers_subject: String,
}

#[derive(Deserialize, Default)]
#[serde(default)]
pub(super) struct Fields {
    claim: String,
    act: String,
    statement: String,
}

/// The standing opinions of each claim, by its at-uri: each person's newest.
pub(super) async fn remarks(app: &App, claims: &[ClaimReport]) -> Result<HashMap<String, Vec<Remark>>, ApiError> {
    let mut said = app
        .said_about(claims.iter().take(MAX_CLAIMS).map(|claim| claim.uri.clone()).collect(), i64::MAX, SHOWN_EACH, 1)
        .await?;
    for list in &mut said {
        let mut authors = BTreeSet::new();
        list.retain(|said| {
            said.status == "active"
                && Stance::ALL.iter().any(|stance| stance.as_str() == said.claim_type)
                && authors.insert(said.author.clone())
        });
    }
    let handles = handles_of(app, said.iter().flatten().map(|said| said.author.clone()).collect()).await;
    let remark = |claim: &ClaimReport, said: LinkedClaim| {
        let record: serde_json::Value = selfsame_net::json::parse(said.record.get()).unwrap_or_default();
        Remark {
            endorses: said.claim_type == Stance::Endorsement.as_str(),
            statement: clip(record["statement"].as_str().unwrap_or_default(), 500),
            outdated: record["object"].as_str().is_some_and(|object| object != account_uri(&claim.claim)),
            did: said.author.clone(),
            author: handles.get(&said.author).cloned().flatten().unwrap_or(said.author),
        }
    };
    Ok(claims
        .iter()
        .zip(said)
        .map(|(claim, said)| (claim.uri.clone(), said.into_iter().map(|said| remark(claim, said)).collect()))
        .collect())
}

/// The thread of each entry, by the at-uri of its card. Each person has one remark in it.
pub(super) fn threads(
    entries: &[Entry],
    mut by_claim: HashMap<String, Vec<Remark>>,
    viewer: Option<&str>,
) -> HashMap<String, Thread> {
    let thread = |entry: &Entry| {
        let mut thread = Thread { remarks: Vec::new(), viewers_subject: entry.card.uri.clone() };
        for card in entry.cards() {
            for remark in by_claim.remove(&card.uri).unwrap_or_default() {
                if thread.remarks.iter().any(|earlier| earlier.did == remark.did) {
                    continue;
                }
                if viewer == Some(&remark.did) {
                    thread.viewers_subject.clone_from(&card.uri);
                }
                thread.remarks.push(remark);
            }
        }
        (entry.card.uri.clone(), thread)
    };
    entries.iter().map(thread).collect()
}

pub(super) async fn submit(
    State(app): State<App>,
    member: Member,
    Posted(fields): Posted<Fields>,
) -> Result<Redirect, ApiError> {
    let (owner, claim) = (Owner::new(&app.net, &member.writer), fields.claim.parse::<AtUri>()?);
    match Stance::ALL.into_iter().find(|stance| stance.as_str() == fields.act) {
        Some(stance) => owner.opine(stance, &fields.claim, &fields.statement).await?,
        None if fields.act == "withdraw" => owner.withdraw_opinion(&fields.claim).await?,
        None => return Err(ApiError::invalid("Choose to endorse, dispute or withdraw.")),
    };
    Ok(Redirect::to(&format!("{}?said=1", profile_path(&claim.authority().to_string()))))
}
