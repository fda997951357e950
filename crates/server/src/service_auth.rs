//! ATProto service tokens: how an app shows which account it is acting for.

use http::{HeaderMap, StatusCode, header};
use selfsame_claims::{CLAIM_COLLECTION, jws::Jws};
use selfsame_net::{Did, Error};
use serde::Deserialize;

use crate::{SERVICE_ID, Shared, error::ApiError};

/// The longest that a PDS will make a token last, in seconds, and some slack for clocks.
const MAX_LIFE: i64 = 3600 + 300;
/// Other nodes' clocks may be behind ours, so a spent token is remembered past its expiry.
const REMEMBER_FOR: i64 = 600;

#[derive(Deserialize)]
struct Token {
    iss: Did,
    aud: String,
    exp: i64,
    lxm: Option<String>,
    jti: Option<String>,
}

impl Shared {
    /// The account behind a request to `audience`. A token works once.
    pub(crate) async fn caller(&self, headers: &HeaderMap, audience: &Did) -> Result<Did, ApiError> {
        let how = format!(
            "Get one from com.atproto.server.getServiceAuth with aud={audience}#{SERVICE_ID} and lxm={CLAIM_COLLECTION}."
        );
        let refuse = |name, why: &str| ApiError::new(StatusCode::UNAUTHORIZED, name, format!("{why} {how}"));
        let invalid = |why| refuse("InvalidToken", why);
        let bearer = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.trim().split_once(' '));
        let (_, text) = bearer
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .ok_or_else(|| refuse("AuthenticationRequired", "This needs a bearer token."))?;
        let jws = Jws::parse(text.trim()).ok_or_else(|| invalid("That is not a service token."))?;
        let token: Token =
            selfsame_net::json::parse(&jws.payload).map_err(|_| invalid("That is not a service token."))?;

        let now = self.store.now() / 1000;
        if token.aud.split('#').next() != Some(audience.as_str()) || token.lxm.as_deref() != Some(CLAIM_COLLECTION) {
            return Err(invalid("The token was made for another service or method."));
        }
        if token.exp <= now {
            return Err(refuse("ExpiredToken", "The token has expired."));
        }
        let id = token.jti.filter(|id| !id.is_empty() && token.exp <= now + MAX_LIFE);
        let id = id.ok_or_else(|| invalid("The token needs a jti, and may last an hour at most."))?;

        // The key is always fetched afresh: one that has just been rotated out must not be able to link accounts.
        self.net.forget(&token.iss).await;
        let key = match self.net.document(&token.iss).await {
            Ok(document) => document.key.clone(),
            Err(Error::NotFound(_) | Error::Refused(_)) => None,
            Err(error) => return Err(ApiError::unreachable(error)),
        };
        if !key.is_some_and(|key| {
            key.curve().jwt_alg() == jws.alg && key.verify_any_s(jws.signed.as_bytes(), &jws.signature)
        }) {
            return Err(invalid("The token is not signed by its issuer's key."));
        }
        self.limits.accounts.check(&token.iss)?;
        if !self.store.spend_token(token.iss.as_str(), &id, (token.exp + REMEMBER_FOR) * 1000).await? {
            return Err(invalid("The token has been used already."));
        }
        Ok(token.iss)
    }
}
