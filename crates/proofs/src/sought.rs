//! What somebody means by the one piece of text in a search.

use selfsame_net::syntax::{is_invisible, trim_input};

use crate::{Account, AccountError, Catalog};

/// As for a subject.
const MAX_NAME: usize = 320;
const MAX_SERVICE: usize = 64;
/// Follows a name, in place of its server.
const ANY_SERVER: &str = "@*";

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

    /// The text that [`Catalog::sought`] reads as this.
    pub fn spelling(&self) -> String {
        self.kind.as_ref().map_or(self.name.clone(), |kind| format!("{kind}:{}{ANY_SERVER}", self.name))
    }
}

#[doc(hidden)]
impl Catalog {
    /// Reads what [`Catalog::accounts`] does, and bare names too. A name with a dot in it is taken for a domain.
    ///
    /// `mastodon:alice` and `gitlab:alice@*` are on any server. `gitlab:alice` is not: a program that builds it from a
    /// type and a name must never get whoever took that name on a server of their own.
    pub fn sought(&self, text: &str) -> Result<Sought, AccountError> {
        let has_exact_type = self
            .split_service(trim_input(text))
            .is_some_and(|(service, name)| self.get(&service.to_lowercase()).is_some() && !name.ends_with(ANY_SERVER));
        match self.on_any_server(text).filter(|_| !has_exact_type) {
            Some(name) => Ok(Sought::Name(name)),
            None => self
                .accounts(text)
                .map(Sought::Accounts)
                .or_else(|error| BareName::read(text).map(Sought::Name).ok_or(error)),
        }
    }

    /// The name in text that gives a service which many run, but none of its servers.
    pub fn on_any_server(&self, text: &str) -> Option<BareName> {
        let (service, name) = self.split_service(trim_input(text))?;
        let recipe = self.called(service).filter(|recipe| recipe.subject.hosted)?;
        let name = name.strip_suffix(ANY_SERVER).or(recipe.host_meant_by(service).is_none().then_some(name))?;
        Some(BareName { kind: Some(recipe.kind.clone()), ..BareName::read(name)? })
    }

    /// Splits `github:alice` or `hacker news alice` into the service, as it was typed, and the rest.
    pub(crate) fn split_service<'t>(&self, text: &'t str) -> Option<(&'t str, &'t str)> {
        splits(text).filter(|(service, _)| self.called(service).is_some()).last()
    }

    /// Why `text` names no account.
    pub(crate) fn unclear(&self, text: &str) -> AccountError {
        let suggestion = splits(text).find_map(|(service, _)| Some((self.did_you_mean(service)?, service)));
        AccountError::Unclear(match suggestion {
            Some((suggestion, service)) => format!("There is no service {service:?}. {suggestion}"),
            None => "It is not clear which account that is. Give a user name, or write it as type:name (such as \
                github:alice), or paste the link to its profile."
                .into(),
        })
    }
}

/// Each way in which the first words of `text` could be a service, and the rest an account.
fn splits(text: &str) -> impl Iterator<Item = (&str, &str)> {
    let ends = text.match_indices([':', ' ', '\t', '\u{a0}']).take(3);
    let splits = ends.map(|(at, mark)| (&text[..at], text[at + mark.len()..].trim_start_matches([':', ' '])));
    let is_persons_name = is_persons_name(text);
    splits.filter(move |(service, rest)| {
        // `dev.to:443/alice` is a link, although `dev.to` is a name for a service.
        let is_link =
            service.contains('.') && rest.split_once('/').is_some_and(|(port, _)| port.parse::<u16>().is_ok());
        !is_persons_name && !is_link && !service.contains([':', '/', '@']) && service.len() <= MAX_SERVICE
    })
}

/// `X Li` is more likely somebody's name than the account `li` on X.
fn is_persons_name(text: &str) -> bool {
    let is_capitalised =
        |word: &str| word.starts_with(char::is_uppercase) && word.chars().skip(1).all(char::is_lowercase);
    text.split_whitespace().all(is_capitalised)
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
        ("GitLab:alice", "gitlab:alice "),
        ("gitlab:alice@*", "alice on any gitlab"),
        ("dev.to:443/alice", "forem:alice@dev.to "),
        ("domain https://Example.com/", "dns:example.com "),
        ("example.com", "dns:example.com owncast:example.com website:example.com "),
        ("gihtub alice", "There is no service \"gihtub\". Did you mean github?"),
    ] {
        assert_eq!(read(text), meant, "{text}");
    }
    assert!(["", "@", "Alice Smith", "X Li", "a/b", "a\0b"].iter().all(|text| catalog.sought(text).is_err()));
}
