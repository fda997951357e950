//! Whose proofs are where, and what becomes of them.

use super::hosts::Answer;

/// A tenth of the proofs belong to hostile accounts, each of which has as many as it may.
pub(super) const HOSTILE_PART: usize = 10;
pub(super) const REMOVED_ON_DAY: i64 = 1;
pub(super) const BACK_ON_DAY: i64 = 5;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(super) enum Fate {
    Stays,
    Goes,
    Returns,
    /// Every other day its host gives this wrong answer, for nine minutes from when it is first asked.
    Glitches(Answer),
    /// It cannot be read any more.
    Hides,
    /// Its claim is deleted.
    Leaves,
    Hostile(Answer),
}

pub(super) struct Person {
    pub did: String,
    pub kind: &'static str,
    pub subject: String,
    pub claim_uri: String,
    /// Whether another signer signed it, so that we only audit it.
    pub is_foreign: bool,
    pub fate: Fate,
}

impl Person {
    pub(super) fn answer_on(&self, day: i64) -> Answer {
        match self.fate {
            _ if day < REMOVED_ON_DAY => Answer::Proof,
            Fate::Goes => Answer::Gone,
            Fate::Returns if day < BACK_ON_DAY => Answer::Gone,
            Fate::Hides => Answer::Failure,
            Fate::Stays | Fate::Returns | Fate::Glitches(_) | Fate::Leaves => Answer::Proof,
            // Coming back now and then resets the waits that failures earn.
            Fate::Hostile(_) if day % 5 == 0 => Answer::Proof,
            Fate::Hostile(answer) => answer,
        }
    }

    /// The last days have none, so that every proof has settled by the end.
    pub(super) fn glitch_on(&self, day: i64) -> Option<Answer> {
        match self.fate {
            Fate::Glitches(answer) if day % 2 == 1 && day <= BACK_ON_DAY => Some(answer),
            _ => None,
        }
    }
}

pub(super) fn gist(n: usize) -> String {
    format!("https://gist.github.com/u{n}/f{n:09}")
}

/// The proof numbered `n` at this place, which is a type or else a fediverse server.
fn proof_at(place: &str, n: usize) -> (&'static str, String, String) {
    let name = format!("u{n}");
    match place {
        "github" => ("github", name, gist(n)),
        "dns" => ("dns", format!("{name}.example"), format!("dns:{name}.example")),
        "website" => ("website", format!("{name}.example"), format!("https://{name}.example")),
        "twitter" => ("twitter", name.clone(), format!("https://x.com/{name}/status/{n}")),
        "hackernews" => ("hackernews", name.clone(), format!("https://news.ycombinator.com/user?id={name}")),
        server => ("activitypub", format!("{name}@{server}"), format!("https://{server}/@{name}")),
    }
}

/// Accounts have two proofs each. Other signers signed a fifth of them. Of those that are removed, every other one
/// comes back.
pub(super) fn honest(n: usize, removed_one_in: usize, random: &mut fastrand::Rng) -> Person {
    let place = match random.u32(..100) {
        0..35 => "github".into(),
        35..60 => "dns".into(),
        60..68 => "website".into(),
        68..74 => "twitter".into(),
        74..78 => "hackernews".into(),
        78..87 => "big-fedi.example".into(),
        87..94 => format!("social.mid-fedi{}.example", random.u32(..20)),
        _ => format!("small-fedi{}.example", random.u32(..2000)),
    };
    let (kind, subject, claim_uri) = proof_at(&place, n);
    let is_foreign = random.u32(..5) == 0;
    let fate = match n % (2 * removed_one_in) {
        0 => Fate::Goes,
        place if place == removed_one_in => Fate::Returns,
        2 if kind == "github" => Fate::Glitches(Answer::AnotherOwner),
        2 => Fate::Glitches(Answer::Gone),
        4 if n.is_multiple_of(3) => Fate::Hides,
        4 if !is_foreign => Fate::Leaves,
        _ => Fate::Stays,
    };
    Person { did: format!("did:plc:honest{}", n / 2), kind, subject, claim_uri, is_foreign, fate }
}

/// The proof numbered `n`, which is one of this hostile account's.
pub(super) fn hostile(n: usize, account: usize) -> Person {
    let subdomain = format!("u{n}.hostile{account}.example");
    let ((kind, subject, claim_uri), answer) = match account % 5 {
        0 => (("dns", subdomain.clone(), format!("dns:{subdomain}")), Answer::Failure),
        1 => (proof_at("github", n), Answer::Gone),
        2 => (proof_at(&format!("hostile-fedi{account}.example"), n), Answer::Throttle),
        3 => (proof_at("big-fedi.example", n), Answer::Gone),
        // A server of its own, under a domain that honest people use.
        _ => (proof_at(&format!("hostile.mid-fedi{}.example", account % 20), n), Answer::Throttle),
    };
    Person {
        did: format!("did:plc:hostile{account}"),
        kind,
        subject,
        claim_uri,
        is_foreign: false,
        fate: Fate::Hostile(answer),
    }
}
