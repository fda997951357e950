//! What an owner is told of a claim that is in trouble: what is wrong, what happens next, and what to do.

use selfsame_net::Did;
use selfsame_proofs::Recipe;
use selfsame_signer::SECOND_CHANCE;
use selfsame_store::{Millis, Proof, ProofState, reason};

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
    if let Some(revoked_at) = proof.revoked_at.filter(|_| !entry.card.stands) {
        let why = proof.revoked_for.as_deref().unwrap_or_default();
        return Some(Notice {
            headline: format!("We revoked this claim on {}: {}.", day(revoked_at), why_revoked(why)),
            advice: way_back(proof, why, revoked_at),
            sought: if why == reason::MISSING { sought() } else { None },
            new_name: None,
        });
    }
    let since = proof.first_miss_at.filter(|_| proof.state == ProofState::Missing)?;
    Some(Notice {
        headline: format!("We have not found the proof since {}.", day(since)),
        advice: what_comes_next(proof, app.store.now()),
        sought: sought(),
        new_name: None,
    })
}

/// Words that follow a colon.
pub(super) fn why_revoked(why: &str) -> &'static str {
    match why {
        reason::MISSING => "its proof stayed missing",
        reason::MOVED => "its proof's address led to another name or another account",
        reason::RETRACTED => "its owner retracted it",
        reason::OPERATOR => "this site's operator withdrew it",
        reason::KEY_WITHDRAWN => "the key that signed it was withdrawn",
        reason::DISPLACED => "it made room for a newer claim",
        _ => "it no longer held",
    }
}

fn what_comes_next(proof: &Proof, now: Millis) -> String {
    match proof.deadline {
        _ if !proof.ours => {
            "Lookups show it as missing. Put the proof back, and we will see it at our next check.".into()
        }
        Some(deadline) if deadline > now => {
            format!("Unless it is back, the claim will be revoked on {}.", day(deadline))
        }
        _ => "Unless it is back, the claim will be revoked as soon as we are sure that it has gone.".into(),
    }
}

fn way_back(proof: &Proof, why: &str, revoked_at: Millis) -> String {
    match why {
        _ if proof.is_restorable => format!(
            "Put the proof back by {}, and the claim is restored at our next check. Re-verify does that at once.",
            day(revoked_at + SECOND_CHANCE)
        ),
        reason::MISSING => "To get it back, post the proof again and press Re-verify.".into(),
        reason::MOVED => "If the account is still yours, post a proof there and link it again.".into(),
        reason::OPERATOR => "Ask the operator why, before you link the account again.".into(),
        _ => "To get it back, press Re-verify.".into(),
    }
}

impl Sought {
    fn new(recipe: &Recipe, proof: &Proof, did: &Did, name: &str) -> Self {
        Self {
            text: recipe.proof_text(did, name.parse().ok().as_ref()),
            address: proof.claim_uri.clone(),
            place: recipe.instructions.proof_location.clone(),
            saw: proof.miss_reason.as_deref().filter(|saw| !saw.is_empty()).map(sentence),
        }
    }
}
