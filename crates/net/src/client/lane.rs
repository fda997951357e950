//! Whose server a request about an account waits on. Anybody can make subdomains, so they count as one.

use std::time::Duration;

use url::{Host, Position, Url};

use super::Net;
use crate::Did;

/// How long work in a PDS's lane may wait for a `did:web` host, and how often it looks where it is.
const WEB_PATIENCE: Duration = Duration::from_secs(1);

#[doc(hidden)]
impl Net {
    /// The lane for work on this account's repo, unless it is in it `now`. That is the registrable domain of its PDS.
    /// Finding the PDS of a `did:web` already means waiting for a stranger's host, so that is done in the host's lane.
    pub async fn next_lane(&self, did: &Did, now: &str) -> Option<String> {
        let web_host = did.as_str().strip_prefix("did:web:");
        let web_lane =
            web_host.and_then(|host| format!("https://{}", host.split('%').next()?).parse().ok()).map(lane_of);
        let lane = match web_lane {
            Some(web_lane) if now.is_empty() => web_lane,
            Some(web_lane) if now != web_lane => {
                let pds = tokio::time::timeout(WEB_PATIENCE, self.pds(did)).await;
                pds.ok().and_then(Result::ok).map_or(web_lane, lane_of)
            }
            _ => lane_of(self.pds(did).await.ok()?),
        };
        (lane != now).then_some(lane)
    }

    /// Gives `work` up if the account leaves the lane. Otherwise it could name a large PDS, switch to a slow one of
    /// its own, and keep that PDS's places from its real users.
    pub async fn while_in_lane<T>(&self, did: &Did, lane: &str, work: impl Future<Output = T>) -> Option<T> {
        let left = async {
            tokio::time::sleep(WEB_PATIENCE).await;
            while self.next_lane(did, lane).await.is_none() {
                tokio::time::sleep(WEB_PATIENCE).await;
            }
        };
        tokio::select! {
            value = work => Some(value),
            () = left => None,
        }
    }
}

fn lane_of(url: Url) -> String {
    registrable_domain(&url)
}

/// The part of a URL's host that somebody had to register, or else all of it.
#[doc(hidden)]
pub fn registrable_domain(url: &Url) -> String {
    let domain = match url.host() {
        Some(Host::Domain(name)) => psl::domain_str(name.trim_end_matches('.')),
        _ => None,
    };
    // On loopback, each port stands for a host.
    let end = if super::guard::is_loopback(url) { Position::AfterPort } else { Position::AfterHost };
    domain.unwrap_or(&url[Position::BeforeHost..end]).chars().take(260).collect()
}

#[test]
fn subdomains_and_ports_share_a_lane_and_strangers_under_a_public_suffix_do_not() {
    for (url, lane) in [
        ("https://a.b.slow.example:8443", "slow.example"),
        ("https://PDS.Slow.example./", "slow.example"),
        ("https://pds.alice.co.uk", "alice.co.uk"),
        ("https://192.0.2.1:8443", "192.0.2.1"),
        ("http://localhost:2583", "localhost:2583"),
    ] {
        assert_eq!(lane_of(url.parse().unwrap()), lane);
    }
}
