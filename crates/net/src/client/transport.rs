//! The replaceable bottom layer: one HTTP exchange, one TXT query.

use std::error::Error as _;

use bytes::{Bytes, BytesMut};

use super::{Error, guard};

/// A reply that outgrows the first gets room for the most that it may be, up to the second.
const GROWS_TO: usize = 256 << 10;
const RESERVED_AT_ONCE: usize = 8 << 20;

/// Sends one request. It must not follow redirects. `reqwest::Client` implements it.
#[async_trait::async_trait]
pub trait HttpClient: Send + Sync {
    /// Returns the reply whatever its status, or an error if its body exceeds `max_bytes` once decompressed.
    async fn send(&self, request: http::Request<Bytes>, max_bytes: usize) -> Result<http::Response<Bytes>, Error>;
}

/// As an extension of a request, it asks for the start of a body that is over the limit, in place of an error. On
/// the reply, it says that the body is only the start.
#[doc(hidden)]
#[derive(Debug, Clone, Copy)]
pub struct Cut;

/// Answers TXT queries.
#[async_trait::async_trait]
pub trait TxtResolver: Send + Sync {
    /// The records of `name`, each with its parts joined; none if the name does not exist.
    async fn txt(&self, name: &str) -> Result<Vec<String>, Error>;
}

#[async_trait::async_trait]
impl HttpClient for reqwest::Client {
    async fn send(&self, request: http::Request<Bytes>, max_bytes: usize) -> Result<http::Response<Bytes>, Error> {
        let named = request.headers().get(http::header::HOST).and_then(|host| host.to_str().ok());
        let host = named.or(request.uri().host()).unwrap_or_default().to_owned();
        let failed = |error| explain(&host, &error);
        let may_cut = request.extensions().get::<Cut>().copied();
        let mut reply = self.execute(request.try_into().map_err(failed)?).await.map_err(failed)?;
        let (mut body, mut cut) = (BytesMut::new(), None);
        while let Some(chunk) = reply.chunk().await.map_err(failed)? {
            if body.len() + chunk.len() > max_bytes {
                let too_large =
                    || Error::BadReply(format!("{host} sent more than the limit of {} KiB", max_bytes / 1024));
                cut = Some(may_cut.ok_or_else(too_large)?);
                body.extend_from_slice(&chunk[..max_bytes - body.len()]);
                break;
            }
            // Growing step by step would leave the allocator a copy of each size. What is never written costs nothing.
            if body.len() + chunk.len() > body.capacity().max(GROWS_TO) {
                body.reserve(max_bytes.min(RESERVED_AT_ONCE).saturating_sub(body.len()));
            }
            body.extend_from_slice(&chunk);
        }
        let mut response = http::Response::new(body.freeze());
        *response.status_mut() = reply.status();
        *response.headers_mut() = std::mem::take(reply.headers_mut());
        if let Some(cut) = cut {
            response.extensions_mut().insert(cut);
        }
        Ok(response)
    }
}

pub(super) fn build(resolver: Option<guard::Resolver>) -> Result<reqwest::Client, Error> {
    // A proxy would dial addresses that the guard never sees.
    let builder = reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
    let builder = builder.pool_max_idle_per_host(16).pool_idle_timeout(std::time::Duration::from_secs(4));
    let builder = match resolver {
        Some(resolver) => builder.dns_resolver(resolver),
        None => builder,
    };
    builder.build().map_err(|error| {
        Error::Unreachable(format!("cannot set up TLS ({error}); install the system's CA certificates"))
    })
}

/// Recovers our own error from the resolver, or else names the innermost cause.
fn explain(host: &str, error: &reqwest::Error) -> Error {
    let mut cause = None;
    for source in std::iter::successors(error.source(), |source| (*source).source()) {
        if let Some(own) = source.downcast_ref::<Error>() {
            return own.clone();
        }
        cause = Some(source.to_string());
    }
    Error::Unreachable(format!("could not reach {host}: {}", cause.as_deref().unwrap_or("the request failed")))
}
