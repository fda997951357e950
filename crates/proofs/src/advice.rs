//! A failed check as it is told to the person who pasted the link: the cure first, and the technical part apart.

use std::sync::LazyLock;

use regex::Regex;
use selfsame_claims::Step;
use serde::{Deserialize, Serialize};

use crate::{Report, proof_text::pattern};

/// A recipe writes its cure after the cause, as an order: `that is a repost; post the proof yourself`.
static CAUSE_THEN_CURE: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?isx) ^(.+?) [.;]\ ( (?:if\ [^,]+,\ )?
          (?:add|check|confirm|give|link|make|name|open|paste|post|publish|put|reach|repair|turn|use) \ .+ )$",
    )
});
static STATUS_THEN_MEANING: LazyLock<Regex> = LazyLock::new(|| pattern(r"^it answered [0-9]{3}, so "));
static REDIRECT_STATUS: LazyLock<Regex> = LazyLock::new(|| pattern(r"\banswered 3[0-9]{2}, a redirect"));
static STATUS: LazyLock<Regex> = LazyLock::new(|| pattern(r"\banswered ([0-9]{3})\b"));

/// What to tell the person whose check failed.
#[doc(hidden)]
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Advice {
    /// What to do about it.
    pub cure: Option<String>,
    /// What is wrong, said of the link that was given.
    pub cause: String,
    /// The text to post, if it was not found.
    pub proof: Option<String>,
    /// The addresses that were read, and how the last one answered.
    pub detail: Option<String>,
}

#[doc(hidden)]
impl Report {
    /// What to do and what is wrong, in that order.
    pub fn told(&self) -> Option<String> {
        match self.advice.as_deref() {
            Some(Advice { cure: Some(cure), cause, .. }) => Some(format!("{cure} {cause}")),
            Some(Advice { cause, .. }) => Some(cause.clone()),
            None => self.hint.clone(),
        }
    }

    /// The steps, to be shown beside [`Report::told`] without saying the failure a second time.
    pub fn details(&self) -> Vec<Step> {
        let mut steps = self.steps.clone();
        if let Some(advice) = &self.advice
            && let Some(last) = steps.pop_if(|last| !last.success)
        {
            steps.extend(advice.detail.as_ref().map(|detail| Step::failed(&last.step, detail)));
        }
        steps
    }
}

/// The cause in a reason, and the cure if it ends in one.
pub(crate) fn split_cure(reason: &str) -> (&str, Option<&str>) {
    match CAUSE_THEN_CURE.captures(reason).map(|found| found.extract()) {
        Some((_, [cause, cure])) => (cause, Some(cure)),
        None => (reason, None),
    }
}

/// The HTTP status that a reason names.
pub(crate) fn status_in(reason: &str) -> Option<&str> {
    Some(STATUS.captures(reason)?.get(1)?.as_str())
}

/// A cause with its HTTP status put in words.
pub(crate) fn without_status(cause: &str) -> String {
    let cause = STATUS_THEN_MEANING.replace(cause, "");
    let cause = REDIRECT_STATUS.replace(&cause, "sent a redirect");
    STATUS.replace_all(&cause, "gave an error").into()
}

/// A capital and a full stop. A name or an address at the start keeps its case.
#[doc(hidden)]
pub fn sentence(words: &str) -> String {
    let is_word = words.split(' ').next().is_some_and(|first| first.chars().all(|c| c.is_ascii_lowercase()));
    let (first, rest) = words.split_at_checked(usize::from(is_word)).unwrap_or(("", words));
    format!("{}{rest}{}", first.to_uppercase(), if words.ends_with(['.', '?']) { "" } else { "." })
}

#[test]
fn a_reason_gives_up_its_cure_and_its_status() {
    for (reason, cause, cure) in [
        ("that is a repost; post the proof yourself", "that is a repost", Some("post the proof yourself")),
        ("That is a profile. Make a post. Paste it", "That is a profile", Some("Make a post. Paste it")),
        ("no such account; names are case-sensitive", "no such account; names are case-sensitive", None),
        ("it answered 404, so it is gone", "it is gone", None),
        ("it answered 302, a redirect to /login", "it sent a redirect to /login", None),
        ("its host-meta answered 500", "its host-meta gave an error", None),
    ] {
        let (found_cause, found_cure) = split_cure(reason);
        assert_eq!((without_status(found_cause).as_str(), found_cure), (cause, cure));
    }
}

#[test]
fn a_sentence_ends_once() {
    assert_eq!(
        ["it is gone", "x.com is down.", "Did you mean x?"].map(sentence),
        ["It is gone.", "x.com is down.", "Did you mean x?"]
    );
}
