//! What atrium-oauth needs from us. All its requests go through the guarded client.

use std::{
    convert::Infallible,
    hash::Hash,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use atrium_api::{
    did_doc::DidDocument,
    types::string::{Did, Handle},
};
use atrium_common::{resolver::Resolver, store::Store};
use atrium_identity::Error;
use atrium_oauth::{
    OAuthClient,
    store::{
        session::{Session, SessionStore},
        state::{InternalStateData, StateStore},
    },
};
use selfsame_net::{Net, Redirects, Request};

pub(super) type Client =
    OAuthClient<Slot<String, InternalStateData>, Slot<Did, Session>, Documents, Handles, Transport>;

/// A store of one entry.
#[derive(Clone)]
pub(super) struct Slot<K, V>(Arc<Mutex<Option<(K, V)>>>);

pub(super) struct Documents(pub Net);
pub(super) struct Handles(pub Net);

#[derive(Clone)]
pub(super) struct Transport {
    net: Net,
    outage: Arc<AtomicBool>,
}

impl<K, V> Default for Slot<K, V> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<K, V> Slot<K, V> {
    pub(super) fn put(&self, key: K, value: V) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some((key, value));
    }

    pub(super) fn take(&self) -> Option<(K, V)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

impl<K: Eq + Hash + Send + Sync, V: Clone + Send + Sync> Store<K, V> for Slot<K, V> {
    type Error = Infallible;

    async fn get(&self, key: &K) -> Result<Option<V>, Infallible> {
        Ok(self
            .0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .as_ref()
            .filter(|(held, _)| held == key)
            .map(|(_, value)| value.clone()))
    }

    async fn set(&self, key: K, value: V) -> Result<(), Infallible> {
        self.put(key, value);
        Ok(())
    }

    async fn del(&self, _: &K) -> Result<(), Infallible> {
        self.clear().await
    }

    async fn clear(&self) -> Result<(), Infallible> {
        self.take();
        Ok(())
    }
}

impl StateStore for Slot<String, InternalStateData> {}
impl SessionStore for Slot<Did, Session> {}

impl Resolver for Documents {
    type Input = Did;
    type Output = DidDocument;
    type Error = Error;

    /// Built from the document that we have checked, so both agree on the handle and the PDS.
    async fn resolve(&self, did: &Did) -> Result<DidDocument, Error> {
        let document = self.0.document(&did.as_str().parse().map_err(failed)?).await.map_err(failed)?;
        let pds = document.pds.as_ref().ok_or(Error::NotFound)?.as_str().trim_end_matches('/');
        Ok(serde_json::from_value(serde_json::json!({
            "id": did,
            "alsoKnownAs": document.asserted_handle.iter().map(|handle| format!("at://{handle}")).collect::<Vec<_>>(),
            "service": [{ "id": "#atproto_pds", "type": "AtprotoPersonalDataServer", "serviceEndpoint": pds }],
        }))?)
    }
}

impl Resolver for Handles {
    type Input = Handle;
    type Output = Did;
    type Error = Error;

    async fn resolve(&self, handle: &Handle) -> Result<Did, Error> {
        let did = self.0.did_of(&handle.as_str().parse().map_err(failed)?).await.map_err(failed)?;
        did.as_str().parse().map_err(|_| Error::Did(did.into()))
    }
}

impl Transport {
    pub(super) fn new(net: Net) -> Self {
        Self { net, outage: Arc::default() }
    }

    /// Whether any request has failed for a reason that says nothing about the login.
    pub(super) fn saw_outage(&self) -> bool {
        self.outage.load(Relaxed)
    }
}

impl atrium_xrpc::HttpClient for Transport {
    async fn send_http(
        &self,
        outgoing: http::Request<Vec<u8>>,
    ) -> Result<http::Response<Vec<u8>>, Box<dyn std::error::Error + Send + Sync>> {
        let (head, body) = outgoing.into_parts();
        let mut request = Request::get(head.uri.to_string().parse()?);
        (request.method, request.headers, request.body, request.redirects) =
            (head.method, head.headers, body.into(), Redirects::None);
        let reply = self.net.send(request).await;
        self.outage.fetch_or(!reply.as_ref().is_ok_and(|reply| reply.status.as_u16() < 404), Relaxed);
        let reply = reply?;
        // The OAuth client parses the body itself.
        selfsame_net::json::screen(&reply.body)?;
        let mut response = http::Response::new(reply.body.into());
        (*response.status_mut(), *response.headers_mut()) = (reply.status, reply.headers);
        Ok(response)
    }
}

fn failed(error: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::HttpClient(Box::new(error))
}
