//! This server's own ActivityPub actor. It exists only so that its key can be fetched, to check our signed requests.

use aws_lc_rs::{
    encoding::AsDer,
    rand::SystemRandom,
    rsa::{KeyPair, KeySize},
    signature::{KeyPair as _, RSA_PKCS1_SHA256},
};
use axum::{
    Json, Router,
    response::IntoResponse,
    routing::{get, post},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use http::{StatusCode, header};
use selfsame_proofs::InstanceActor;
use selfsame_store::{Error, Store, Vault};
use serde::Deserialize;
use serde_json::json;
use url::{Position, Url};

use crate::{
    App,
    error::{ApiError, Params},
};

const FACT: &str = "actor-key";
const NAME: &str = "selfsame";
const ACTIVITY: &str = "application/activity+json";

/// The actor at `/actor`, and its RSA key.
pub struct Actor {
    origin: Url,
    key_id: String,
    pair: KeyPair,
    public_pem: String,
}

#[derive(Deserialize)]
struct Finger {
    resource: String,
}

impl Actor {
    /// Every process on one database has the same key. The first to start makes it.
    pub async fn load(store: &Store, vault: &Vault, origin: &Url) -> Result<Self, Error> {
        let failed = |_| Error::KeyGeneration("the ActivityPub key");
        let generate = || {
            KeyPair::generate(KeySize::Rsa2048)
                .and_then(|pair| pair.as_der())
                .map(|der| der.as_ref().to_vec())
                .map_err(failed)
        };
        let pair =
            KeyPair::from_pkcs8(&store.settle_secret(vault, FACT, generate).await?).map_err(|_| Error::WrongSecret)?;
        let encoded = BASE64_STANDARD.encode(pair.public_key().as_der().map_err(failed)?.as_ref());
        let lines: Vec<_> = encoded.as_bytes().chunks(64).map(String::from_utf8_lossy).collect();
        let public_pem = format!("-----BEGIN PUBLIC KEY-----\n{}\n-----END PUBLIC KEY-----\n", lines.join("\n"));
        Ok(Self { origin: origin.clone(), key_id: format!("{origin}actor#main-key"), pair, public_pem })
    }

    pub(crate) fn router(&self) -> Router<App> {
        let id = format!("{}actor", self.origin);
        let document = json!({
            "@context": ["https://www.w3.org/ns/activitystreams", "https://w3id.org/security/v1"],
            "id": id, "type": "Application", "preferredUsername": NAME, "name": "Selfsame", "url": self.origin.as_str(),
            "summary": "Reads a profile or post when its owner asks to have it verified.",
            "inbox": format!("{id}/inbox"), "outbox": format!("{id}/outbox"), "manuallyApprovesFollowers": true,
            "publicKey": { "id": self.key_id, "owner": id, "publicKeyPem": self.public_pem },
        });
        let outbox = json!({ "@context": document["@context"][0], "id": document["outbox"], "type": "OrderedCollection", "totalItems": 0 });
        let account = format!("acct:{NAME}@{}", &self.origin[Position::BeforeHost..Position::AfterPort]);
        let finger = async move |Params(asked): Params<Finger>| {
            if !asked.resource.eq_ignore_ascii_case(&account) && asked.resource != id {
                return ApiError::not_found(format!("The only account here is {account}.")).into_response();
            }
            let links = json!({ "subject": account, "links": [{ "rel": "self", "type": ACTIVITY, "href": id }] });
            ([(header::CONTENT_TYPE, "application/jrd+json")], Json(links)).into_response()
        };
        Router::new()
            .route("/actor", get(([(header::CONTENT_TYPE, ACTIVITY)], Json(document))))
            .route("/actor/outbox", get(([(header::CONTENT_TYPE, ACTIVITY)], Json(outbox))))
            .route("/actor/inbox", post(StatusCode::ACCEPTED))
            .route("/.well-known/webfinger", get(finger))
    }
}

impl InstanceActor for Actor {
    fn key_id(&self) -> &str {
        &self.key_id
    }

    fn sign(&self, message: &[u8]) -> Option<Vec<u8>> {
        let mut signature = vec![0; self.pair.public_modulus_len()];
        self.pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signature).ok().map(|()| signature)
    }
}
