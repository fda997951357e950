//! Reading repos, with no login.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;

use super::{Error, Net, Request, Response, memory, xrpc};
use crate::{Did, json, syntax};

/// A page of 100 records at the size limit for claims fits.
const MAX_REPLY: usize = 8 << 20;
/// One of claims of the usual size does, and so do a key record with every attestation revoked and a proof of absence.
pub(super) const SMALL_REPLY: usize = 256 << 10;

/// A record and where it lives.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Record {
    pub uri: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cid: Option<String>,
    pub value: Value,
}

impl Record {
    /// The last part of the URI.
    pub fn rkey(&self) -> &str {
        self.uri.rsplit('/').next().unwrap_or_default()
    }
}

/// A repo's newest commit.
#[derive(Debug, Deserialize)]
#[non_exhaustive]
pub struct Head {
    pub cid: String,
    pub rev: String,
}

/// One page of the repos a relay or PDS holds.
#[derive(Debug)]
#[non_exhaustive]
pub struct RepoList {
    pub repos: Vec<RepoStatus>,
    pub cursor: Option<String>,
}

/// Whether a repo is being served, and if not, why.
#[derive(Debug, Deserialize)]
#[non_exhaustive]
pub struct RepoStatus {
    pub did: Did,
    pub active: Option<bool>,
    pub status: Option<String>,
}

impl Net {
    /// The PDS that holds the repo of `did`.
    pub async fn pds(&self, did: &Did) -> Result<Url, Error> {
        self.document(did).await?.pds_of(did)
    }

    /// One record, or `None` if the PDS says there is no such record. It can say that of one that exists.
    pub async fn get_record(&self, did: &Did, collection: &str, rkey: &str) -> Result<Option<Record>, Error> {
        let response = match self.ask_for_record(did, collection, rkey).await {
            Ok(Some(response)) => response,
            Ok(None) => return Ok(None),
            #[cfg(feature = "car")]
            Err(Error::Xrpc { .. }) if Box::pin(self.denies_record(did, collection, rkey)).await => return Ok(None),
            Err(error) => return Err(error),
        };
        read_record(did, collection, rkey, &response).await.map(Some)
    }

    /// Whether the PDS sends such a record.
    #[doc(hidden)]
    pub async fn has_record(&self, did: &Did, collection: &str, rkey: &str) -> Result<bool, Error> {
        Ok(self.ask_for_record(did, collection, rkey).await?.is_some())
    }

    pub(super) async fn ask_for_record(
        &self,
        did: &Did,
        collection: &str,
        rkey: &str,
    ) -> Result<Option<Response>, Error> {
        let params = [("repo", did.as_str()), ("collection", collection), ("rkey", rkey)];
        match self.query(did, "com.atproto.repo.getRecord", &params).await {
            Ok(response) => Ok(Some(response)),
            Err(error) if error.is_xrpc("RecordNotFound") => Ok(None),
            Err(error) => Err(self.explain(did, error).await),
        }
    }

    /// A CAR file that proves what is at this address as of the newest commit, or that nothing is.
    pub async fn record_proof(&self, did: &Did, collection: &str, rkey: &str) -> Result<bytes::Bytes, Error> {
        match self
            .query(
                did,
                "com.atproto.sync.getRecord",
                &[("did", did.as_str()), ("collection", collection), ("rkey", rkey)],
            )
            .await
        {
            Ok(response) => Ok(response.body),
            Err(error) => Err(self.explain(did, error).await),
        }
    }

    /// The repo's current commit.
    pub async fn latest_commit(&self, did: &Did) -> Result<Head, Error> {
        let head: Head = match self.query(did, "com.atproto.sync.getLatestCommit", &[("did", did.as_str())]).await {
            Ok(response) => response.json()?,
            Err(error) => return Err(self.explain(did, error).await),
        };
        Some(head)
            .filter(|head| syntax::is_tid(&head.rev))
            .ok_or_else(|| Error::BadReply(format!("the PDS of {did} sent no revision")))
    }

    /// One page of the repos at `service` (the operator's choice): those that hold `collection`, or all of them.
    pub async fn list_repos(
        &self,
        service: &Url,
        collection: Option<&str>,
        cursor: Option<&str>,
    ) -> Result<RepoList, Error> {
        let method = if collection.is_some() { "listReposByCollection" } else { "listRepos" };
        let mut params = vec![("limit", "1000")];
        params.extend(collection.map(|name| ("collection", name)));
        params.extend(cursor.map(|cursor| ("cursor", cursor)));
        let url = xrpc::url(service, &format!("com.atproto.sync.{method}"), &params);
        let response = self.xrpc(Request::get(url).trusted()).await?;
        let page: Value = response.json()?;
        let no_list = || Error::BadReply(format!("{} did not send a list of repos", response.host()));
        let repos = page["repos"].as_array().ok_or_else(no_list)?;
        let next = page["cursor"].as_str().filter(|next| !next.is_empty() && Some(*next) != cursor);
        Ok(RepoList {
            repos: repos.iter().filter_map(|repo| RepoStatus::deserialize(repo).ok()).collect(),
            cursor: next.map(Into::into),
        })
    }

    /// What `service` (the operator's choice) says of an account.
    #[doc(hidden)]
    pub async fn repo_status(&self, service: &Url, did: &Did) -> Result<RepoStatus, Error> {
        let url = xrpc::url(service, "com.atproto.sync.getRepoStatus", &[("did", did.as_str())]);
        self.xrpc(Request::get(url).trusted()).await?.json()
    }

    /// Within a [budget](memory), a large reply is asked for again once there is a place for it.
    pub(super) async fn query(&self, did: &Did, method: &str, params: &[(&str, &str)]) -> Result<Response, Error> {
        let url = xrpc::url(&self.pds(did).await?, method, params);
        let ask = |max_bytes| self.xrpc(Request { max_bytes, ..Request::get(url.clone()) });
        if memory::lacks_place() {
            match ask(SMALL_REPLY).await {
                Err(Error::BadReply(_)) => memory::take_place().await?,
                reply => return reply,
            }
        }
        ask(MAX_REPLY).await
    }

    /// A PDS refuses reads of an inactive repo with a vague error, so ask it what the matter is.
    pub(super) async fn explain(&self, did: &Did, error: Error) -> Error {
        if !matches!(error, Error::Xrpc { status: 400 | 404, .. }) {
            return error;
        }
        let reply = self.query(did, "com.atproto.sync.getRepoStatus", &[("did", did.as_str())]).await;
        // The account may have moved to another PDS.
        self.forget(did).await;
        match reply.and_then(|response| response.json::<RepoStatus>()) {
            Ok(RepoStatus { active: Some(false), status, .. }) => Error::inactive(did, status.as_deref()),
            Err(status) if status.is_xrpc("RepoNotFound") => Error::inactive(did, Some("deleted")),
            _ => error,
        }
    }
}

pub(super) async fn read_record(did: &Did, collection: &str, rkey: &str, response: &Response) -> Result<Record, Error> {
    if !memory::hold(json::weigh(&response.body).unwrap_or_default()).await? {
        return Err(Error::BadReply(format!("the record {collection}/{rkey} of {did} is too large to read")));
    }
    response.json()
}
