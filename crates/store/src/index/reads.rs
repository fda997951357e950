//! Full reads of repos, and what an account's DID document says.

use selfsame_net::Did;

use super::rows::ACCOUNT;
use crate::{
    db::params,
    error::Error,
    model::{
        account::Account,
        event::{Event, ReadOutcome, RepoRead},
        quota::MAX_OPINIONS,
        task::Cause,
    },
    store::Store,
};

/// The record keys that the index has of one repo.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct HeldRecords {
    pub claims: Vec<String>,
    pub opinions: Vec<String>,
}

impl Store {
    /// Queues reads of the repos that a relay has listed. With `only_new`, it leaves out those that are queued
    /// already, and those that have been read, unless they are hidden on one party's word alone.
    pub async fn read_listed(&self, dids: Vec<String>, only_new: bool) -> Result<(), Error> {
        let dids: Vec<_> = dids.iter().map(|did| parse_did(did)).collect::<Result<_, _>>()?;
        let event = Event::RelayListed { only_new };
        self.write_index_later(move |index| index.apply(dids.iter().map(|did| (did, event))).map(drop)).await
    }

    /// Call this before asking the PDS.
    #[doc(hidden)]
    pub async fn start_read(&self, did: &Did, cause: Cause) -> Result<RepoRead, Error> {
        let account = match self.account(did).await? {
            Some(account) => account,
            None => {
                let did = did.clone();
                self.write_index_later(move |index| {
                    index.apply([(&did, Event::Met)])?;
                    index.tx.only(ACCOUNT, params![did])
                })
                .await?
            }
        };
        Ok(RepoRead {
            epoch: account.epoch,
            ends_deactivation: cause == Cause::MayBeActive,
            ends_takedown: false,
            known_rev: account.whole_rev().map(Into::into),
            did: account.did,
        })
    }

    /// Makes the index agree with a read. Returns false, changing nothing, if the read is void.
    #[doc(hidden)]
    pub async fn end_read(&self, read: RepoRead, outcome: ReadOutcome) -> Result<bool, Error> {
        let trust = self.own_trust();
        self.write_index_later(move |index| {
            let is_void = index.apply([(&read.did, Event::Read(&read, &outcome))])?.read_is_void;
            if !is_void && matches!(outcome, ReadOutcome::Served(_)) {
                trust.note_verdicts(index.tx)?;
            }
            Ok(!is_void)
        })
        .await
    }

    /// The records that a read at `rev` would remove if it did not find them.
    #[doc(hidden)]
    pub async fn held_records(&self, did: &str, rev: &str) -> Result<HeldRecords, Error> {
        let claims = "SELECT c.rkey FROM repos r JOIN claims c ON c.repo = r.id
            WHERE r.did = ?1 AND c.rev <= ?2 AND c.verdict <> 'deleted' ORDER BY c.rkey";
        let opinions = "SELECT rkey FROM opinions WHERE did = ?1 AND rev <= ?2 AND about <> '' ORDER BY rkey LIMIT ?3";
        let did = did.to_owned();
        let rev = rev.to_owned();
        self.read(move |tx| {
            Ok(HeldRecords {
                claims: tx.all(claims, params![did, rev])?,
                opinions: tx.all(opinions, params![did, rev, MAX_OPINIONS])?,
            })
        })
        .await
    }

    /// Notes the names of an account's PDS and handle, with a space between.
    #[doc(hidden)]
    pub async fn save_hosts(&self, did: &Did, hosts: String) -> Result<(), Error> {
        if self.account(did).await?.is_none_or(|account| account.hosts.as_ref() == Some(&hosts)) {
            return Ok(());
        }
        let did = did.clone();
        self.write_index_later(move |index| index.apply([(&did, Event::Located(&hosts))]).map(drop)).await
    }

    /// Notes a handle that was resolved after [`Listing::epoch`](crate::Listing) was read.
    pub async fn save_handle(&self, did: String, epoch: i64, handle: Option<String>) -> Result<(), Error> {
        let sql = "UPDATE repos SET handle = ?3, handle_at = ?4 WHERE did = ?1 AND epoch = ?2";
        self.write(move |tx| tx.execute(sql, params![did, epoch, handle, tx.now()]).map(drop)).await
    }

    async fn account(&self, did: &Did) -> Result<Option<Account>, Error> {
        let did = did.clone();
        self.read(move |tx| tx.one(ACCOUNT, params![did])).await
    }
}

pub(crate) fn parse_did(text: &str) -> Result<Did, Error> {
    text.parse().map_err(|error: selfsame_net::SyntaxError| Error::Refused(error.to_string()))
}
