//! Everything that can happen to an account in the index.

use selfsame_net::Did;

use super::{
    account::Status,
    claim::{Assessment, JudgedRecord},
    opinion::{Opinion, Opinions},
    proof::{ProofKey, ProofState},
};
use crate::clock::Millis;

/// One thing that the stream has told us.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub enum Update {
    Repo(Did, RepoEvent),
    /// A trusted signer's key record, at this at-uri, may have changed.
    Key(String),
}

#[doc(hidden)]
#[derive(Debug, Clone)]
pub enum RepoEvent {
    /// A claim was written, or deleted.
    Claim { rkey: String, rev: String, record: Option<Box<JudgedRecord>> },
    /// A LinkedClaims record was written; or it was deleted, or is malformed.
    Opinion { rkey: String, rev: String, opinion: Option<Opinion>, is_signer: bool },
    /// `at` orders such events.
    Account { status: Status, at: Option<Millis> },
    /// The account's handle or PDS may have changed.
    Identity,
    /// The repo may have changed in ways that the stream has not shown.
    Sync,
    /// The repo's records have changed, but the event cannot be believed.
    Unproven,
    /// They have changed faster than the account's allowance, so the event was not read.
    Skipped,
}

impl RepoEvent {
    /// Whether it matters only if we hold something of its account.
    pub(crate) fn is_conditional(&self) -> bool {
        matches!(self, Self::Account { .. } | Self::Identity | Self::Sync)
    }
}

/// A read of a repo that has begun. An account or identity event in the meantime makes it void.
#[derive(Debug, Clone)]
pub struct RepoRead {
    pub(crate) did: Did,
    pub(crate) epoch: i64,
    pub(crate) ends_deactivation: bool,
    pub(crate) ends_takedown: bool,
    pub(crate) known_rev: Option<String>,
}

#[doc(hidden)]
impl RepoRead {
    /// The revision at which the repo was last read in full, if its account is active.
    pub fn known_rev(&self) -> Option<&str> {
        self.known_rev.as_deref()
    }

    /// The relay has just said that the account is active, so its PDS decides whether it is.
    pub fn clear(&mut self) {
        self.ends_takedown = true;
        self.ends_deactivation = true;
    }

    /// Leaves it to the PDS to say whether a deactivation is over.
    pub fn ask_pds(&mut self) {
        self.ends_deactivation = true;
    }
}

/// What a PDS said of a repo.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub enum ReadOutcome {
    Served(RepoRecords),
    NotServed(Status),
}

/// A repo's records, at least as new as `rev`.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct RepoRecords {
    pub rev: String,
    /// By record key, newest first.
    pub claims: Vec<(String, JudgedRecord)>,
    /// Absent if they could not be read.
    pub opinions: Option<Opinions>,
    /// Whether it is a trusted signer's, if the reader knows.
    pub is_signer: Option<bool>,
}

/// What the reducer takes. Each is about one account.
#[derive(Clone, Copy)]
pub(crate) enum Event<'a> {
    Stream(&'a RepoEvent),
    /// The account is about to be read, so it must have a row.
    Met,
    /// The relay lists it as holding our records. With `only_new`, it is not read if it has been.
    RelayListed {
        only_new: bool,
    },
    Read(&'a RepoRead, &'a ReadOutcome),
    /// A fresh verdict on the record with this digest. With no digest, the record was not kept.
    Rejudged {
        rkey: &'a str,
        digest: Option<&'a str>,
        assessment: &'a Assessment,
    },
    /// A check has just found this of a proof.
    Checked(ProofKey<'a>, ProofState),
    /// A proof has been put on the schedule, or taken off it.
    Rescheduled,
    /// Its DID document names these hosts.
    Located(&'a str),
    BlocksChanged,
}
