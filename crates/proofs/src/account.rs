//! Accounts as people write them, and the key they are filed under for forgiving lookups.

use selfsame_net::syntax::trim_input;

use crate::{
    Catalog, Identity, OwnChecks, Recipe, Report,
    input::MAX_INPUT,
    recipe::{Match, value_in},
    template::{Syntax, host_of},
};

/// As for a subject.
const MAX_ALIAS: usize = 320;

/// An account to look up.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Account {
    pub kind: String,
    /// The subject in the form that [`Catalog::filing_key`] gives.
    pub key: String,
}

/// Why some text names no account.
#[derive(Debug, thiserror::Error)]
pub enum AccountError {
    #[error("{0}")]
    UnknownType(String),
    #[error("{0}")]
    Unclear(String),
}

impl Catalog {
    /// Reads a subject of a known type: `Alice`, `@alice`, `alice@host` or a profile URL.
    pub fn account(&self, kind: &str, subject: &str) -> Result<Account, AccountError> {
        let recipe = self.named(kind).map_err(AccountError::UnknownType)?;
        let subject = trim_input(subject);
        if subject.trim_start_matches('@').is_empty() || subject.len() > MAX_INPUT {
            return Err(AccountError::Unclear(format!("Give the account's name, in at most {MAX_INPUT} bytes.")));
        }
        let key = match (recipe.fold(subject), recipe.host_meant_by(kind)) {
            (name, Some(host)) if !name.contains(['@', '/']) => format!("{name}@{host}"),
            (key, _) => key,
        };
        Ok(self.spelled(subject, Some(recipe)).pop().unwrap_or(Account { kind: recipe.kind.clone(), key }))
    }

    /// Reads `type:name`, `@alice@host`, a domain or a profile URL. An address on a host of the user's own
    /// choosing may belong to several services, so all are returned.
    pub fn accounts(&self, text: &str) -> Result<Vec<Account>, AccountError> {
        let text = trim_input(text);
        if let Some((service, subject)) = self.split_service(text) {
            return self.account(service, subject).map(|account| vec![account]);
        }
        Some(self.spelled(text, None)).filter(|found| !found.is_empty()).ok_or_else(|| self.unclear(text))
    }

    /// The key that a signed subject is found under. A hosted subject that lacks its host takes that of `claim_uri`.
    pub fn filing_key(&self, kind: &str, subject: &str, claim_uri: &str) -> String {
        let Some(recipe) = self.get(kind) else { return subject.into() };
        let key = recipe.fold(subject);
        match host_of(claim_uri).filter(|_| recipe.subject.hosted && !key.contains('@')) {
            Some(host) => format!("{key}@{host}"),
            None => key,
        }
    }

    /// The link to a claimed account. Give `claim_uri` only if it is signed.
    pub fn profile_url(&self, kind: &str, subject: &str, claim_uri: &str) -> Option<String> {
        let recipe = self.get(kind)?;
        recipe.profile_url(subject).or_else(|| recipe.profile_url(&self.filing_key(kind, subject, claim_uri)))
    }

    /// The link that a check read, for a type whose links cannot be built from the subject.
    #[doc(hidden)]
    pub fn link_read(&self, kind: &str, identity: &Identity) -> Option<String> {
        identity.profile_url.clone().filter(|_| self.get(kind).is_some_and(|recipe| recipe.addresses_vary))
    }

    /// The link to show for a claim: the one that our check `read`, or else [`Self::profile_url`]. Where addresses
    /// vary, that is only a guess, and is left out unless the signed address is that page or lies under it.
    #[doc(hidden)]
    pub fn link_to_show(&self, kind: &str, subject: &str, signed_uri: &str, read: Option<&str>) -> Option<String> {
        if let Some(link) = read {
            return Some(link.into());
        }
        let built = self.profile_url(kind, subject, signed_uri)?;
        let is_borne_out = || format!("{}/", signed_uri.to_lowercase()).starts_with(&format!("{built}/"));
        (!self.get(kind)?.addresses_vary || is_borne_out()).then_some(built)
    }

    /// Whether another signer's word is too little, so that the claim waits for our own check: its type says so,
    /// or its subject names a host other than the one that holds the proof.
    pub fn needs_confirming(&self, kind: &str, subject: &str, claim_uri: &str) -> bool {
        OwnChecks::new(self, None).is_needed("", kind, subject, claim_uri)
    }

    /// Whether a check led to an account other than the one that was signed.
    pub fn is_another_account(&self, kind: &str, subject: &str, claim_uri: &str, report: &Report) -> bool {
        let Some(seen) = &report.seen else { return false };
        let (signed, found) = (self.filing_key(kind, subject, claim_uri), self.filing_key(kind, &seen.subject, ""));
        // A server may hand out handles under another domain. Signed under the server's name, it is the same account.
        let by_server = found.split_once('@').zip(report.seen_at.as_deref().and_then(host_of));
        signed != found && by_server.is_none_or(|((name, _), server)| signed != format!("{name}@{server}"))
    }

    /// The key of the name under which a check confirmed the signed account, if that is not the one it is filed under.
    #[doc(hidden)]
    pub fn confirmed_alias(&self, kind: &str, subject: &str, claim_uri: &str, report: &Report) -> Option<String> {
        let seen = report.identity.as_ref().filter(|_| !self.is_another_account(kind, subject, claim_uri, report))?;
        let name = report.alias.as_ref().filter(|alias| alias.len() <= MAX_ALIAS).unwrap_or(&seen.subject);
        Some(self.filing_key(kind, name, "")).filter(|key| *key != self.filing_key(kind, subject, claim_uri))
    }

    fn spelled<'r>(&'r self, text: &str, only: Option<&'r Recipe>) -> Vec<Account> {
        let account = |found: Match| {
            let subject =
                found.form?.subject.as_ref()?.fill(Syntax::Text, |name| value_in(&found.values, name)).ok()?;
            Some(Account { kind: found.recipe.kind.clone(), key: found.recipe.fold(&subject) })
        };
        let found = self.best(text, only, |recipe, spelling| recipe.first_match(&recipe.subject.spellings, spelling));
        found.into_iter().filter_map(account).collect()
    }
}

impl Recipe {
    fn fold(&self, subject: &str) -> String {
        let subject = subject.strip_prefix('@').unwrap_or(subject);
        if self.subject.fold_case { subject.to_lowercase() } else { subject.into() }
    }
}

#[test]
fn a_fediverse_link_is_never_a_guess() {
    let catalog = Catalog::built_in();
    let link = |signed_uri, read| catalog.link_to_show("activitypub", "alice@a.example", signed_uri, read);
    assert_eq!(
        link("https://a.example/users/7", Some("https://a.example/u/alice")).unwrap(),
        "https://a.example/u/alice"
    );
    assert_eq!(link("https://a.example/@Alice/7", None).unwrap(), "https://a.example/@alice");
    assert_eq!([link("https://a.example/users/7", None), link("https://a.example/@alice2", None)], [None, None]);
    assert_eq!(catalog.link_to_show("github", "alice", "", None).unwrap(), "https://github.com/alice");
}
