//! What the operator has blocked.

use std::collections::HashSet;

use selfsame_net::{Did, Handle};

use super::name::host_of;

/// What can be blocked.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target {
    Account(Did),
    /// It takes in every name under it.
    Domain(Handle),
}

impl Target {
    pub fn as_str(&self) -> &str {
        match self {
            Self::Account(did) => did.as_str(),
            Self::Domain(domain) => domain.as_str(),
        }
    }
}

/// All the blocks.
#[doc(hidden)]
#[derive(Debug, Default)]
pub struct Blocks {
    pub(crate) version: i64,
    accounts: HashSet<String>,
    domains: HashSet<String>,
}

impl Blocks {
    pub(crate) fn new(version: i64, targets: Vec<String>) -> Self {
        let (accounts, domains) = targets.into_iter().partition(|target| target.starts_with("did:"));
        Self { version, accounts, domains }
    }

    pub fn has_domains(&self) -> bool {
        !self.domains.is_empty()
    }

    /// Whether the account is blocked by its DID, or by one of its `hosts`, which have spaces between.
    pub fn covers_account(&self, did: &str, hosts: &str) -> bool {
        self.accounts.contains(did) || self.covers_any_in(did) || self.covers_any_in(hosts)
    }

    /// Whether a claim names a blocked domain or account, or has its proof at one.
    pub fn covers_claim(&self, subject: &str, claim_uri: &str) -> bool {
        let covers_proof = || match host_of(claim_uri) {
            host if host.is_empty() => self.covers_any_in(claim_uri),
            host => self.covers_any_in(&host),
        };
        self.accounts.contains(subject) || self.has_domains() && (self.covers_any_in(subject) || covers_proof())
    }

    /// Looks at each name in text such as `alice@host`, `did:web:host` or `host:port`.
    fn covers_any_in(&self, text: &str) -> bool {
        let covers = |name: &str| {
            let name = name.trim_end_matches('.');
            let parents = name.match_indices('.').map(|(dot, _)| &name[dot + 1..]);
            parents.chain([name]).any(|domain| self.domains.contains(domain))
        };
        self.has_domains() && text.to_lowercase().split(['@', ':', '/', '?', '%', ' ']).any(covers)
    }
}

#[test]
fn a_domain_takes_in_what_is_under_it_and_nothing_that_only_looks_so() {
    let blocks = Blocks::new(1, vec!["bad.example".into()]);
    for (subject, claim_uri, expected) in [
        ("A.Bad.Example.", "", true),
        ("@alice@bad.example:8443", "", true),
        ("alice", "https://www.bad.example:8443/alice", true),
        ("alice", "dns:bad.example?type=TXT", true),
        ("notbad.example", "https://good.example/bad.example", false),
        ("bad.example.good.example", "", false),
    ] {
        assert_eq!(blocks.covers_claim(subject, claim_uri), expected, "{subject} {claim_uri}");
    }
    assert!(blocks.covers_account("did:web:a.bad.example", ""));
    assert!(blocks.covers_account("did:plc:a", "pds.example alice.bad.example"));
    assert!(!blocks.covers_account("did:plc:a", "pds.example"));
}
