//! Writing to a signed-in person's repo, and refreshing their tokens once however many requests need it.

use std::time::Duration;

use atrium_api::types::string::Datetime;
use atrium_xrpc::{
    InputDataOrBytes, OutputDataOrBytes, XrpcClient, XrpcRequest,
    error::{ErrorResponseBody, XrpcErrorKind},
};
use selfsame_net::{Did, Error, Login};
use serde_json::Value;

use super::{Exchange, OAuth, Viewer};

/// The name of the error for a login that the PDS no longer honours.
pub(crate) const REVOKED: &str = "AccessRevoked";
const LEASE: Duration = Duration::from_secs(90);
const PATIENCE: Duration = Duration::from_secs(30);

/// The login behind one cookie.
#[derive(Clone)]
pub(crate) struct Writer {
    pub oauth: OAuth,
    pub cookie: String,
    pub did: Did,
}

#[async_trait::async_trait]
impl Login for Writer {
    fn did(&self) -> &Did {
        &self.did
    }

    /// In a task of its own: a visitor who leaves must not cut it short between a refresh and its saving.
    async fn procedure(&self, method: &str, body: &Value) -> Result<Value, Error> {
        let input = Some(InputDataOrBytes::Data(body.clone()));
        let request = XrpcRequest {
            method: http::Method::POST,
            nsid: method.into(),
            parameters: None,
            input,
            encoding: Some("application/json".into()),
        };
        let writer = self.clone();
        tokio::spawn(async move { writer.call(&request).await }).await.map_err(unreachable)?
    }
}

impl Writer {
    async fn call(&self, request: &XrpcRequest<(), Value>) -> Result<Value, Error> {
        let (store, cookie, began) = (&self.oauth.store, self.cookie.as_str(), tokio::time::Instant::now());
        let mut refused = None;
        while began.elapsed() < PATIENCE {
            let sealed = store.login(cookie).await.map_err(unreachable)?.ok_or_else(revoked)?;
            let mut viewer: Viewer = self.oauth.open(cookie, &sealed).ok_or_else(revoked)?;
            if refused.as_ref() != Some(&sealed) {
                match self.attempt(&mut viewer, request, false).await {
                    Err(error) if error.is_xrpc(REVOKED) => refused = Some(sealed),
                    done => return done,
                }
            } else if store.lease_login(cookie, sealed, LEASE).await.map_err(unreachable)? {
                let result = self.attempt(&mut viewer, request, true).await;
                match &result {
                    Err(error) if error.is_xrpc(REVOKED) => store.take_login(cookie).await.map(drop),
                    _ => store.release_login(cookie, self.oauth.seal(cookie, &viewer)).await,
                }
                .map_err(unreachable)?;
                return result;
            } else {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        }
        Err(unreachable("your login is being renewed"))
    }

    /// The library refreshes after a refusal only if the token's time has passed, so that time is our switch.
    async fn attempt(
        &self,
        viewer: &mut Viewer,
        request: &XrpcRequest<(), Value>,
        refresh: bool,
    ) -> Result<Value, Error> {
        let mut login = viewer.session.clone();
        login.token_set.expires_at =
            (!refresh).then(|| Datetime::new((chrono::Utc::now() + LEASE * 10).fixed_offset()));
        // A refresh starts by checking the account's document, where an outage would look like a refusal.
        self.oauth.net.document(&self.did).await?;
        let Exchange { client, session, transport, .. } =
            self.oauth.exchange(Some(login)).map_err(|error| unreachable(error.message))?;
        let reply = client
            .restore(&viewer.session.token_set.sub)
            .await
            .map_err(unreachable)?
            .send_xrpc::<_, _, Value, ErrorResponseBody>(request)
            .await;
        session.take().into_iter().for_each(|(_, renewed)| viewer.session = renewed);
        match reply {
            Ok(OutputDataOrBytes::Data(value)) => Ok(value),
            Ok(OutputDataOrBytes::Bytes(_)) => Ok(Value::Null),
            Err(atrium_xrpc::Error::Authentication(_)) if !transport.saw_outage() => Err(revoked()),
            Err(atrium_xrpc::Error::XrpcResponse(refusal)) => match (refusal.status.as_u16(), refusal.error) {
                (401 | 403, _) => Err(revoked()),
                (status, Some(XrpcErrorKind::Custom(body) | XrpcErrorKind::Undefined(body))) => Err(Error::Xrpc {
                    host: "your PDS".into(),
                    status,
                    name: body.error.unwrap_or_default(),
                    message: body.message.unwrap_or_default(),
                }),
                (status, None) => Err(unreachable(format!("your PDS answered {status}"))),
            },
            Err(_) => Err(unreachable("your PDS is not answering")),
        }
    }
}

fn revoked() -> Error {
    Error::Xrpc { host: "your PDS".into(), status: 401, name: REVOKED.into(), message: String::new() }
}

fn unreachable(cause: impl ToString) -> Error {
    Error::Unreachable(cause.to_string())
}
