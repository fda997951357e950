//! What somebody means by the one piece of text in a search.

use selfsame_net::syntax::{is_invisible, trim_input};

use crate::{Account, AccountError, Catalog, input::split_scheme};

/// As for a subject.
const MAX_NAME: usize = 320;

#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Sought {
    /// One account, as each service that it could be on would file it.
    Accounts(Vec<Account>),
    Name(BareName),
}

/// A name with no service or no server. The accounts that have it may be different people's.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BareName {
    /// In lower case.
    pub name: String,
    /// The service, if only the server is left open.
    pub kind: Option<String>,
}

impl BareName {
    /// Reads `alice`, `@Alice` or `~alice`.
    pub fn read(text: &str) -> Option<Self> {
        let name: String =
            trim_input(text).trim_start_matches(['@', '~']).chars().filter(|c| !is_invisible(*c)).collect();
        let is_name = name.len() <= MAX_NAME
            && name.chars().any(|c| c.is_alphanumeric() || c == '_')
            && name.chars().all(|c| c.is_alphanumeric() || "._-%".contains(c));
        is_name.then(|| Self { name: name.to_lowercase(), kind: None })
    }
}

#[doc(hidden)]
impl Catalog {
    /// Reads what [`Catalog::accounts`] does, and bare names too. A name with a dot in it is taken for a domain.
    pub fn sought(&self, text: &str) -> Result<Sought, AccountError> {
        let accounts = match self.accounts(text) {
            Ok(accounts) => accounts,
            Err(error) => return BareName::read(text).map(Sought::Name).ok_or(error),
        };
        if let [Account { kind, key }] = accounts.as_slice()
            && self.get(kind).is_some_and(|recipe| recipe.subject.hosted)
            && let Some(name) = BareName::read(key)
        {
            return Ok(Sought::Name(BareName { kind: Some(kind.clone()), ..name }));
        }
        Ok(Sought::Accounts(accounts))
    }

    /// Splits `github:alice` or `hacker news alice` into the service, as it was typed, and the rest.
    pub(crate) fn split_service<'t>(&self, text: &'t str) -> Option<(&'t str, &'t str)> {
        let ends = text.match_indices([':', ' ', '\t', '\u{a0}']).take(3);
        let splits = ends.map(|(at, mark)| (&text[..at], text[at + mark.len()..].trim_start_matches([':', ' '])));
        // `dev.to:443/alice` is a link, although `dev.to` is a name for a service.
        let has_port = |rest: &str| rest.split_once('/').is_some_and(|(port, _)| port.parse::<u16>().is_ok());
        let is_service = |(service, rest): &(&str, &str)| {
            !service.contains([':', '/', '@']) && !has_port(rest) && self.called(service).is_some()
        };
        splits.filter(is_service).last()
    }

    /// Why `text` names no account.
    pub(crate) fn unclear(&self, text: &str) -> AccountError {
        let service = split_scheme(text).map(|(scheme, _)| scheme).filter(|scheme| !scheme.starts_with("http"));
        let suggestion = service.and_then(|service| Some((self.did_you_mean(&service)?, service)));
        AccountError::Unclear(match suggestion {
            Some((suggestion, service)) => format!("There is no service {service:?}. {suggestion}"),
            None => "It is not clear which account that is. Give a user name, or write it as type:name (such as \
                github:alice), or paste the link to its profile."
                .into(),
        })
    }
}

#[test]
fn a_search_is_read_as_people_write_it() {
    let catalog = Catalog::built_in();
    let read = |text| match catalog.sought(text) {
        Ok(Sought::Name(BareName { name, kind })) => format!("{name} on any {}", kind.unwrap_or("service".into())),
        Ok(Sought::Accounts(all)) => all.iter().map(|one| format!("{}:{} ", one.kind, one.key)).collect(),
        Err(error) => error.to_string(),
    };
    for (text, meant) in [
        (" @Alice ", "alice on any service"),
        ("~alice", "alice on any service"),
        ("github", "github on any service"),
        ("mastodon:Alice", "alice on any activitypub"),
        ("Mastodon @alice@Social.Example", "activitypub:alice@social.example "),
        ("X: @Alice", "twitter:alice "),
        ("hacker news Alice", "hackernews:Alice "),
        ("npm organisation acme", "npmorg:acme "),
        ("codeberg:alice", "forgejo:alice@codeberg.org "),
        ("codeberg:alice@git.example", "forgejo:alice@git.example "),
        ("gitlab alice", "alice on any gitlab"),
        ("dev.to:443/alice", "forem:alice@dev.to "),
        ("domain https://Example.com/", "dns:example.com "),
        ("example.com", "dns:example.com owncast:example.com website:example.com "),
        ("gihtub:alice", "There is no service \"gihtub\". Did you mean github?"),
    ] {
        assert_eq!(read(text), meant, "{text}");
    }
    assert!(["", "@", "Alice Smith", "a/b", "a\0b"].iter().all(|text| catalog.sought(text).is_err()));
}
