//! Signing in with ATProto OAuth.
//!
//! atrium-oauth keeps one login per DID, locks per process, hides why a refresh failed and panics on some replies.
//! So each operation gets a client of its own, holding one login, in a task of its own. The database is the only
//! lasting state, and a lease there makes a refresh happen once.

mod glue;
mod writer;

use std::time::Duration;

use atrium_oauth::{
    AtprotoClientMetadata, AtprotoLocalhostClientMetadata, AuthMethod, AuthorizeOptions, CallbackParams, GrantType,
    KnownScope, OAuthClient, OAuthClientConfig, OAuthResolverConfig, Scope,
    store::{session::Session, state::InternalStateData},
};
use aws_lc_rs::{
    encoding::{AsBigEndian, EcPrivateKeyBin},
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use http::StatusCode;
use jose_jwk::Jwk;
use selfsame_net::{Actor, Did, Net};
use selfsame_store::{Store, Vault};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use url::Url;

use crate::error::ApiError;
use glue::{Client, Documents, Handles, Slot, Transport};
pub(crate) use writer::{REVOKED, Writer};

/// All that the site ever writes.
const COLLECTIONS: [&str; 4] = [
    selfsame_claims::CLAIM_COLLECTION,
    selfsame_keys::KEY_COLLECTION,
    selfsame_linked::COLLECTION,
    selfsame_owner::PROFILE_COLLECTION,
];
const SIGN_IN_TIME: Duration = Duration::from_secs(900);
/// As long as a PDS lets a public client stay signed in.
pub(crate) const LOGIN_TIME: Duration = Duration::from_secs(14 * 86_400);

/// This server as an OAuth client: a loopback one on `http://127.0.0.1`, and a confidential one under https.
#[derive(Clone)]
pub struct OAuth {
    net: Net,
    store: Store,
    vault: Vault,
    origin: Url,
    key: Option<Jwk>,
}

/// Somebody who is signed in.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Viewer {
    pub did: Did,
    /// Their handle when they signed in, or else their DID.
    pub name: String,
    session: Session,
}

#[derive(Serialize, Deserialize)]
struct Pending {
    state: String,
    data: InternalStateData,
    next: String,
}

/// A client, and the places where it leaves its results.
struct Exchange {
    client: Client,
    state: Slot<String, InternalStateData>,
    session: Slot<atrium_api::types::string::Did, Session>,
    transport: Transport,
}

impl Viewer {
    /// The server that they signed in at.
    pub(crate) fn issuer(&self) -> &str {
        &self.session.token_set.iss
    }

    /// A login from before we asked for a collection does not cover it, and neither does one that left it out.
    pub(crate) fn may_write(&self, collection: &str) -> bool {
        self.session.token_set.scope.as_ref().is_none_or(|scope| scope.contains(collection))
    }
}

impl OAuth {
    /// Every process on one database has the same client key. The first to start makes it.
    pub async fn load(net: Net, store: Store, vault: Vault, origin: Url) -> Result<Self, selfsame_store::Error> {
        let mut key = None;
        if origin.scheme() == "https" {
            let generate = || client_key().ok_or(selfsame_store::Error::KeyGeneration("the OAuth key"));
            key = serde_json::from_slice(&store.settle_secret(&vault, "oauth-key", generate).await?).ok();
        }
        Ok(Self { net, store, vault, origin, key })
    }

    /// The client's metadata and its public keys, if it is one that publishes them.
    pub(crate) fn documents(&self) -> Option<(Value, Value)> {
        let client = self.exchange(None).ok().filter(|_| self.key.is_some())?.client;
        let mut metadata = json!(client.client_metadata);
        (metadata["client_name"], metadata["application_type"], metadata["response_types"]) =
            ("Selfsame".into(), "web".into(), json!(["code"]));
        Some((metadata, json!(client.jwks())))
    }

    /// Begins a sign-in for the browser that holds `cookie`, and returns where to send it.
    pub(crate) async fn begin(&self, cookie: &str, actor: &Actor, next: String) -> Result<Url, ApiError> {
        let identity = self.net.resolve(actor).await?;
        let hint = identity.handle.map_or(identity.did.into(), String::from);
        let Exchange { client, state, .. } = self.exchange(None)?;
        let options = AuthorizeOptions { scopes: scopes(), ..Default::default() };
        let target = isolated(async move { client.authorize(hint, options).await }).await;
        let target = target
            .map_err(|why| ApiError::unreachable(format!("your account's server would not start a sign-in ({why})")))?;
        let usable = |url: &Url| url.scheme() == "https" || url.scheme() == "http" && self.net.config().allow_loopback;
        let (Some(target), Some((state, data))) = (target.parse().ok().filter(usable), state.take()) else {
            return Err(ApiError::unreachable("your account's server gave no usable sign-in page"));
        };
        let id = pending_id(cookie);
        self.store.save_login(&id, self.seal(&id, &Pending { state, data, next }), SIGN_IN_TIME).await?;
        Ok(target)
    }

