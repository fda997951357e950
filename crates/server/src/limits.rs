//! Who is asking, and how often they may.

use std::{
    hash::Hash,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    num::NonZeroU32,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use axum::extract::FromRequestParts;
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter, clock::Clock};
use http::{Extensions, HeaderMap, StatusCode, request::Parts};
use ipnet::IpNet;
use selfsame_net::Did;

use crate::{App, at_once::AtOnce, error::ApiError};

const SWEEP_EVERY: usize = 4096;

/// The other end of the connection.
#[derive(Clone, Copy)]
pub(crate) struct Peer(pub IpAddr);

pub(crate) struct Limits {
    pub requests: Limiter<IpAddr>,
    /// For routes that make us fetch from other hosts.
    pub fetches: Limiter<IpAddr>,
    /// The same for pictures, which a page asks for without its visitor doing anything.
    pub pictures: Limiter<IpAddr>,
    pub accounts: Limiter<Did>,
    /// A list's sender and a picture's PDS can both be slow on purpose.
    pub lists_at_once: AtOnce,
    pub pictures_at_once: AtOnce,
}

pub(crate) struct Limiter<K: Hash + Eq + Clone>(Option<DefaultKeyedRateLimiter<K>>, AtomicUsize);

impl Limits {
    pub(crate) fn new(per_minute: u32) -> Self {
        let tight = (per_minute / 10).max(10).min(per_minute);
        Self {
            requests: Limiter::new(per_minute),
            fetches: Limiter::new(tight),
            pictures: Limiter::new(tight),
            accounts: Limiter::new(tight),
            lists_at_once: AtOnce::new(1),
            pictures_at_once: AtOnce::new(4),
        }
    }
}

impl<K: Hash + Eq + Clone> Limiter<K> {
    fn new(per_minute: u32) -> Self {
        Self(NonZeroU32::new(per_minute).map(|count| RateLimiter::keyed(Quota::per_minute(count))), 0.into())
    }

    pub(crate) fn check(&self, who: &K) -> Result<(), ApiError> {
        let Some(limiter) = &self.0 else { return Ok(()) };
        if self.1.fetch_add(1, Relaxed).is_multiple_of(SWEEP_EVERY) {
            limiter.retain_recent();
        }
        limiter.check_key(who).map_err(|not_yet| {
            let wait = not_yet.wait_time_from(limiter.clock().now());
            let message = format!("That is too many requests; try again in {} s.", wait.as_secs() + 1);
            ApiError {
                retry_after: Some(wait),
                ..ApiError::new(StatusCode::TOO_MANY_REQUESTS, "RateLimitExceeded", message)
            }
        })
    }
}

/// A handler that takes this spends one of its client's fetches, and learns who that is.
pub(crate) struct Fetching(pub IpAddr);

impl FromRequestParts<App> for Fetching {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, ApiError> {
        let client = client(&parts.extensions, &parts.headers, &app.trusted_proxies);
        app.limits.fetches.check(&client).map(|()| Self(client))
    }
}

/// The nearest address in the chain that is not one of our proxies. An IPv6 client is its /64.
pub(crate) fn client(extensions: &Extensions, headers: &HeaderMap, proxies: &[IpNet]) -> IpAddr {
    let mut address = extensions.get::<Peer>().map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.0);
    let mut hops =
        headers.get_all("x-forwarded-for").iter().rev().flat_map(|value| value.as_bytes().rsplit(|byte| *byte == b','));
    while proxies.iter().any(|proxy| proxy.contains(&address))
        && let Some(hop) = hops.next().and_then(parse_hop)
    {
        address = hop.to_canonical();
    }
    match address {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim();
    hop.parse().ok().or_else(|| hop.parse::<std::net::SocketAddr>().ok().map(|socket| socket.ip()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forwarding_headers_count_only_from_our_proxies() {
        for (peer, header, expected) in [
            ("198.51.100.1", "192.0.2.1", "198.51.100.1"),
            ("10.0.0.1", "192.0.2.9, 192.0.2.1, 10.0.0.2", "192.0.2.1"),
            ("10.0.0.1", "192.0.2.9, junk", "10.0.0.1"),
            ("10.0.0.1", "[2001:db8::7]:443", "2001:db8::"),
        ] {
            let (mut extensions, mut headers) = (Extensions::new(), HeaderMap::new());
            extensions.insert(Peer(peer.parse().unwrap()));
            headers.insert("x-forwarded-for", header.parse().unwrap());
            assert_eq!(client(&extensions, &headers, &["10.0.0.0/8".parse().unwrap()]).to_string(), expected);
        }
    }
}
