//! Telling which claims are to the same account. Signers spell one account in different ways.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use futures::{StreamExt, stream};
use selfsame_net::{Did, Net};
use selfsame_proofs::{Account, Catalog};
use serde_json::Value;

/// How many subjects that are DIDs are resolved for one list of claims, and how long that may take.
const MAX_RESOLVED: usize = 4;
const PATIENCE: Duration = Duration::from_secs(3);

/// What a claim says that it is to.
#[doc(hidden)]
#[derive(Debug, Clone, Copy)]
pub struct Claimed<'a> {
    pub kind: &'a str,
    pub subject: &'a str,
    pub claim_uri: &'a str,
    /// Another name for it, where one is known.
    pub alias: Option<&'a str>,
}

impl<'a> Claimed<'a> {
    pub fn in_record(record: &'a Value) -> Self {
        let text = |field: &'a Value| field.as_str().unwrap_or_default();
        Self {
            kind: text(&record["type"]),
            subject: text(&record["identity"]["subject"]),
            claim_uri: text(&record["claimUri"]),
            alias: None,
        }
    }
}

/// The names that a claim's account goes by. They serve to gather one owner's claims, and are no evidence of anything.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct Names {
    kind: String,
    /// Filing keys.
    keys: Vec<String>,
    /// Its subject is a DID, whose handle could not be found out just now.
    incomplete: bool,
}

impl Names {
    /// Those that can be told with no request.
    pub fn of(catalog: &Catalog, claim: &Claimed) -> Self {
        let key = |subject: &str| catalog.filing_key(claim.kind, subject, claim.claim_uri);
        let is_hosted = catalog.get(claim.kind).is_some_and(|recipe| recipe.subject.hosted);
        // Without its host, a name takes that of the proof: the server's own, where the handle is under another.
        let bare = claim.subject.trim_start_matches('@').split_once('@').filter(|_| is_hosted);
        let at_server = bare.map(|(name, _)| key(name)).filter(|key| key.contains('@'));
        let given = [claim.subject].into_iter().chain(claim.alias).filter(|name| !name.is_empty());
        Self { kind: claim.kind.into(), keys: given.map(key).chain(at_server).collect(), incomplete: false }
    }

    /// The names of each claim, in order. Where a service names accounts by DID, they include the handle.
    pub async fn of_each(net: &Net, catalog: &Catalog, claims: &[Claimed<'_>]) -> Vec<Self> {
        let by_did = |claim: &Claimed| {
            let did: Did = claim.subject.parse().ok().filter(|_| claim.alias.is_none())?;
            catalog.get(claim.kind)?.takes_subject(claim.subject).then_some(did)
        };
        let handles = handles(net, claims.iter().filter_map(by_did).collect()).await;
        let names = |claim: &Claimed| match by_did(claim).map(|did| handles.get(&did)) {
            None => Self::of(catalog, claim),
            Some(None) => Self { incomplete: true, ..Self::of(catalog, claim) },
            Some(Some(handle)) => Self::of(catalog, &Claimed { alias: handle.as_deref(), ..*claim }),
        };
        claims.iter().map(names).collect()
    }

    /// Whether the two are of one account.
    pub fn overlap(&self, other: &Self) -> bool {
        self.kind == other.kind && self.keys.iter().any(|key| other.keys.contains(key))
    }

    /// Whether the two might be of one account, for all that we can tell just now.
    pub(crate) fn may_overlap(&self, other: &Self) -> bool {
        self.kind == other.kind && (self.incomplete || other.incomplete)
    }

    pub(crate) fn include(&self, account: &Account) -> bool {
        self.kind == account.kind && self.keys.contains(&account.key)
    }

    /// Gathers claims by account, as places in `names`. Each joins the first group whose first claim it overlaps, so
    /// that one claim cannot tie two accounts together.
    pub fn group(names: &[Self]) -> Vec<Vec<usize>> {
        let mut groups = Vec::<Vec<usize>>::new();
        for (place, own) in names.iter().enumerate() {
            match groups.iter_mut().find(|group| names[group[0]].overlap(own)) {
                Some(group) => group.push(place),
                None => groups.push(vec![place]),
            }
        }
        groups
    }
}

/// The handle of each DID, or `None` if it has none. One that we could not tell is left out.
async fn handles(net: &Net, dids: BTreeSet<Did>) -> HashMap<Did, Option<String>> {
    let resolve = |did: Did| async move {
        match net.handle_of(&did).await {
            Ok(handle) => Some((did, handle.map(Into::into))),
            Err(selfsame_net::Error::NotFound(_)) => Some((did, None)),
            Err(_) => None,
        }
    };
    let resolving = stream::iter(dids).take(MAX_RESOLVED).map(resolve).buffer_unordered(MAX_RESOLVED);
    resolving.take_until(tokio::time::sleep(PATIENCE)).filter_map(std::future::ready).collect().await
}

#[cfg(test)]
mod tests {
    use selfsame_testkit::Network;

    use super::*;

    #[tokio::test]
    async fn spellings_of_one_account_are_gathered_and_two_accounts_never_are() {
        let claims = [
            ("activitypub", "dave@apex.example", "https://social.example/users/dave"),
            ("activitypub", "dave@other.example", "acct:dave@other.example"),
            ("activitypub", "dave@third.example", "acct:dave@third.example"),
            ("activitypub", "Dave", "https://social.example/@Dave/"),
            ("activitypub", "dave@other.example", "https://social.example/@dave"),
            ("hackernews", "Dave", ""),
            ("hackernews", "dave", ""),
            ("github", "Dave", ""),
            ("github", "dave", ""),
            ("", "", ""),
            ("", "", ""),
        ];
        let claims = claims.map(|(kind, subject, claim_uri)| Claimed { kind, subject, claim_uri, alias: None });
        let names = Names::of_each(&Network::default().net(), &Catalog::built_in(), &claims).await;
        assert_eq!(Names::group(&names), [&[0, 3, 4][..], &[1], &[2], &[5], &[6], &[7, 8], &[9], &[10]]);
    }
}
