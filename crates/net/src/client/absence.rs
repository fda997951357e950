//! Making sure that a record is gone.
//!
//! `RecordNotFound` does not show that. A PDS gives it for an account that has moved away, and some give it for any
//! fault of their own. What shows it is the signed tree of an active repo, at the PDS that the DID names now.

use std::{sync::Arc, time::Instant};

use serde_json::Value;
use url::Url;

use super::{
    DidDocument, Error, Net, Request,
    repo::{SMALL_REPLY, read_record},
    xrpc,
};
use crate::{Did, car::RepoSlice};

const MAX_PROOF: usize = 2 << 20;
const MAX_REPO: usize = 32 << 20;

/// What to do if a PDS gives no proof for a single record.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WithoutProof {
    /// Say that we could not tell. This is for a record that a stranger may have made up.
    GiveUp,
    ReadWholeRepo,
}

/// A repo that its PDS has just said is active.
pub(super) struct ActiveRepo {
    document: Arc<DidDocument>,
    pds: Url,
    rev: Option<String>,
}

impl Net {
    /// A record's value, or `None` if it is proved that there is none. PDSes deny a record in many ways, so the
    /// signed proof is asked for after any refusal.
    #[doc(hidden)]
    pub async fn record_unless_absent(
        &self,
        did: &Did,
        collection: &str,
        rkey: &str,
        otherwise: WithoutProof,
    ) -> Result<Option<Value>, Error> {
        let began = Instant::now();
        let (refusal, otherwise) = match self.ask_for_record(did, collection, rkey).await {
            Ok(Some(response)) => return Ok(Some(read_record(did, collection, rkey, &response).await?.value)),
            Ok(None) => return self.proven_record(did, collection, rkey, otherwise).await,
            Err(error @ Error::Xrpc { .. }) => (error, otherwise),
            // A PDS that is failing is not asked for its whole repo, and one that is silent is not waited for twice.
            Err(error @ Error::Unreachable(_)) if began.elapsed() < self.0.config.timeout => {
                (error, WithoutProof::GiveUp)
            }
            Err(error) => return Err(error),
        };
        self.proven_record(did, collection, rkey, otherwise).await.map_err(|_| refusal)
    }

    /// Whether a PDS that has refused to give a record shows that it has none, or says so when asked for a proof.
    pub(super) async fn denies_record(&self, did: &Did, collection: &str, rkey: &str) -> bool {
        let Ok(repo) = self.active_repo(did).await else { return false };
        let params = [("did", did.as_str()), ("collection", collection), ("rkey", rkey)];
        let url = xrpc::url(&repo.pds, "com.atproto.sync.getRecord", &params);
        match self.xrpc(Request { max_bytes: SMALL_REPLY, ..Request::get(url) }).await {
            Ok(proof) => matches!(repo.record(did, &proof.body, &format!("{collection}/{rkey}")), Ok(None)),
            Err(error) => error.is_xrpc("RecordNotFound"),
        }
    }

    /// What the repo's signed tree holds at this address.
    #[doc(hidden)]
    pub async fn proven_record(
        &self,
        did: &Did,
        collection: &str,
        rkey: &str,
        otherwise: WithoutProof,
    ) -> Result<Option<Value>, Error> {
        let repo = self.active_repo(did).await?;
        let path = format!("{collection}/{rkey}");
        let read = async |method: &str, params: &[(&str, &str)], max_bytes: usize| {
            let request = Request { max_bytes, ..Request::get(xrpc::url(&repo.pds, method, params)) };
            repo.record(did, &self.xrpc(request).await?.body, &path)
        };
        let params = [("did", did.as_str()), ("collection", collection), ("rkey", rkey)];
        match read("com.atproto.sync.getRecord", &params, MAX_PROOF).await {
            Err(error) if otherwise == WithoutProof::ReadWholeRepo && error.retry_after().is_none() => {
                read("com.atproto.sync.getRepo", &params[..1], MAX_REPO).await
            }
            found => found,
        }
    }

    /// Callers in the same second share one answer, since a repo can name many keys that are not there.
    async fn active_repo(&self, did: &Did) -> Result<Arc<ActiveRepo>, Error> {
        let ask = async {
            let document = self.fresh_document(did).await?;
            let pds = document.pds_of(did)?;
            let url = xrpc::url(&pds, "com.atproto.sync.getRepoStatus", &[("did", did.as_str())]);
            let status: Value = self.xrpc(Request::get(url)).await?.json()?;
            if status["active"] != true {
                return Err(Error::inactive(did, status["status"].as_str()));
            }
            Ok(Arc::new(ActiveRepo { document, pds, rev: status["rev"].as_str().map(Into::into) }))
        };
        self.0.identities.active.try_get_with_by_ref(did, Box::pin(ask)).await.map_err(Arc::unwrap_or_clone)
    }
}

impl ActiveRepo {
    fn record(&self, did: &Did, car: &[u8], path: &str) -> Result<Option<Value>, Error> {
        let unproved = |why: &dyn std::fmt::Display| {
            Error::BadReply(format!("the PDS of {did} did not prove what is at {path}: {why}"))
        };
        let key = self.document.key.as_ref().ok_or_else(|| unproved(&"the account has no signing key"))?;
        let slice = RepoSlice::open(car).map_err(|error| unproved(&error))?;
        slice.verify(did, key).map_err(|error| unproved(&error))?;
        if self.rev.as_deref().is_some_and(|newest| slice.rev() < newest) {
            return Err(unproved(&"the commit is not its newest"));
        }
        match slice.record(path).map_err(|error| unproved(&error))? {
            Some(Value::Null) => Err(unproved(&"the record is too large")),
            record => Ok(record),
        }
    }
}
