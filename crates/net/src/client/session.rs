//! An app-password login that renews itself.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use url::Url;

use super::{Error, Login, LoginPause, Net, PauseKeeper, Redirects, Request, xrpc};
use crate::Did;

/// After this many logins that worked, each is followed by a rest. A PDS may take the password, and then reject the
/// tokens that it gave.
const QUICK_LOGINS: usize = 5;
const REST: Duration = Duration::from_secs(20 * 60);

/// A login to one account. The password and tokens stay in memory and are never printed.
///
/// After a failed attempt to log in, every caller gets that failure until it is time for the next.
pub struct Session {
    net: Net,
    did: Did,
    password: String,
    state: Mutex<State>,
    keeper: Option<Arc<dyn PauseKeeper>>,
}

#[derive(Default)]
struct State {
    /// With the PDS that gave them. They go to no other.
    tokens: Option<(Url, Tokens)>,
    /// A refresh has a pause of its own, which is not shared: another process may hold tokens that still work.
    refresh_pause: Option<LoginPause>,
    pause: Option<LoginPause>,
    good_logins: usize,
    resting_until: Option<Instant>,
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
        Self { net, did, password, state: Mutex::default(), keeper: None }
    }

    /// Shares its waits between attempts with every other process that has this keeper.
    #[doc(hidden)]
    #[must_use]
    pub fn with_keeper(self, keeper: Arc<dyn PauseKeeper>) -> Self {
        Self { keeper: Some(keeper), ..self }
    }

    /// Logs in now, to learn early whether the password is right.
    pub async fn log_in(&self) -> Result<(), Error> {
        self.access_token(&self.net.pds(&self.did).await?, None).await.map(drop)
    }

    /// A short-lived token that lets `audience` know a call to `method` comes from this account.
    pub async fn service_auth(&self, audience: &Did, method: &str) -> Result<String, Error> {
        self.service_token(audience.as_str(), method).await
    }

    /// The same, for the `service` of that DID. An older PDS takes only the DID, and is given that.
    #[doc(hidden)]
    pub async fn service_auth_at(&self, audience: &Did, service: &str, method: &str) -> Result<String, Error> {
        match self.service_token(&format!("{audience}#{service}"), method).await {
            Err(Error::Xrpc { status: 400, .. }) => self.service_auth(audience, method).await,
            token => token,
        }
    }

    async fn service_token(&self, audience: &str, method: &str) -> Result<String, Error> {
        let reply = self.call("com.atproto.server.getServiceAuth", &[("aud", audience), ("lxm", method)], None).await?;
        reply["token"].as_str().map(Into::into).ok_or_else(|| Error::BadReply("the PDS sent no service token".into()))
    }

    async fn call(&self, method: &str, params: &[(&str, &str)], body: Option<&Value>) -> Result<Value, Error> {
        let mut rejected = None;
        loop {
            let pds = self.net.pds(&self.did).await?;
            let token = self.access_token(&pds, rejected.as_deref()).await?;
            let url = xrpc::url(&pds, method, params);
            let mut request = body.map_or_else(|| Request::get(url.clone()), |body| Request::post(url.clone(), body));
            request.redirects = Redirects::None;
            match self.net.xrpc(request.header("authorization", &format!("Bearer {token}"))?).await {
                Err(error) if rejected.is_none() && is_stale_token(&error) => {
                    // The account may have moved. If we cannot tell, its PDS is the one that we know.
                    drop(self.net.fresh_document(&self.did).await);
                    rejected = Some(token);
                }
                Ok(response) if response.body.is_empty() => return Ok(Value::Null),
                reply => return reply?.json(),
            }
        }
    }

    /// The current access token. If it is the one just `rejected`, one caller renews it while the rest wait.
    async fn access_token(&self, pds: &Url, rejected: Option<&str>) -> Result<String, Error> {
        let mut state = self.state.lock().await;
        state.tokens.take_if(|(issuer, _)| issuer != pds);
        if let Some((_, tokens)) = &state.tokens
            && Some(tokens.access_jwt.as_str()) != rejected
        {
            return Ok(tokens.access_jwt.clone());
        }
        let tokens = match self.refresh(&mut state, pds).await? {
            Some(tokens) => tokens,
            None => self.log_in_anew(&mut state, pds).await?,
        };
        Ok(state.tokens.insert((pds.clone(), tokens)).1.access_jwt.clone())
    }

    /// `None` if there are no tokens, or the PDS will not renew them.
    async fn refresh(&self, state: &mut State, pds: &Url) -> Result<Option<Tokens>, Error> {
        let Some((_, old)) = &state.tokens else { return Ok(None) };
        state.refresh_pause.iter().try_for_each(|pause| pause.check(pds))?;
        let mut request = Request::get(xrpc::url(pds, "com.atproto.server.refreshSession", &[]));
        request.method = http::Method::POST;
        let reply = self.net.xrpc(request.header("authorization", &format!("Bearer {}", old.refresh_jwt))?).await;
        let earlier = state.refresh_pause.take();
        match reply.and_then(|response| response.json()) {
            Ok(tokens) => Ok(Some(tokens)),
            Err(Error::Xrpc { .. }) => {
                state.tokens = None;
                Ok(None)
            }
            Err(error) => {
                state.refresh_pause = Some(LoginPause::after(&error, pds, earlier.as_ref()));
                Err(error)
            }
        }
    }

    async fn log_in_anew(&self, state: &mut State, pds: &Url) -> Result<Tokens, Error> {
        let earlier = self.latest_pause(state, pds).await;
        earlier.iter().try_for_each(|pause| pause.check(pds))?;
        if let Some(wait) = state.resting_until.and_then(|until| until.checked_duration_since(Instant::now())) {
            return Err(Error::Busy { host: pds.host_str().unwrap_or_default().into(), wait });
        }
        let url = xrpc::url(pds, "com.atproto.server.createSession", &[]);
        let login = Request::post(url, &json!({ "identifier": self.did, "password": self.password }));
        let tokens = self.net.xrpc(login).await.and_then(|response| response.json());
        state.pause = tokens.as_ref().err().map(|error| LoginPause::after(error, pds, earlier.as_ref()));
        if let Some(keeper) = &self.keeper {
            keeper.save(state.pause.as_ref()).await;
        }
        if tokens.is_ok() {
            state.good_logins += 1;
            state.resting_until = (state.good_logins >= QUICK_LOGINS).then(|| Instant::now() + REST);
        }
        tokens
    }

    async fn latest_pause(&self, state: &State, pds: &Url) -> Option<LoginPause> {
        let shared = match &self.keeper {
            Some(keeper) => keeper.load().await,
            None => None,
        };
        let pauses = [shared, state.pause.clone()].into_iter().flatten();
        pauses.filter(|pause| pause.pds == pds.as_str()).max_by_key(|pause| pause.until)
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
