//! Handles and DIDs, resolved, checked both ways and cached.

use std::{sync::Arc, time::Duration};

use futures::future::{Either, select};
use moka::future::Cache;
use serde_json::Value;
use url::Url;

use super::{Error, Net, PublicKey, Request};
use crate::{Actor, Did, Handle};

const CACHE_TIME: Duration = Duration::from_secs(300);
const MAX_DOCUMENT: usize = 64 << 10;
/// How long a DNS answer, which takes precedence, is awaited once HTTPS has given one.
const DNS_GRACE: Duration = Duration::from_millis(500);

/// An account as the network knows it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Identity {
    pub did: Did,
    /// Present only if the handle and the DID document name each other.
    pub handle: Option<Handle>,
    pub document: Arc<DidDocument>,
}

/// The parts of a DID document that ATProto uses.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct DidDocument {
    /// The handle the document asserts. Anyone can assert any handle: see [`Identity::handle`].
    pub asserted_handle: Option<Handle>,
    pub pds: Option<Url>,
    pub key: Option<PublicKey>,
}

impl DidDocument {
    /// Reads the document of `did`, refusing one that is about somebody else.
    pub fn parse(did: &Did, json: &Value) -> Result<Self, Error> {
        if json["id"] != did.as_str() {
            return Err(Error::BadReply(format!("the document served for {did} has another id")));
        }
        let list = |name: &str| json[name].as_array().into_iter().flatten();
        let entry = |name: &str, fragment: &str| {
            list(name).find(|entry| {
                entry["id"].as_str().is_some_and(|id| id.strip_prefix(did.as_str()).unwrap_or(id) == fragment)
            })
        };
        Ok(Self {
            asserted_handle: list("alsoKnownAs").find_map(|name| name.as_str()?.strip_prefix("at://")?.parse().ok()),
            pds: entry("service", "#atproto_pds")
                .filter(|service| service["type"] == "AtprotoPersonalDataServer")
                .and_then(|service| service["serviceEndpoint"].as_str()?.parse().ok()),
            key: entry("verificationMethod", "#atproto")
                .and_then(|key| PublicKey::from_method(key["type"].as_str()?, key["publicKeyMultibase"].as_str()?)),
        })
    }

    /// The names of its PDS and of the handle that it asserts, with a space between.
    #[doc(hidden)]
    pub fn hosts(&self) -> String {
        let pds = self.pds.as_ref().and_then(Url::host_str).unwrap_or_default();
        // Only the end of a name can match a domain.
        let pds = pds.get(pds.len().saturating_sub(260)..).unwrap_or(pds);
        format!("{pds} {}", self.asserted_handle.as_ref().map_or("", Handle::as_str))
    }

    pub(super) fn pds_of(&self, did: &Did) -> Result<Url, Error> {
        self.pds.clone().ok_or_else(|| Error::NotFound(format!("{did} names no PDS, so it has no repo")))
    }
}

pub(super) struct Caches {
    #[cfg(feature = "car")]
    pub active: Cache<Did, Arc<super::absence::ActiveRepo>>,
    documents: Cache<Did, Arc<DidDocument>>,
    handles: Cache<Handle, Did>,
}

impl Caches {
    pub(super) fn new() -> Self {
        Self {
            #[cfg(feature = "car")]
            active: Cache::builder().max_capacity(1000).time_to_live(Duration::from_secs(1)).build(),
            documents: Cache::builder().max_capacity(10_000).time_to_live(CACHE_TIME).build(),
            handles: Cache::builder().max_capacity(10_000).time_to_live(CACHE_TIME).build(),
        }
    }
}

impl Net {
    /// Resolves an account. A handle must be named back by its DID. A DID whose handle does not check out
    /// resolves with none.
    pub async fn resolve(&self, actor: &Actor) -> Result<Identity, Error> {
        match actor {
            Actor::Did(did) => {
                let document = self.document(did).await?;
                Ok(Identity { did: did.clone(), handle: self.handle_of(did).await.ok().flatten(), document })
            }
            Actor::Handle(handle) => {
                // The second round is without caches, for a handle that has just moved.
                for _ in 0..2 {
                    let did = self.handle_target(handle).await?;
                    let document = self.document(&did).await?;
                    if document.asserted_handle.as_ref() == Some(handle) {
                        return Ok(Identity { did, handle: Some(handle.clone()), document });
                    }
                    self.0.identities.handles.invalidate(handle).await;
                    self.forget(&did).await;
                }
                Err(Error::NotFound(format!("{handle} points at an account that does not use that handle")))
            }
        }
    }

    /// The DID of an account. One that is given is not looked up.
    pub async fn did_of(&self, actor: &Actor) -> Result<Did, Error> {
        match actor {
            Actor::Did(did) => Ok(did.clone()),
            handle => Ok(self.resolve(handle).await?.did),
        }
    }

