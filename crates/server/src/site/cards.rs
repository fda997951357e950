//! Claims and profiles as the pages show them.

use selfsame_claims::{ClaimReport, Step, Verdict};
use selfsame_net::Did;
use selfsame_owner::PROFILE_COLLECTION;
use selfsame_signer::internal::{End, Lapse, State, WatchedProof};
use selfsame_store::{Candidate, ProofKey, ProofState, Standing};

use super::render::day;
use crate::{App, error::ApiError};

/// One claim, in words.
#[derive(Clone)]
pub(super) struct Card {
    pub uri: String,
    pub rkey: String,
    pub kind: String,
    pub service: String,
    pub subject: String,
    pub member: Option<String>,
    /// Whether it may be shown as verified. Only then is anything in it made a link.
    pub stands: bool,
    pub state: &'static str,
    pub reason: &'static str,
    pub link: Option<String>,
    pub proof_link: Option<String>,
    pub label: String,
    /// Whether the address of its proof is signed, or has been borne out by our own check.
    pub uri_believed: bool,
    /// Another name for the account, which our own check confirmed.
    pub alias: Option<String>,
    pub last_check: String,
    /// What our own checks know of its proof.
    pub proof: Option<WatchedProof>,
    pub is_retracted: bool,
    pub steps: Vec<Step>,
}

/// What somebody says of themselves.
#[derive(Default)]
pub(super) struct About {
    pub name: String,
    pub bio: String,
    pub cid: String,
}

impl About {
    pub(super) async fn read(app: &App, did: &Did) -> Result<Self, ApiError> {
        let Some(record) = app.net.get_record(did, PROFILE_COLLECTION, "self").await? else {
            return Ok(Self::default());
        };
        let field = |name: &str, most| clip(record.value[name].as_str().unwrap_or_default(), most);
        Ok(Self {
            name: field("displayName", 1280),
            bio: field("bio", 10_240),
            cid: record.cid.clone().unwrap_or_default(),
        })
    }
}

/// Holds each verdict against what our own checks have found, as the lookups do.
pub(super) async fn cards(app: &App, did: &Did, claims: &[ClaimReport]) -> Result<Vec<Card>, ApiError> {
    let ids = claims.iter().map(|claim| proof_key(did, claim).id()).collect();
    let proofs = WatchedProof::by_ids(&app.replica, ids).await?;
    let findings = app.replica.findings(did).await?;
    let blocks = app.replica.blocks().await?;
    let describe = |(claim, proof): (&ClaimReport, Option<WatchedProof>)| {
        let signer = claim.signer.as_ref().map_or("", Did::as_str);
        let signed_uri = if claim.uri_signed { claim.claim_uri.as_str() } else { "" };
        let candidate = Candidate {
            proof: proof_key(did, claim),
            uri_signed: claim.uri_signed,
            needs_check: app.own_checks.is_needed(signer, &claim.kind, &claim.identity.subject, signed_uri),
            last_check: proof.as_ref().map(|proof| &proof.last_check),
        };
        let standing = candidate.standing(&findings, &blocks);
        card(app, claim, proof, standing)
    };
    Ok(claims.iter().zip(proofs).map(describe).collect())
}

fn proof_key<'a>(did: &'a Did, claim: &'a ClaimReport) -> ProofKey<'a> {
    ProofKey { did: did.as_str(), kind: &claim.kind, subject: &claim.identity.subject, claim_uri: &claim.claim_uri }
}

