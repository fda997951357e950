//! An account's stable id, in a form that names one account among all of its type.
//!
//! Anybody can run a GitLab or a fediverse server, and have it give any id. So there a number takes its server's name
//! after an `@`, and an address counts only on the server that it names.

use std::fmt;

use selfsame_net::syntax::{is_printable, trim_input};

use crate::{AccountError, Catalog, input::MAX_INPUT, template::host_of};

#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AccountId {
    pub kind: String,
    /// As the service gives it.
    pub id: String,
    /// The server that counted it, where anybody can run one. An address needs none.
    pub host: Option<String>,
}

#[doc(hidden)]
impl Catalog {
    /// The id that a check found for this subject at `claim_uri`, unless it is not that account's own.
    pub fn found_id(&self, kind: &str, subject: &str, claim_uri: &str, id: &str) -> Option<AccountId> {
        let with_host = |host| AccountId { kind: kind.into(), id: id.into(), host };
        if !self.get(kind).filter(|recipe| !recipe.subject.member_ids)?.subject.hosted {
            return Some(with_host(None));
        }
        let name = self.filing_key(kind, subject, claim_uri);
        let (_, home) = name.rsplit_once('@')?;
        match host_in(id) {
            None => Some(with_host(Some(home.into()))),
            // A server may hand out names under another domain.
            Some(host) => (host == home || Some(&host) == host_of(claim_uri).as_ref()).then(|| with_host(None)),
        }
    }

    /// Reads an id that somebody is asking about.
    pub fn asked_id(&self, kind: &str, text: &str) -> Result<AccountId, AccountError> {
        let recipe = self.named(kind).map_err(AccountError::UnknownType)?;
        let (kind, host_meant) = (recipe.kind.clone(), recipe.host_meant_by(kind));
        let text = trim_input(text);
        if !(1..=MAX_INPUT).contains(&text.len()) || !text.chars().all(is_printable) {
            return Err(AccountError::Unclear(format!("Give the account's id, in at most {MAX_INPUT} bytes of text.")));
        }
        match text.rsplit_once('@') {
            _ if !recipe.subject.hosted || host_in(text).is_some() => {
                Ok(AccountId { kind, id: text.into(), host: None })
            }
            Some((id, host)) if !id.is_empty() && !host.is_empty() => {
                let host = host_of(host).unwrap_or_else(|| host.into());
                Ok(AccountId { kind, id: id.into(), host: Some(host) })
            }
            None if host_meant.is_some() => Ok(AccountId { kind, id: text.into(), host: host_meant.map(Into::into) }),
            _ => Err(AccountError::Unclear(format!(
                "Each {kind} server has ids of its own. Write it as a match gives it: an address, or ID@HOST."
            ))),
        }
    }
}

impl fmt::Display for AccountId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.host {
            Some(host) => write!(f, "{}@{host}", self.id),
            None => f.write_str(&self.id),
        }
    }
}

/// The host of an id that is an address.
fn host_in(id: &str) -> Option<String> {
    id.contains("://").then(|| host_of(id))?
}

#[test]
fn an_id_is_shown_as_it_is_asked_for_and_only_on_its_own_server() {
    let catalog = Catalog::built_in();
    let actor = "https://social.example/users/alice";
    for (kind, subject, claim_uri, id, shown) in [
        ("github", "alice", "https://gist.github.com/alice/1", "7", Some("7")),
        ("npmorg", "acme", "https://www.npmjs.com/package/@acme/a", "alice", None),
        ("gitlab", "alice@gitlab.com", "https://gitlab.com/alice", "7", Some("7@gitlab.com")),
        ("gitlab", "alice@evil.example", "https://evil.example/alice", "7", Some("7@evil.example")),
        ("gitlab", "a@evil.example", "https://evil.example/a", "7@gitlab.com", Some("7@gitlab.com@evil.example")),
        ("activitypub", "alice", "https://social.example/@alice", actor, Some(actor)),
        ("activitypub", "@alice@apex.example", "https://social.example/@alice", actor, Some(actor)),
        ("activitypub", "alice@evil.example", "https://evil.example/@alice", actor, None),
    ] {
        let found = catalog.found_id(kind, subject, claim_uri, id);
        assert_eq!(found.as_ref().map(ToString::to_string).as_deref(), shown, "{subject}");
        assert_eq!(shown.map(|shown| catalog.asked_id(kind, shown).unwrap()), found);
    }
    assert_eq!(catalog.asked_id(" GitLab ", " 7@GitLab.com\n").unwrap().to_string(), "7@gitlab.com");
    assert_eq!(catalog.asked_id("codeberg", "7").unwrap().to_string(), "7@codeberg.org");
    assert!(["7", "7@", "", "7\0@git.example"].iter().all(|text| catalog.asked_id("forgejo", text).is_err()));
}