    /// The handle of `did`, if the two name each other. An error means we could not tell.
    pub async fn handle_of(&self, did: &Did) -> Result<Option<Handle>, Error> {
        let Some(handle) = self.document(did).await?.asserted_handle.clone() else { return Ok(None) };
        if self.0.identities.handles.get(&handle).await.is_some_and(|cached| cached != *did) {
            self.0.identities.handles.invalidate(&handle).await;
        }
        match self.handle_target(&handle).await {
            Ok(target) => Ok((target == *did).then_some(handle)),
            Err(Error::NotFound(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// The DID document of `did`, at most five minutes old. Concurrent callers share one request.
    pub async fn document(&self, did: &Did) -> Result<Arc<DidDocument>, Error> {
        let fetch = async { DidDocument::parse(did, &self.document_json(did).await?).map(Arc::new) };
        self.0.identities.documents.try_get_with_by_ref(did, Box::pin(fetch)).await.map_err(Arc::unwrap_or_clone)
    }

    /// Fetches the DID document of `did`, and caches it in place of any other. If that fails, the cache is left alone.
    #[doc(hidden)]
    pub async fn fresh_document(&self, did: &Did) -> Result<Arc<DidDocument>, Error> {
        let document = Arc::new(DidDocument::parse(did, &self.document_json(did).await?)?);
        self.0.identities.documents.insert(did.clone(), document.clone()).await;
        Ok(document)
    }

    /// The DID document of `did` as it is served now.
    pub async fn document_json(&self, did: &Did) -> Result<Value, Error> {
        let mut request = self.document_request(did)?;
        request.max_bytes = MAX_DOCUMENT;
        let response = self.send(request).await?;
        match response.status.as_u16() {
            200 => response.json(),
            404 | 410 => Err(Error::NotFound(format!("there is no account {did}; check it for typing mistakes"))),
            _ => Err(response.unexpected()),
        }
    }

    /// Drops what is cached about `did`.
    pub async fn forget(&self, did: &Did) {
        #[cfg(feature = "car")]
        self.0.identities.active.invalidate(did).await;
        let document = self.0.identities.documents.remove(did).await;
        if let Some(handle) = document.as_ref().and_then(|document| document.asserted_handle.as_ref()) {
            self.0.identities.handles.invalidate(handle).await;
        }
    }

    fn document_request(&self, did: &Did) -> Result<Request, Error> {
        let unsupported = || Error::NotFound(format!("{did} is not an ATProto DID; use a did:plc or a did:web host"));
        if did.as_str().strip_prefix("did:plc:").is_some_and(|id| id.bytes().all(|b| b.is_ascii_alphanumeric())) {
            let url = format!("{}/{did}", self.0.config.plc_url.as_str().trim_end_matches('/'));
            return Ok(Request::get(url.parse().map_err(|_| unsupported())?).trusted());
        }
        let id = did.as_str().strip_prefix("did:web:").ok_or_else(unsupported)?;
        let origin = match id.strip_prefix("localhost%3A").map(str::parse::<u16>) {
            Some(Ok(port)) => format!("http://localhost:{port}"),
            _ => format!("https://{}", id.parse::<Handle>().map_err(|_| unsupported())?),
        };
        Ok(Request::get(format!("{origin}/.well-known/did.json").parse().map_err(|_| unsupported())?))
    }

    async fn handle_target(&self, handle: &Handle) -> Result<Did, Error> {
        let lookup = Box::pin(self.look_up_handle(handle));
        self.0.identities.handles.try_get_with_by_ref(handle, lookup).await.map_err(Arc::unwrap_or_clone)
    }

    async fn look_up_handle(&self, handle: &Handle) -> Result<Did, Error> {
        let both = select(Box::pin(self.handle_by_dns(handle)), Box::pin(self.handle_by_https(handle)));
        let (dns, https) = match both.await {
            Either::Left((Ok(Some(did)), _)) => return Ok(did),
            Either::Left((dns, https)) => (dns, https.await),
            Either::Right((https @ Ok(Some(_)), dns)) => {
                (tokio::time::timeout(DNS_GRACE, dns).await.unwrap_or(Ok(None)), https)
            }
            Either::Right((https, dns)) => (dns.await, https),
        };
        match (dns, https) {
            (Ok(Some(did)), _) | (_, Ok(Some(did))) => Ok(did),
            (Err(error), _) | (_, Err(error)) => Err(error),
            _ => {
                Err(Error::NotFound(format!("no account has the handle {handle}; check the spelling, or use the DID")))
            }
        }
    }

    async fn handle_by_dns(&self, handle: &Handle) -> Result<Option<Did>, Error> {
        let records = self.txt(&format!("_atproto.{handle}")).await?;
        let mut dids: Vec<Did> =
            records.iter().filter_map(|txt| txt.trim().strip_prefix("did=")?.parse().ok()).collect();
        dids.dedup();
        Ok(dids.pop().filter(|_| dids.is_empty()))
    }

    async fn handle_by_https(&self, handle: &Handle) -> Result<Option<Did>, Error> {
        let Ok(url) = format!("https://{handle}/.well-known/atproto-did").parse() else { return Ok(None) };
        let response = match self.send(Request::get(url)).await {
            Err(Error::NotFound(_) | Error::Refused(_) | Error::BadReply(_)) => return Ok(None),
            other => other?,
        };
        match response.status.as_u16() {
            200 => Ok(crate::syntax::trim_input(&String::from_utf8_lossy(&response.body)).parse().ok()),
            408 | 429 | 500.. => Err(response.unexpected()),
            _ => Ok(None),
        }
    }
}
