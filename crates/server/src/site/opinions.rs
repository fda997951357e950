//! Endorsements and disputes on a profile page.

use std::{
    cmp::Reverse,
    collections::{HashMap, HashSet},
};

use axum::{extract::State, response::Redirect};
use selfsame_claims::ClaimReport;
use selfsame_linked::{Stance, account_uri};
use selfsame_net::{AtUri, json};
use selfsame_owner::Owner;
use selfsame_store::{Among, OpinionHead, SHOWN_EACH};
use serde::Deserialize;
use serde_json::Value;

use super::{
    cards::clip,
    entries::Entry,
    share::profile_path,
    visit::{Member, Posted},
};
use crate::{App, error::ApiError, handles::handles_of, opinions};

const MAX_CLAIMS: usize = 100;
/// How many people are shown to endorse a claim, and how many to dispute it.
const EACH_STANCE: usize = 20;
/// Where the newest have been ended by their authors, this many are looked through, for so many of a page's claims.
const SEARCH_DEPTH: usize = 2000;
const MAX_SEARCHED: usize = 10;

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
    let uris: Vec<_> = claims.iter().take(MAX_CLAIMS).map(|claim| claim.uri.clone()).collect();
    let mut found = vec![Vec::new(); uris.len()];
    // Each stance is asked for apart, so that no number of endorsements hides a dispute.
    for stance in Stance::ALL {
        for (heads, more) in found.iter_mut().zip(of_stance(app, &uris, stance).await?) {
            heads.extend(more);
        }
    }
    let found: Vec<_> = found.into_iter().map(newest_of_each_person).collect();

    // One that there is no room for is shown without its words.
    let mut room = opinions::MAX_BYTES;
    let chosen = opinions::smallest(found.iter().flatten(), &mut room);
    let records = app.replica.opinion_records(chosen.into_iter().collect()).await?;
    let handles = handles_of(app, found.iter().flatten().map(|head| head.did.clone()).collect()).await;
    let remark = |claim: &ClaimReport, head: OpinionHead| {
        let record: Value = records.get(&head.id).and_then(|text| json::parse(text).ok()).unwrap_or_default();
        Remark {
            endorses: head.kind == Stance::Endorsement.as_str(),
            statement: clip(record["statement"].as_str().unwrap_or_default(), 500),
            outdated: record["object"].as_str().is_some_and(|object| object != account_uri(&claim.claim)),
            author: handles.get(&head.did).cloned().flatten().unwrap_or(head.did.clone()),
            did: head.did,
        }
    };
    let of_claim = |(claim, heads): (&ClaimReport, Vec<OpinionHead>)| {
        (claim.uri.clone(), heads.into_iter().map(|head| remark(claim, head)).collect())
    };
    Ok(claims.iter().zip(found).map(of_claim).collect())
}

/// For each claim, enough of the newest to fill its list with opinions that stand.
async fn of_stance(app: &App, uris: &[String], stance: Stance) -> Result<Vec<Vec<OpinionHead>>, ApiError> {
    let among = Among::OfType(stance.as_str().into());
    let usual = EACH_STANCE * SHOWN_EACH;
    let mut found = app.replica.opinions_about(uris, &among, i64::MAX, usual).await?;
    let is_short =
        |heads: &[OpinionHead]| heads.len() == usual && newest_of_each_person(heads.into()).len() < EACH_STANCE;
    for (heads, uri) in found.iter_mut().zip(uris).filter(|(heads, _)| is_short(heads)).take(MAX_SEARCHED) {
        *heads = app.replica.opinions_about(std::slice::from_ref(uri), &among, i64::MAX, SEARCH_DEPTH).await?.concat();
    }
    Ok(found)
}

fn newest_of_each_person(mut heads: Vec<OpinionHead>) -> Vec<OpinionHead> {
    heads.sort_by_key(|head| Reverse(head.id));
    let mut authors = HashSet::new();
    heads.retain(|head| opinions::ending(head).is_none() && authors.insert(head.did.clone()));
    let mut counts = HashMap::<String, usize>::new();
    heads.retain(|head| {
        let count = counts.entry(head.kind.clone()).or_default();
        *count += 1;
        *count <= EACH_STANCE
    });
    heads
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
