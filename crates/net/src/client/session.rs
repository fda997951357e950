//! An app-password login that renews itself.

use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use super::{Error, Login, Net, Redirects, Request, xrpc};
use crate::Did;

/// A login to one account. The password and tokens stay in memory and are never printed.
pub struct Session {
    net: Net,
    did: Did,
    password: String,
    tokens: Mutex<Option<Tokens>>,
}

#[derive(Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Tokens {
    access_jwt: String,
    refresh_jwt: String,
}

impl Session {
    /// Prepares a login. The PDS is first contacted when it is needed.
    pub fn new(net: Net, did: Did, password: String) -> Self {
        Self { net, did, password, tokens: Mutex::new(None) }
    }

    /// Logs in now, to learn early whether the password is right.
    pub async fn log_in(&self) -> Result<(), Error> {
        self.access_token(None).await.map(drop)
    }

    /// A short-lived token that lets `audience` know a call to `method` comes from this account.
    pub async fn service_auth(&self, audience: &Did, method: &str) -> Result<String, Error> {
        let params = [("aud", audience.as_str()), ("lxm", method)];
        let reply = self.call("com.atproto.server.getServiceAuth", &params, None).await?;
        reply["token"].as_str().map(Into::into).ok_or_else(|| Error::BadReply("the PDS sent no service token".into()))
    }

    async fn call(&self, method: &str, params: &[(&str, &str)], body: Option<&Value>) -> Result<Value, Error> {
        let mut rejected = None;
        loop {
            let token = self.access_token(rejected.as_deref()).await?;
            let url = xrpc::url(&self.net.pds(&self.did).await?, method, params);
            let mut request = body.map_or_else(|| Request::get(url.clone()), |body| Request::post(url.clone(), body));
            request.redirects = Redirects::None;
            match self.net.xrpc(request.header("authorization", &format!("Bearer {token}"))?).await {
                Err(error) if rejected.is_none() && is_stale_token(&error) => rejected = Some(token),
                Ok(response) if response.body.is_empty() => return Ok(Value::Null),
                reply => return reply?.json(),
            }
        }
    }

    /// The current access token. If it is the one just `rejected`, one caller renews it while the rest wait.
    async fn access_token(&self, rejected: Option<&str>) -> Result<String, Error> {
        let mut held = self.tokens.lock().await;
        if let Some(tokens) = held.as_ref().filter(|tokens| Some(tokens.access_jwt.as_str()) != rejected) {
            return Ok(tokens.access_jwt.clone());
        }
        let pds = self.net.pds(&self.did).await?;
        let mut renewed = None;
        if let Some(old) = held.as_ref() {
            let mut request = Request::get(xrpc::url(&pds, "com.atproto.server.refreshSession", &[]));
            request.method = http::Method::POST;
            match self.net.xrpc(request.header("authorization", &format!("Bearer {}", old.refresh_jwt))?).await {
                Err(Error::Xrpc { .. }) => {}
                reply => renewed = Some(reply?),
            }
        }
        let response = match renewed {
            Some(response) => response,
            None => {
                let url = xrpc::url(&pds, "com.atproto.server.createSession", &[]);
                self.net.xrpc(Request::post(url, &json!({ "identifier": self.did, "password": self.password }))).await?
            }
        };
        Ok(held.insert(response.json()?).access_jwt.clone())
    }
}

#[async_trait::async_trait]
impl Login for Session {
    fn did(&self) -> &Did {
        &self.did
    }

    async fn procedure(&self, method: &str, body: &Value) -> Result<Value, Error> {
        self.call(method, &[], Some(body)).await
    }
}

fn is_stale_token(error: &Error) -> bool {
    matches!(error, Error::Xrpc { status: 401, .. }) || error.is_xrpc("ExpiredToken") || error.is_xrpc("InvalidToken")
}