fn card(app: &App, claim: &ClaimReport, proof: Option<WatchedProof>, standing: Standing) -> Card {
    let (catalog, subject) = (app.catalog(), &claim.identity.subject);
    let check = proof.as_ref().map(|proof| &proof.last_check);
    let alias = check.and_then(|check| check.alias.clone());
    let link_read = check.and_then(|check| check.profile_url.as_deref());
    let is_borne_out = check.is_some_and(|check| check.is_borne_out());
    let signed_uri = if claim.uri_signed || is_borne_out { claim.claim_uri.as_str() } else { "" };
    let life = proof.as_ref().map(|proof| proof.life.state.in_repo());
    let owner_withdrew = claim.claim["status"] == "retracted";
    let is_renamed = proof.as_ref().is_some_and(|proof| proof.renamed.is_some());
    let (state, reason) = match claim.verdict {
        Verdict::Verified if standing == Standing::Blocked => {
            ("Blocked", "It is signed, but this site's operator has blocked its domain.")
        }
        Verdict::Verified | Verdict::Revoked if is_renamed && !owner_withdrew => {
            ("Renamed", "The account has another name now, so this claim no longer counts.")
        }
        Verdict::Verified if proof.as_ref().is_some_and(WatchedProof::is_in_doubt) => {
            ("In doubt", "It is signed, but a check found its proof on another account. We will look again.")
        }
        Verdict::Verified if standing == Standing::Lapsed => ("Lapsed", why_lapsed(life)),
        Verdict::Verified if standing == Standing::NotTheirs => {
            ("Not theirs", "It is signed, but its proof turned out to belong to another account.")
        }
        Verdict::Verified if standing == Standing::Unconfirmed => (
            "Unconfirmed",
            "It is signed, but a claim like this counts only once we have seen its proof for ourselves.",
        ),
        Verdict::Verified => ("Verified", ""),
        Verdict::Revoked if !owner_withdrew => {
            ("Revoked", "The signer has withdrawn its signature, usually because the proof was removed.")
        }
        Verdict::Retracted | Verdict::Revoked => ("Retracted", "The owner has taken this claim back."),
        Verdict::Failed => ("Failed", "The proof was not there when the signer last looked."),
        Verdict::Invalid if claim.steps.len() == 1 => ("Invalid", "The record is not a well-formed claim."),
        Verdict::Invalid => {
            ("Invalid", "Its signature does not hold. The record may have been changed after it was signed.")
        }
        Verdict::Untrusted => ("Untrusted", "No signer that this site trusts has vouched for it."),
        Verdict::Unknown => {
            ("Could not check", "The signer's key cannot be fetched just now. That says nothing against the claim.")
        }
    };
    let (stands, recipe) = (reason.is_empty(), catalog.get(&claim.kind));
    let lacks_host = recipe.is_some_and(|recipe| recipe.subject.hosted) && !subject.contains('@');
    Card {
        uri: claim.uri.clone(),
        rkey: claim.rkey.clone(),
        kind: claim.kind.clone(),
        service: recipe.map_or(clip(&claim.kind, 40), |recipe| recipe.display_name.clone()),
        subject: match subject.trim() {
            "" => "(no name)".into(),
            _ if lacks_host => clip(&catalog.filing_key(&claim.kind, subject, signed_uri), 320),
            subject => clip(subject, if stands { 320 } else { 80 }),
        },
        member: claim.identity.account.as_deref().filter(|_| stands).map(|name| clip(name, 320)),
        stands,
        state,
        reason,
        link: catalog.link_to_show(&claim.kind, subject, signed_uri, link_read).filter(|_| stands),
        proof_link: Some(signed_uri.to_owned()).filter(|uri| stands && uri.starts_with("https://")),
        label: clip(claim.claim["comment"].as_str().unwrap_or_default(), 256),
        alias,
        uri_believed: !signed_uri.is_empty(),
        last_check: last_check(proof.as_ref()),
        proof,
        is_retracted: owner_withdrew || claim.verdict == Verdict::Retracted,
        steps: claim.steps.clone(),
    }
}

fn why_lapsed(state: Option<&State>) -> &'static str {
    match state {
        Some(State::Ended { why: End::KeyRevoked }) => "It is signed, but the key has been revoked.",
        Some(State::Lapsed { why: Lapse::Unreadable, .. } | State::Ended { why: End::Lapsed(Lapse::Unreadable) }) => {
            "It is signed, but we have not been able to read its proof for a long time."
        }
        _ => "It is signed, but its proof has stayed missing.",
    }
}

fn last_check(proof: Option<&WatchedProof>) -> String {
    if let Some(State::Stale { since, .. }) = proof.map(|proof| proof.life.state.in_repo()) {
        return format!("We have not been able to read the proof since {}.", day(*since));
    }
    match proof.and_then(|proof| Some((proof.last_check.state, day(proof.last_check.at?)))) {
        Some((ProofState::Confirmed, day)) => format!("We last saw the proof on {day}."),
        Some((ProofState::Missing, day)) => format!("The proof was missing when we looked on {day}."),
        Some((_, day)) => format!("We last looked on {day}."),
        None => "We have not looked at the proof ourselves.".into(),
    }
}

pub(super) fn clip(text: &str, most: usize) -> String {
    text.chars().take(most).collect()
}
