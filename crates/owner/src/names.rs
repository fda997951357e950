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
const MAX_RESOLVED: usize = 16;
const PATIENCE: Duration = Duration::from_secs(3);

/// What a claim says that it is to.
#[doc(hidden)]
#[derive(Debug, Clone, Copy)]
pub struct Claimed<'a> {
    pub kind: &'a str,
    pub subject: &'a str,
    pub claim_uri: &'a str,
}

impl<'a> Claimed<'a> {
    pub fn in_record(record: &'a Value) -> Self {
        let text = |field: &'a Value| field.as_str().unwrap_or_default();
        Self {
            kind: text(&record["type"]),
            subject: text(&record["identity"]["subject"]),
            claim_uri: text(&record["claimUri"]),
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
}

impl Names {
    /// The names of each claim, in order.
    pub async fn of_each(net: &Net, catalog: &Catalog, claims: &[Claimed<'_>]) -> Vec<Self> {
        let handles = handles(net, claims.iter().filter_map(|claim| claim.subject.parse().ok()).collect()).await;
        let names = |claim: &Claimed| {
            let key = |subject: &str| catalog.filing_key(claim.kind, subject, claim.claim_uri);
            let is_hosted = catalog.get(claim.kind).is_some_and(|recipe| recipe.subject.hosted);
            // Without its host, a name takes that of the proof: the server's own, where the handle is under another.
            let bare = claim.subject.trim_start_matches('@').split_once('@').filter(|_| is_hosted);
            let others = [bare.map(|(name, _)| name), handles.get(claim.subject).map(String::as_str)];
            let all = others.into_iter().flatten().chain([claim.subject]).filter(|name| !name.is_empty());
            let keys = all.map(key).filter(|key| !is_hosted || key.contains('@') || bare.is_none());
            Self { kind: claim.kind.into(), keys: keys.collect() }
        };
        claims.iter().map(names).collect()
    }

    /// Whether the two are of one account.
    pub fn overlap(&self, other: &Self) -> bool {
        self.kind == other.kind && self.keys.iter().any(|key| other.keys.contains(key))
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

async fn handles(net: &Net, dids: BTreeSet<Did>) -> HashMap<String, String> {
    let resolve = |did: Did| async move { Some((did.to_string(), net.handle_of(&did).await.ok()??.into())) };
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
        let claims = claims.map(|(kind, subject, claim_uri)| Claimed { kind, subject, claim_uri });
        let names = Names::of_each(&Network::default().net(), &Catalog::built_in(), &claims).await;
        assert_eq!(Names::group(&names), [&[0, 3, 4][..], &[1], &[2], &[5], &[6], &[7, 8], &[9], &[10]]);
    }
}
