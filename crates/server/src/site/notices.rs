//! What an owner is told of a claim that is in trouble: what is wrong, what happens next, and what to do.

use selfsame_net::Did;
use selfsame_proofs::Recipe;
use selfsame_signer::internal::{Signature, State, WatchedProof};
use selfsame_store::{Millis, reason};

use super::{
    cards::Card,
    entries::Entry,
    render::{day, sentence},
};
use crate::App;

pub(super) struct Notice {
    pub headline: String,
    pub advice: String,
    pub sought: Option<Sought>,
    /// The account's new name, which one click links.
    pub new_name: Option<String>,
}

/// The proof that a check did not find.
pub(super) struct Sought {
    pub text: String,
    pub address: String,
    /// Where at that address it belongs.
    pub place: Option<String>,
    pub saw: Option<String>,
}

/// `name` is the owner's handle, or else their DID. `all` is every entry of theirs.
pub(super) fn about(app: &App, did: &Did, name: &str, entry: &Entry, all: &[Entry]) -> Option<Notice> {
    let proof = entry.card.proof.as_ref().filter(|_| !entry.card.is_retracted)?;
    let recipe = app.catalog().get(&proof.kind)?;
    let sought = || Some(Sought::new(recipe, proof, did, name));
    if let Some(renamed) = &proof.renamed {
        let is_new_name = |card: &Card| card.stands && card.kind == proof.kind && card.subject == renamed.subject;
        let is_linked = all.iter().any(|other| is_new_name(&other.card));
        let advice = match is_linked {
            true => "You have linked that name, so this claim can be deleted.",
            false => "Your proof was still there when we looked, so there is nothing to post.",
        };
        return Some(Notice {
            headline: format!("This account is now called {}.", renamed.subject),
            advice: advice.into(),
            sought: None,
            new_name: (!is_linked).then(|| renamed.subject.clone()),
        });
    }
    let notice = |headline: String, advice: String, sought| Some(Notice { headline, advice, sought, new_name: None });
    if let Some(revoked_at) = proof.revoked_at.filter(|_| !entry.card.stands) {
        let why = proof.revoked_for.as_deref().unwrap_or_default();
        return notice(
            format!("We revoked this claim on {}: {}.", day(revoked_at), why_revoked(why)),
            way_back(proof, why),
            sought().filter(|_| [reason::MISSING, reason::UNREADABLE].contains(&why)),
        );
    }
    let next = |deadline: &Millis| what_comes_next(proof, *deadline, app.store.now());
    match proof.life.state.in_repo() {
        State::Missing { since, deadline, .. } => {
            notice(format!("We have not found the proof since {}.", day(*since)), next(deadline), sought())
        }
        State::Stale { since, deadline } => {
            notice(format!("We have not been able to read the proof since {}.", day(*since)), next(deadline), sought())
        }
        State::Doubted { since, .. } => notice(
            format!("On {} the proof's address led to another name or another account.", day(*since)),
            "Lookups leave the claim out until we have looked again. If the account is yours, press Re-verify.".into(),
            None,
        ),
        State::Lapsed { since, why, .. } => notice(
            format!("Lookups have left this claim out since {}: {}.", day(*since), why_revoked(why.reason())),
            "Put the proof back, and it is listed again at our next check.".into(),
            sought(),
        ),
        _ => None,
    }
}

/// Words that follow a colon.
pub(super) fn why_revoked(why: &str) -> &'static str {
    match why {
        reason::MISSING => "its proof stayed missing",
        reason::UNREADABLE => "its proof could not be read for too long",
        reason::KEY_REVOKED => "the key that it names has been revoked",
        reason::MOVED => "its proof's address led to another name or another account",
        reason::RETRACTED => "its owner retracted it",
        reason::OPERATOR => "this site's operator withdrew it",
        reason::KEY_WITHDRAWN => "the key that signed it was withdrawn",
        reason::DISPLACED => "it made room for a newer claim",
        _ => "it no longer held",
    }
}

fn what_comes_next(proof: &WatchedProof, deadline: Millis, now: Millis) -> String {
    let fate = match proof.life.signature {
        Signature::Stands => "the claim will be revoked",
        _ => "lookups will leave the claim out",
    };
    match deadline > now {
        true => format!("Unless it is back, {fate} on {}.", day(deadline)),
        false => format!("Unless it is back, {fate} as soon as we are sure that it has gone."),
    }
}

fn way_back(proof: &WatchedProof, why: &str) -> String {
    if let (Signature::Suspended, State::Lapsed { deadline, .. }) =
        (proof.life.signature, proof.life.state.underlying())
    {
        return format!(
            "Put the proof back by {}, and the claim is restored at our next check. Re-verify does that at once.",
            day(*deadline)
        );
    }
    match why {
        reason::MISSING | reason::UNREADABLE => "To get it back, post the proof again and press Re-verify.".into(),
        reason::KEY_REVOKED => "A revoked key cannot be linked again. Link your new key instead.".into(),
        reason::MOVED => "If the account is still yours, post a proof there and link it again.".into(),
        reason::OPERATOR => "Ask the operator why, before you link the account again.".into(),
        _ => "To get it back, press Re-verify.".into(),
    }
}

impl Sought {
    fn new(recipe: &Recipe, proof: &WatchedProof, did: &Did, name: &str) -> Self {
        Self {
            text: recipe.proof_text(did, name.parse().ok().as_ref()),
            address: proof.claim_uri.clone(),
            place: recipe.instructions.proof_location.clone(),
            saw: proof.miss_reason.as_deref().filter(|saw| !saw.is_empty()).map(sentence),
        }
    }
}
