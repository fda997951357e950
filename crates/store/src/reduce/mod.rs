//! The rules of the index. What is held of one account, and what has happened to it, give what is to be held.
//!
//! There is no SQL here, and no clock. Nothing else decides revisions, tombstones, an account's status, when an old
//! verdict stands, what there is room for, or what is listed.

mod account;
mod claims;
mod listing;
mod needs;
mod opinions;
mod reads;
mod state;
#[cfg(test)]
mod tests;

pub(crate) use needs::{Needs, Rows};
pub(crate) use state::{Context, Holdings, Reduction};

use crate::model::{
    event::{Event, RepoEvent},
    head::Head,
};
use state::Reducer;

/// `before` must hold all that [`Needs`] asks for these events.
pub(crate) fn reduce<'a>(before: &Holdings, events: &[Event<'a>], context: &Context, head: &mut Head) -> Reduction<'a> {
    let mut reducer = Reducer::new(before, context, head);
    if before.is_new {
        reducer.apply_blocks();
    }
    for event in events {
        reducer.apply(*event);
    }
    reducer.relist(before);
    reducer.show_newest_opinions();
    reducer.finish(before)
}

impl<'a> Reducer<'a, '_> {
    fn apply(&mut self, event: Event<'a>) {
        match event {
            Event::Stream(event) => self.apply_from_stream(event),
            Event::Met | Event::Rescheduled => {}
            Event::RelayListed { only_new } => self.relay_listed(only_new),
            Event::Read(read, outcome) => self.finish_read(read, outcome),
            Event::Rejudged { rkey, digest, assessment } => self.rejudge(rkey, digest, assessment),
            Event::Checked(proof, state) => self.held.findings.note(&proof, state),
            Event::Located(hosts) => self.locate(hosts),
            Event::BlocksChanged => self.apply_blocks(),
        }
    }

    fn apply_from_stream(&mut self, event: &'a RepoEvent) {
        match event {
            RepoEvent::Claim { rkey, rev, record } => self.claim_event(rkey, rev, record.as_deref()),
            RepoEvent::Opinion { rkey, rev, opinion, is_signer } => {
                self.held.account.is_signer = *is_signer;
                self.opinion_event(rkey, rev, opinion.as_ref());
            }
            RepoEvent::Account { status, at } => self.account_event(status, *at),
            RepoEvent::Identity => self.identity_event(),
            RepoEvent::Sync | RepoEvent::Unproven => self.read_now(),
            RepoEvent::Skipped => self.read_soon(),
        }
        if self.held.account.hosts.is_none() {
            self.want_location();
        }
    }
}
