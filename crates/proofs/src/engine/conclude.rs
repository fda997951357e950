//! Turning the end of a run into a report.

use chrono::DateTime;
use selfsame_claims::Step as Trace;
use selfsame_net::syntax::{format_datetime, printable};

use super::{Failure, Grounds, Run};
use crate::{Confirmed, Identity, Outcome, Purpose, Report, input::Spelling, recipe::Match, report::Reach};

impl Run<'_> {
    pub(super) fn conclude(mut self, found: &Match, result: Result<(), Failure>) -> Report {
        let seen = self.identity();
        let mut report = Report::failure(Outcome::Confirmed, Some(&self.recipe.kind), &found.uri, String::new());
        if self.grounds == Grounds::Unchanged {
            return Report {
                hint: None,
                is_unchanged: true,
                validator: self.check.validator.map(Into::into),
                ..report
            };
        }
        match result.and_then(|()| self.confirm(found, seen.clone())) {
            Ok(confirmed) => {
                self.note(Trace::passed("identify", format!("the account is {}", confirmed.identity.subject)));
                let end = self.text("expiresAt").and_then(|time| DateTime::parse_from_rfc3339(&time).ok());
                report.expires_at = end.map(|end| format_datetime(end.to_utc()));
                report.expiry_warning().into_iter().for_each(|warning| self.note(Trace::passed("expiry", warning)));
                report.reach = Reach::Place;
                report.validator = self.validator();
                report.claim_uri.clone_from(&confirmed.claim_uri);
                report.identity = Some(confirmed.identity.clone());
                (report.hint, report.confirmed) = (None, Some(confirmed).filter(|_| self.check.token.is_none()));
            }
            Err(failure) => {
                let step = match failure.outcome {
                    Outcome::Missing => "find-proof",
                    Outcome::Unsupported => "read-address",
                    _ => "read-reply",
                };
                self.note(Trace::failed(step, &failure.reason));
                report.hint = Some(self.hint(&failure));
                report.advice = Some(self.advice(&failure, &found.uri).into());
                (report.outcome, report.retry_after) = (failure.outcome, failure.retry_after());
                let is_service = seen.is_some() || self.text("recognised").is_some();
                report.reach =
                    if is_service { failure.reach.max(Reach::Service) } else { failure.reach.min(Reach::Host) };
            }
        }
        Report {
            seen_at: self.text("claimUri"),
            alias: self.text("alias"),
            unresolved: self.unresolved,
            revoked_keys: self.revoked_keys,
            steps: self.trace,
            seen,
            ..report
        }
    }

    fn confirm(&self, found: &Match, identity: Option<Identity>) -> Result<Confirmed, Failure> {
        if !self.proved {
            return Err(Failure::lasting("the recipe ended without looking for the DID"));
        }
        let identity =
            identity.ok_or_else(|| Failure::unreachable("the reply does not name a real account as its author"))?;
        let mut claim_uri = self.text("claimUri").unwrap_or_else(|| found.uri.clone());
        // Re-checks start from the signed address, so it has to lead back to this recipe.
        let again = Spelling::all(&claim_uri).first().and_then(|spelling| self.recipe.recognise(spelling));
        if again.is_none_or(|again| claim_uri.contains('?') && !again.uri.contains('?')) {
            if self.check.purpose == Purpose::Link {
                return Err(Failure::lasting("the reply gives the proof an address that we could not check again"));
            }
            claim_uri.clone_from(&found.uri);
        }
        Ok(Confirmed { did: self.check.did.clone(), kind: self.recipe.kind.clone(), claim_uri, identity })
    }

    pub(super) fn identity(&self) -> Option<Identity> {
        let field = |name: &str, limit: usize| {
            let value = self.list(name).first().filter(|value| value.is_string() || value.is_number())?;
            Some(super::text_of(value).trim().to_owned()).filter(|text| (1..=limit).contains(&text.len()))
        };
        let is_name = |text: &String| *text == printable(text) && !text.contains(char::is_whitespace);
        let link = |name: &str| {
            let url = url::Url::parse(&field(name, 1024)?).ok()?;
            (url.scheme() == "https").then(|| url.into())
        };
        let subject = field("subject", 320).filter(is_name)?;
        if let Some(pattern) = &self.recipe.subject.pattern {
            pattern.values(&subject)?;
        }
        Some(Identity {
            account: field("account", 320).filter(is_name),
            account_id: field("accountId", 512).filter(is_name),
            display_name: field("displayName", 256).map(|name| printable(&name)),
            avatar_url: link("avatarUrl"),
            profile_url: if self.recipe.addresses_vary {
                link("profileUrl")
            } else {
                self.recipe.profile_url(&subject)
            },
            subject,
        })
    }
}
