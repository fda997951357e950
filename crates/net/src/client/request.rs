//! One guarded HTTP request, with its redirects.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use serde::de::DeserializeOwned;
use url::{Position, Url};

use super::{Cut, Error, Net, guard};

const USER_AGENT: &str = concat!("selfsame/", env!("CARGO_PKG_VERSION"), " (ATProto identity verification)");
const MAX_REDIRECTS: usize = 5;
const MAX_BYTES: usize = 2 << 20;

/// A request for [`Net::send`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Request {
    pub method: Method,
    pub url: Url,
    pub headers: HeaderMap,
    pub body: Bytes,
    pub redirects: Redirects,
    /// The most the reply may hold once decompressed.
    pub max_bytes: usize,
    /// Takes the start of a longer reply, in place of failing.
    #[doc(hidden)]
    pub may_cut: bool,
    /// The operator chose this origin, so the address guard does not apply to it.
    pub from_operator: bool,
    /// Replaces the client's time limit.
    pub timeout: Option<Duration>,
}

/// Which redirects to follow. One that is not followed is returned as the reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Redirects {
    None,
    SameHost,
    AnyHost,
}

impl Redirects {
    /// Whether a redirect between these addresses is followed.
    pub fn permit(self, from: &Url, to: &Url) -> bool {
        self == Self::AnyHost || self == Self::SameHost && to.host() == from.host() && to.port() == from.port()
    }
}

impl Request {
    /// A GET that follows redirects.
    pub fn get(url: Url) -> Self {
        Self {
            method: Method::GET,
            url,
            headers: HeaderMap::new(),
            body: Bytes::new(),
            redirects: Redirects::AnyHost,
            max_bytes: MAX_BYTES,
            may_cut: false,
            from_operator: false,
            timeout: None,
        }
    }

    /// A POST of JSON. It follows no redirect.
    pub fn post(url: Url, json: &serde_json::Value) -> Self {
        let mut request = Self { method: Method::POST, redirects: Redirects::None, ..Self::get(url) };
        request.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
        request.body = json.to_string().into();
        request
    }

    /// Sets a header, refusing text that cannot be one.
    pub fn header(mut self, name: &str, value: &str) -> Result<Self, Error> {
        let bad = || Error::Refused(format!("the header {name} holds characters that cannot be sent"));
        let name = HeaderName::try_from(name).map_err(|_| bad())?;
        let mut value = HeaderValue::try_from(value).map_err(|_| bad())?;
        value.set_sensitive(name == header::AUTHORIZATION);
        self.headers.insert(name, value);
        Ok(self)
    }

    /// Marks the address as the operator's own choice.
    pub fn trusted(self) -> Self {
        Self { from_operator: true, ..self }
    }
}

/// A reply of any status.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Response {
    /// The URL that finally answered.
    pub url: Url,
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// Whether `body` is only the start of what was sent.
    #[doc(hidden)]
    pub is_cut: bool,
}

impl Response {
    /// A header's value, if it is text.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// The host that answered.
    pub fn host(&self) -> &str {
        self.url.host_str().unwrap_or_default()
    }

    /// The body as JSON, within the [limit](crate::json) on what that may take in memory.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T, Error> {
        crate::json::parse(&self.body)
            .map_err(|_| Error::BadReply(format!("{} did not send the JSON expected", self.host())))
    }

    /// Where a redirect points.
    pub fn location(&self) -> Option<Url> {
        let location = self.header("location").filter(|_| self.status.is_redirection())?;
        self.url.join(location).ok()
    }

    /// The error that stands for an unexpected status.
    pub fn unexpected(&self) -> Error {
        let host = self.host().to_owned();
        match self.retry_after() {
            Some(wait) => Error::Busy { host, wait },
            None if self.status == 429 => Error::Busy { host, wait: Duration::from_secs(30) },
            None => Error::Unreachable(format!("{host} answered {}", self.status)),
        }
    }
}

impl Net {
    /// Sends `request`, vetting every hop.
    pub async fn send(&self, request: Request) -> Result<Response, Error> {
        let limit = request.timeout.unwrap_or(self.0.config.timeout);
        let host = request.url.host_str().unwrap_or_default().to_owned();
        tokio::time::timeout(limit, self.follow(request)).await.unwrap_or_else(|_| Err(Error::timeout(&host, limit)))
    }

    async fn follow(&self, mut request: Request) -> Result<Response, Error> {
        for _ in 0..=MAX_REDIRECTS {
            let response = self.hop(&request).await;
            self.0.config.tap.iter().for_each(|tap| tap.http(&request.url, response.as_ref()));
            let response = response?;
            let Some(next) = response.location().filter(|_| request.method == Method::GET) else { return Ok(response) };
            if !request.redirects.permit(&request.url, &next) {
                return Ok(response);
            }
            if next.origin() != request.url.origin() {
                request.from_operator = false;
                let harmless = [header::ACCEPT, header::USER_AGENT];
                let kept = request.headers.iter().filter(|(name, _)| harmless.contains(name));
                request.headers = kept.map(|(name, value)| (name.clone(), value.clone())).collect();
            }
            request.url = next;
        }
        let host = request.url.host_str().unwrap_or_default();
        Err(Error::BadReply(format!("{host} redirected more than {MAX_REDIRECTS} times")))
    }

    async fn hop(&self, request: &Request) -> Result<Response, Error> {
        let (inner, url) = (&self.0, &request.url);
        if !request.from_operator {
            guard::check_url(url, inner.config.allow_loopback)?;
        }
        self.pass_turnstile(url).await?;
        let rerouted = inner.config.reroute(url);
        if inner.config.pace_loopback || !guard::is_loopback(rerouted.as_ref().unwrap_or(url)) {
            // On loopback, each port stands for a host.
            let end = if guard::is_loopback(url) { Position::AfterPort } else { Position::AfterHost };
            self.1.turn(&url[Position::BeforeHost..end], inner.config.timeout / 2).await?;
        }
        let unusable = || Error::Refused(format!("{} is not a usable URL", &url[..Position::AfterPath]));
        let mut outgoing = http::Request::new(request.body.clone());
        *outgoing.method_mut() = request.method.clone();
        *outgoing.uri_mut() =
            rerouted.as_ref().unwrap_or(url)[..Position::AfterQuery].parse().map_err(|_| unusable())?;
        *outgoing.headers_mut() = request.headers.clone();
        outgoing.headers_mut().entry(header::USER_AGENT).or_insert(HeaderValue::from_static(USER_AGENT));
        if request.may_cut {
            outgoing.extensions_mut().insert(Cut);
        }
        if rerouted.is_some() {
            let host = url[Position::BeforeHost..Position::AfterPort].parse().map_err(|_| unusable())?;
            outgoing.headers_mut().insert(header::HOST, host);
        }
        let client = if request.from_operator || rerouted.is_some() { &inner.direct } else { &inner.guarded };
        let (head, body) = client.send(outgoing, request.max_bytes).await?.into_parts();
        let is_cut = head.extensions.get::<Cut>().is_some();
        Ok(Response { url: url.clone(), status: head.status, headers: head.headers, body, is_cut })
    }
}
