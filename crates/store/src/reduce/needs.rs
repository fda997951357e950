//! What has to be loaded before an account's events can be reduced.

use std::collections::BTreeSet;

use super::account::has_few_claims;
use crate::model::{
    account::{Account, Status},
    claim::Assessment,
    event::{Event, ReadOutcome, RepoEvent},
};

/// Some of an account's rows in one table.
#[derive(Default)]
pub(crate) struct Rows<'a> {
    /// Every row from this record key on.
    pub from: Option<&'a str>,
    pub at: BTreeSet<&'a str>,
}

#[derive(Default)]
pub(crate) struct Needs<'a> {
    pub claims: Rows<'a>,
    pub opinions: Rows<'a>,
    /// The verdicts that are coming in. Their proofs are needed, with those of the claims that are loaded.
    pub assessments: Vec<&'a Assessment>,
}

impl<'a> Rows<'a> {
    pub(crate) fn is_empty(&self) -> bool {
        self.from.is_none() && self.at.is_empty()
    }

    fn add_all(&mut self) {
        self.from = Some("");
    }

    fn add_from(&mut self, rkey: &'a str) {
        self.from = Some(self.from.map_or(rkey, |from| from.min(rkey)));
    }
}

impl<'a> Needs<'a> {
    pub(crate) fn of(account: &Account, events: &[Event<'a>]) -> Self {
        let mut needs = Self::default();
        for event in events {
            needs.add(account, *event);
        }
        needs
    }

    /// At most how many rows this comes to.
    pub(crate) fn count(&self, account: &Account) -> usize {
        let is_broad = self.claims.from.is_some() || self.opinions.from.is_some();
        1 + self.claims.at.len() + self.opinions.at.len() + if is_broad { account.rows() } else { 0 }
    }

    fn add(&mut self, account: &Account, event: Event<'a>) {
        match event {
            Event::Stream(RepoEvent::Claim { rkey, record, .. }) => {
                self.claims.at.insert(rkey);
                self.assessments.extend(record.as_ref().map(|record| &record.assessment));
            }
            Event::Rejudged { rkey, assessment, .. } => {
                self.claims.at.insert(rkey);
                self.assessments.push(assessment);
            }
            Event::Stream(RepoEvent::Opinion { rkey, is_signer: true, .. }) => {
                self.opinions.at.insert(rkey);
            }
            // Which of its records are shown depends on the others.
            Event::Stream(RepoEvent::Opinion { .. }) => self.opinions.add_all(),
            Event::Stream(RepoEvent::Account { status: Status::Deleted, .. })
            | Event::Read(_, ReadOutcome::NotServed(Status::Deleted)) => {
                self.claims.add_all();
                self.opinions.add_all();
            }
            Event::Stream(RepoEvent::Account { status, .. }) | Event::Read(_, ReadOutcome::NotServed(status)) => {
                if may_change_listings(account, status) {
                    self.claims.add_all();
                }
            }
            Event::Read(_, ReadOutcome::Served(records)) => {
                self.claims.add_all();
                self.assessments.extend(records.claims.iter().map(|(_, record)| &record.assessment));
                if let Some(opinions) = &records.opinions {
                    self.opinions.add_from(opinions.oldest_covered());
                    self.opinions.at.extend(opinions.records.iter().map(|(rkey, _)| rkey.as_str()));
                }
            }
            Event::Checked(..) | Event::Rescheduled | Event::Located(_) | Event::BlocksChanged => self.claims.add_all(),
            Event::Stream(RepoEvent::Identity) if has_few_claims(account) => self.claims.add_all(),
            Event::Stream(RepoEvent::Identity | RepoEvent::Sync | RepoEvent::Unproven | RepoEvent::Skipped)
            | Event::Met
            | Event::RelayListed { .. } => {}
        }
    }
}

/// A return always has the repo read as well, which lists whatever this leaves out.
fn may_change_listings(account: &Account, status: &Status) -> bool {
    match (account.status == Status::Active, *status == Status::Active) {
        (true, false) => true,
        (false, true) => has_few_claims(account),
        _ => false,
    }
}
