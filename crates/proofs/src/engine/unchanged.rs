//! Asking whether a proof has changed, in place of reading it again.
//!
//! "Not modified" stands for "confirmed as before" only if one reply was all that the earlier check went by. A
//! validator holds that reply's `ETag`, after a hash of the recipe that read it.

use selfsame_net::{Error, Request, Response};

use super::Run;
use crate::recipe::{Action, Step};

const MAX_ETAG: usize = 200;

/// What a run's result rests on so far.
#[derive(Default, PartialEq, Eq)]
pub(super) enum Grounds {
    #[default]
    Nothing,
    /// One reply, with this `ETag`.
    OneReply(String),
    /// The word that the one reply is as it was.
    Unchanged,
    /// More than that, or something with no `ETag`.
    Other,
}

impl Run<'_> {
    /// The `ETag` to ask about in this step's request, if any.
    fn earlier_etag(&self, step: &Step) -> Option<&str> {
        let (recipe, etag) = self.check.validator?.split_once(' ')?;
        (self.is_first_get(step) && recipe == self.recipe.fingerprint()).then_some(etag)
    }

    fn is_first_get(&self, step: &Step) -> bool {
        self.grounds == Grounds::Nothing && self.requests == 1 && step.action == Action::HttpGet
    }

    pub(super) fn ask_if_changed(&self, step: &Step, request: Request) -> Result<Request, Error> {
        match self.earlier_etag(step) {
            Some(etag) => request.header("if-none-match", etag),
            None => Ok(request),
        }
    }

    /// Notes the reply to a request for `url`.
    pub(super) fn note_reply(&mut self, step: &Step, url: &url::Url, response: &Response) {
        let etag = response.header("etag").filter(|etag| etag.len() <= MAX_ETAG);
        self.grounds = match (response.status.as_u16(), etag) {
            _ if response.url != *url || response.is_cut => Grounds::Other,
            (304, _) if self.earlier_etag(step).is_some() => Grounds::Unchanged,
            (200, Some(etag)) if self.is_first_get(step) => Grounds::OneReply(etag.into()),
            _ => Grounds::Other,
        };
    }

    /// Notes a step that goes by more than the replies.
    pub(super) fn note_other_source(&mut self) {
        if self.grounds != Grounds::Unchanged {
            self.grounds = Grounds::Other;
        }
    }

    /// For a run that has confirmed its proof.
    pub(super) fn validator(&self) -> Option<String> {
        let Grounds::OneReply(etag) = &self.grounds else { return None };
        let can_lapse = self.text("expiresAt").is_some() || self.recipe.needs_handle();
        (self.requests == 1 && !can_lapse).then(|| format!("{} {etag}", self.recipe.fingerprint()))
    }
}
