//! Links as people paste them.

use selfsame_net::syntax::{is_invisible, trim_input};
use url::{Position, Url};

use crate::template::host_of;

pub(crate) const MAX_INPUT: usize = 2048;

/// One way of reading what was pasted.
#[derive(Debug, Clone)]
pub(crate) struct Spelling {
    /// With no query, fragment or trailing slash.
    pub text: String,
    query: Vec<(String, String)>,
}

impl Spelling {
    /// The readings of `input`, likeliest first.
    pub(crate) fn all(input: &str) -> Vec<Self> {
        let text: String = trim_input(input).chars().filter(|c| !is_invisible(*c)).collect();
        if text.is_empty() || text.len() > MAX_INPUT {
            return Vec::new();
        }
        let plain = |text: String| Self { text, query: Vec::new() };
        if let Some((scheme, rest)) =
            split_scheme(&text).filter(|(scheme, _)| !matches!(scheme.as_str(), "http" | "https"))
        {
            let link = Self::link(rest).filter(|_| rest.contains('/') && !rest.starts_with('/'));
            let inner = link.unwrap_or_else(|| plain(rest.into()));
            return vec![Self { text: format!("{scheme}:{}", inner.text), ..inner }];
        }
        let mut all = Vec::new();
        if !text.contains(['/', ' ']) {
            match text.trim_start_matches('@').split_once('@') {
                Some((name, host)) => all.extend(host_of(host).map(|host| plain(format!("acct:{name}@{host}")))),
                None => all
                    .extend(host_of(&text).filter(|host| host.contains('.')).map(|host| plain(format!("dns:{host}")))),
            }
        }
        // In `@scope/name`, what follows the @ is no host, even if it has a dot.
        all.extend(Self::link(&text).filter(|_| !(text.starts_with('@') && text.contains('/'))));
        if all.is_empty() { vec![plain(text)] } else { all }
    }

    /// The text with only these query parameters, in this order.
    pub(crate) fn keeping(&self, names: &[String]) -> String {
        let kept = names.iter().filter_map(|name| self.query.iter().find(|(key, _)| key == name));
        let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(kept).finish();
        if query.is_empty() { self.text.clone() } else { format!("{}?{query}", self.text) }
    }

    /// The whole link, if it is one.
    pub(crate) fn url(&self) -> Option<Url> {
        let mut url = Url::parse(&self.text).ok().filter(|url| url.scheme() == "https")?;
        if !self.query.is_empty() {
            url.query_pairs_mut().extend_pairs(&self.query);
        }
        Some(url)
    }

    /// Parsing first means that patterns see the URL that would be fetched, with `\` and `..` already resolved.
    fn link(text: &str) -> Option<Self> {
        let rest = split_scheme(text).map_or(text, |(_, rest)| rest).trim_start_matches('/');
        let url = Url::parse(&format!("https://{rest}")).ok().filter(|_| !rest.contains(char::is_whitespace))?;
        let host = host_of(url.as_str()).filter(|host| host.contains('.'))?;
        let path = url[Position::BeforePath..Position::AfterPath]
            .trim_end_matches('/')
            .replace("/%40", "/@")
            .replace("/%7E", "/~");
        Some(Self { text: format!("https://{host}{path}"), query: url.query_pairs().into_owned().collect() })
    }
}

/// Splits `scheme:rest`, the scheme in lower case.
pub(crate) fn split_scheme(text: &str) -> Option<(String, &str)> {
    let (scheme, rest) = text.split_once(':')?;
    let valid = !scheme.is_empty() && scheme.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-');
    valid.then(|| (scheme.to_ascii_lowercase(), rest.trim()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pasted_links_are_cleaned() {
        for (input, clean) in [
            (" <HTTP://Example.COM./A/b/?utm_source=x&id=7#top>\n", "https://example.com/A/b?id=7"),
            ("bücher.example/a\\..\\b", "https://xn--bcher-kva.example/b"),
            ("Example.com", "dns:example.com"),
            ("@Alice@Social.Example", "acct:Alice@social.example"),
            ("@alice.b/keytrace-claim", "@alice.b/keytrace-claim"),
            ("PGP: example.com/key.asc#x", "pgp:https://example.com/key.asc"),
            ("https://github.com@evil.test/x", "https://github.com@evil.test/x"),
        ] {
            assert_eq!(Spelling::all(input)[0].keeping(&["id".into()]), clean);
        }
    }
}
