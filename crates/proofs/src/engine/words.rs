//! Putting a failure into words.

use super::{Failure, Retry, Run};
use crate::{
    Advice, Outcome,
    advice::{sentence, split_cure, status_in, without_status},
    report::Reach,
};

/// How many of the places that were read are named.
const PLACES_NAMED: usize = 3;

impl Run<'_> {
    /// For the person who gave `link`, who need not know which API we read it through.
    pub(super) fn advice(&self, failure: &Failure, link: &str) -> Advice {
        let reason = self.reason(failure);
        let (own_cause, own_cure) = split_cure(&reason);
        let plain = failure.plain.map_or_else(|| without_status(own_cause), Into::into);
        let link = self.presentable(link.trim_start_matches("dns:").trim_start_matches("acct:"));
        let cause = match failure.outcome {
            Outcome::Missing => format!("We looked at {link}: {plain}."),
            Outcome::Unreachable => format!("We could not read {link}: {plain}. That says nothing about your proof."),
            _ => sentence(&plain),
        };
        let left_out = match (failure.plain, status_in(&reason)) {
            (Some(_), _) => format!("{}: {reason}", status(failure)),
            (None, Some(named)) => format!(" (status {named})"),
            (None, None) => status(failure),
        };
        Advice {
            cure: own_cure.map(sentence).or_else(|| self.usual_cure(failure)),
            cause,
            proof: (failure.outcome == Outcome::Missing).then(|| self.proof()),
            detail: self.places(failure).map(|places| format!("looked at {places}{left_out}")),
        }
    }

    fn usual_cure(&self, failure: &Failure) -> Option<String> {
        Some(match (failure.outcome, failure.retry) {
            (Outcome::Missing, _) if failure.reach == Reach::Place => match &self.recipe.instructions.proof_location {
                Some(location) => format!("Post the proof {location}. Then try again."),
                None => "Post the proof, then try again.".into(),
            },
            (Outcome::Missing, _) => "Check that the link is right, and leads to a public proof of your own.".into(),
            (Outcome::Unreachable, Retry::Soon) => "Try again in a few minutes.".into(),
            (Outcome::Unreachable, Retry::After(wait)) => format!("Try again in {} s.", wait.as_secs()),
            (Outcome::Unreachable, Retry::No) if matches!(status_in(&failure.reason), Some("401" | "403")) => {
                "Check that anybody can read the proof without signing in.".into()
            }
            (Outcome::Unreachable, Retry::No) => {
                "If you cannot mend this yourself, tell this server's operator.".into()
            }
            _ => return None,
        })
    }

    /// All of it in one line, for logs and for programs.
    pub(super) fn hint(&self, failure: &Failure) -> String {
        let reason = self.reason(failure);
        let Some(place) = self.places(failure) else { return format!("{reason}.") };
        match failure.outcome {
            Outcome::Missing => {
                let location = self.recipe.instructions.proof_location.as_deref().unwrap_or("there");
                let (status, proof) = (status(failure), self.proof().replace('\n', " "));
                format!("We looked at {place}{status}: {reason}. Post this ({location}), then try again: {proof}")
            }
            Outcome::Unreachable => {
                let advice = match failure.retry {
                    Retry::Soon => "; try again in a few minutes".into(),
                    Retry::After(wait) => format!("; try again in {} s", wait.as_secs()),
                    Retry::No => String::new(),
                };
                format!("We could not read {place}: {reason}. That says nothing about your proof{advice}.")
            }
            _ => format!("{reason}."),
        }
    }

    fn reason(&self, failure: &Failure) -> String {
        self.presentable(failure.reason.trim_end_matches('.'))
    }

    fn proof(&self) -> String {
        self.recipe.proof_text(self.check.did, self.text("handle").and_then(|name| name.parse().ok()).as_ref())
    }

    /// The last places that were read before the failure, if any were.
    fn places(&self, failure: &Failure) -> Option<String> {
        let count = failure.at.as_ref().map_or(self.looked_at.len(), |at| at.places);
        let recent = &self.looked_at[count.saturating_sub(PLACES_NAMED)..count];
        (!recent.is_empty()).then(|| self.presentable(&recent.join(", then ")))
    }
}

fn status(failure: &Failure) -> String {
    let status = failure.at.as_ref().and_then(|at| at.status.as_ref());
    status.map_or(String::new(), |status| format!(" (status {status})"))
}