    /// Ends a sign-in that this same browser began. Returns its new cookie, and where it was going.
    pub(crate) async fn finish(&self, cookie: &str, params: CallbackParams) -> Result<(String, String), ApiError> {
        let failed = |why: &str| ApiError::new(StatusCode::BAD_REQUEST, "SignInFailed", why);
        let stale = || {
            failed(
                "This sign-in has expired, was used already, or was begun in another browser. Start it again from here.",
            )
        };
        let id = pending_id(cookie);
        let pending: Option<Pending> = self.store.login(&id).await?.and_then(|sealed| self.open(&id, &sealed));
        let pending = pending.filter(|pending| params.state.as_ref() == Some(&pending.state)).ok_or_else(stale)?;
        self.store.take_login(&id).await?.ok_or_else(stale)?;

        let Exchange { client, state, session, .. } = self.exchange(None)?;
        state.put(pending.state, pending.data);
        let exchanged = isolated(async move { client.callback(params).await.map(drop) }).await;
        let (did, session) = exchanged
            .ok()
            .and(session.take())
            .ok_or_else(|| failed("Your account's server did not confirm the sign-in. Start it again."))?;
        let did: Did = did.as_str().parse()?;
        let name = self.net.handle_of(&did).await.ok().flatten().map_or(did.to_string(), String::from);
        // A new cookie, so that one planted before the sign-in is worth nothing after it.
        let fresh = Vault::random();
        self.store.take_login(cookie).await?;
        self.store.save_login(&fresh, self.seal(&fresh, &Viewer { did, name, session }), LOGIN_TIME).await?;
        Ok((fresh, pending.next))
    }

    pub(crate) async fn viewer(&self, cookie: &str) -> Result<Option<Viewer>, ApiError> {
        Ok(self.store.login(cookie).await?.and_then(|sealed| self.open(cookie, &sealed)))
    }

    /// Ends the login here, whether or not the PDS can be told to revoke its tokens.
    pub(crate) async fn sign_out(&self, cookie: &str) -> Result<(), ApiError> {
        if let Some(Viewer { session, .. }) =
            self.store.take_login(cookie).await?.and_then(|sealed| self.open(cookie, &sealed))
        {
            let (did, client) = (session.token_set.sub.clone(), self.exchange(Some(session))?.client);
            // It reports an error even when the PDS has revoked them, so the result says nothing.
            drop(isolated(async move { client.revoke(&did).await }).await);
        }
        Ok(())
    }

    fn exchange(&self, login: Option<Session>) -> Result<Exchange, ApiError> {
        let (state, session, transport) = (Slot::default(), Slot::default(), Transport::new(self.net.clone()));
        login.into_iter().for_each(|login| session.put(login.token_set.sub.clone(), login));
        macro_rules! client {
            ($metadata:expr) => {
                OAuthClient::new(OAuthClientConfig {
                    client_metadata: $metadata,
                    keys: self.key.clone().map(|key| vec![key]),
                    state_store: state.clone(),
                    session_store: session.clone(),
                    http_client: transport.clone(),
                    resolver: OAuthResolverConfig {
                        did_resolver: Documents(self.net.clone()),
                        handle_resolver: Handles(self.net.clone()),
                        authorization_server_metadata: Default::default(),
                        protected_resource_metadata: Default::default(),
                    },
                })
            };
        }
        let (origin, redirect_uris) = (&self.origin, vec![format!("{}oauth/callback", self.origin)]);
        let client = match self.key {
            None => {
                client!(AtprotoLocalhostClientMetadata { redirect_uris: Some(redirect_uris), scopes: Some(scopes()) })
            }
            Some(_) => client!(AtprotoClientMetadata {
                client_id: format!("{origin}oauth-client-metadata.json"),
                client_uri: Some(origin.origin().ascii_serialization()),
                redirect_uris,
                token_endpoint_auth_method: AuthMethod::PrivateKeyJwt,
                grant_types: vec![GrantType::AuthorizationCode, GrantType::RefreshToken],
                scopes: scopes(),
                jwks_uri: Some(format!("{origin}oauth/jwks.json")),
                token_endpoint_auth_signing_alg: Some("ES256".into()),
            }),
        };
        Ok(Exchange { client: client.map_err(ApiError::internal)?, state, session, transport })
    }

    fn seal(&self, cookie: &str, value: &impl Serialize) -> String {
        self.vault.seal(cookie, &serde_json::to_vec(value).unwrap_or_default())
    }

    fn open<T: DeserializeOwned>(&self, cookie: &str, sealed: &str) -> Option<T> {
        serde_json::from_slice(&self.vault.open(cookie, sealed).ok()?).ok()
    }
}

/// Runs library code so that a panic in it is only an error.
async fn isolated<T: Send + 'static>(
    work: impl Future<Output = atrium_oauth::Result<T>> + Send + 'static,
) -> Result<T, String> {
    tokio::spawn(work)
        .await
        .map_err(|_| "it gave an answer that we cannot use".to_owned())?
        .map_err(|error| error.to_string().chars().take(300).collect())
}

/// No cookie holds a space, so this can never name a finished login.
fn pending_id(cookie: &str) -> String {
    format!("pending {cookie}")
}

fn scopes() -> Vec<Scope> {
    std::iter::once(Scope::Known(KnownScope::Atproto))
        .chain(COLLECTIONS.map(|name| Scope::Unknown(format!("repo:{name}"))))
        .collect()
}

fn client_key() -> Option<Vec<u8>> {
    let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).ok()?;
    let (private, (x, y)): (EcPrivateKeyBin, _) =
        (pair.private_key().as_be_bytes().ok()?, pair.public_key().as_ref()[1..].split_at(32));
    let [x, y, d] = [x, y, private.as_ref()].map(|bytes| BASE64.encode(bytes));
    Some(
        json!({ "kty": "EC", "crv": "P-256", "use": "sig", "alg": "ES256", "kid": &x[..12], "x": x, "y": y, "d": d })
            .to_string()
            .into(),
    )
}
