//! The address guard: https and public addresses only, checked on the address that is dialled.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

use super::{Error, dns::Dns};

/// Whether `ip` is an ordinary address on the public internet.
pub fn is_public(ip: IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => is_public_v4(ip),
        IpAddr::V6(ip) => is_public_v6(ip),
    }
}

/// Vets what the URL itself shows. Names are vetted by [`Resolver`] when they are dialled.
pub(super) fn check_url(url: &Url, allow_loopback: bool) -> Result<(), Error> {
    let refuse = |why: &str| Err(Error::Refused(format!("{} {why}", url.host_str().unwrap_or("that address"))));
    if !url.username().is_empty() || url.password().is_some() {
        return refuse("was given with a user name or password, which is not allowed");
    }
    if is_loopback(url) {
        let allowed = allow_loopback && matches!(url.scheme(), "http" | "https");
        return if allowed { Ok(()) } else { refuse("is not a public address") };
    }
    match url.host() {
        Some(Host::Ipv4(ip)) if !is_public_v4(ip) => refuse("is not a public address"),
        Some(Host::Ipv6(ip)) if !is_public_v6(ip) => refuse("is not a public address"),
        _ if url.scheme() != "https" => refuse("must be reached over https"),
        _ => Ok(()),
    }
}

pub(super) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => is_localhost(name),
        Some(Host::Ipv4(ip)) => ip.is_loopback(),
        Some(Host::Ipv6(ip)) => ip.is_loopback(),
        None => false,
    }
}

/// Gives the connector only addresses that pass, so a name cannot change its answer between check and use.
pub(super) struct Resolver {
    pub dns: Arc<Dns>,
    pub allow_loopback: bool,
}

impl Resolve for Resolver {
    fn resolve(&self, name: Name) -> Resolving {
        let (dns, allow_loopback) = (self.dns.clone(), self.allow_loopback);
        Box::pin(async move {
            let name = name.as_str();
            let mut found = match is_localhost(name) {
                true => vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()],
                false => dns.addresses(name).await?,
            };
            found.retain(|ip| is_public(*ip) || allow_loopback && ip.is_loopback());
            if found.is_empty() {
                return Err(Error::Refused(format!("{name} does not point at a public address")).into());
            }
            Ok(Box::new(found.into_iter().map(|ip| SocketAddr::new(ip, 0))) as Addrs)
        })
    }
}

fn is_localhost(name: &str) -> bool {
    name.trim_end_matches('.').rsplit('.').next() == Some("localhost")
}

fn is_public_v4(ip: Ipv4Addr) -> bool {
    let special = matches!(
        ip.octets(),
        [0, ..] | [100, 64..=127, ..] | [192, 0, 0, _] | [192, 88, 99, _] | [198, 18..=19, ..] | [224..=255, ..]
    );
    !(special || ip.is_private() || ip.is_loopback() || ip.is_link_local() || ip.is_documentation())
}

fn is_public_v6(ip: Ipv6Addr) -> bool {
    match ip.segments() {
        // NAT64 carries an IPv4 address, and IPv6-only networks depend on it.
        [0x64, 0xff9b, 0, 0, 0, 0, ..] => is_public_v4(Ipv4Addr::from_bits(ip.to_bits() as u32)),
        // Protocol assignments (Teredo among them), documentation and 6to4.
        [0x2001, 0..=0x1ff | 0xdb8, ..] | [0x2002, ..] | [0x3fff, 0..=0xfff, ..] => false,
        [first, ..] => first & 0xe000 == 0x2000,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes(url: &str, allow_loopback: bool) -> bool {
        check_url(&url.parse().unwrap(), allow_loopback).is_ok()
    }

    #[test]
    fn only_public_addresses_pass() {
        let private = "0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.1 169.254.169.254 172.31.0.1 192.0.0.8 192.168.0.1 \
            198.18.0.1 203.0.113.5 224.0.0.1 255.255.255.255 :: ::1 ::ffff:10.0.0.1 ::ffff:8.8.8.8 64:ff9b::a00:1 \
            2001::1 2001:db8::1 2002:a00:1:: fc00::1 fd00:ec2::254 fe80::1 ff02::1";
        for ip in private.split_whitespace() {
            assert!(!is_public(ip.parse().unwrap()), "{ip}");
        }
        for ip in ["1.1.1.1", "100.128.0.1", "172.32.0.1", "2606:4700::1111", "64:ff9b::808:808"] {
            assert!(is_public(ip.parse().unwrap()), "{ip}");
        }
    }

    #[test]
    fn urls_cannot_disguise_an_address() {
        let refused = "http://example.com https://2130706433 https://0x7f.1 https://[::ffff:7f00:1] https://localhost. \
            https://a.localhost https://user@example.com file:///etc/passwd ftp://example.com";
        for url in refused.split_whitespace() {
            assert!(!passes(url, false), "{url}");
        }
        assert!(passes("https://example.com:8443/x", false));
    }

    #[test]
    fn allowing_loopback_allows_nothing_else() {
        assert!(passes("http://localhost:2583", true) && passes("http://127.0.0.1:1", true));
        assert!(!passes("https://10.0.0.1", true) && !passes("http://example.com", true));
    }
}
