//! `{name|filter}` templates, with each value escaped for the place it lands in.

use std::{
    borrow::Cow,
    fmt::Write,
    sync::{LazyLock, OnceLock},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use regex::Regex;
use serde::Deserialize;
use url::{Position, Url};

use crate::matcher::compile;

const QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const SEGMENT: &AsciiSet = &QUERY.remove(b':').remove(b'@');

/// The first alternative skips a regex's `\p{L}`, which is no placeholder.
static PLACEHOLDER: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\\[pPxu]\{\w+\}|\{([A-Za-z][\w.-]*)((?:\|\w+)*)\}").expect("a constant pattern"));

/// Text with placeholders.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Template {
    source: String,
    parts: Vec<Part>,
    /// What it compiles to, if it is a pattern with no placeholder.
    regex: OnceLock<Result<Regex, String>>,
}

/// What a filled template is written in, and so how its values are escaped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Syntax {
    Text,
    Url,
    Regex,
    Css,
    /// Inside a quoted string, in JSON or JSONPath.
    Json,
    FormBody,
}

#[derive(Debug, Clone)]
enum Part {
    Literal(String),
    Value(String, Vec<Filter>),
}

#[derive(Debug, Clone, Copy)]
enum Filter {
    Lower,
    Upper,
    Host,
    Decoded,
    Base64,
    Compact,
    Dashed,
}

impl Template {
    /// The template as written.
    pub(crate) fn source(&self) -> &str {
        &self.source
    }

    /// The names it uses.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.parts.iter().filter_map(|part| if let Part::Value(name, _) = part { Some(name.as_str()) } else { None })
    }

    pub(crate) fn uses(&self, name: &str) -> bool {
        self.names().any(|used| used == name)
    }

    /// Compiles what it was `filled` in as. That costs more than the rest of a check, so it is done once if it can be.
    pub(crate) fn regex(&self, filled: &str) -> Result<Cow<'_, Regex>, String> {
        if self.names().next().is_some() {
            return compile(filled).map(Cow::Owned);
        }
        self.regex.get_or_init(|| compile(filled)).as_ref().map(Cow::Borrowed).map_err(Clone::clone)
    }

    /// Fills it in, or names the value that is absent or unfit for its place.
    pub(crate) fn fill(&self, syntax: Syntax, value: impl Fn(&str) -> Option<String>) -> Result<String, &str> {
        let mut out = String::new();
        for part in &self.parts {
            match part {
                // A base URL may or may not end in a slash.
                Part::Literal(text) if syntax == Syntax::Url && out.ends_with('/') => {
                    out.push_str(text.strip_prefix('/').unwrap_or(text))
                }
                Part::Literal(text) => out.push_str(text),
                Part::Value(name, filters) => {
                    let filtered = value(name).and_then(|text| filters.iter().try_fold(text, |text, f| f.apply(&text)));
                    out += &filtered.and_then(|text| escape(&text, syntax, &out)).ok_or(name.as_str())?;
                }
            }
        }
        Ok(out)
    }
}

impl TryFrom<String> for Template {
    type Error = String;

    fn try_from(source: String) -> Result<Self, String> {
        let (mut parts, mut done) = (Vec::new(), 0);
        for found in PLACEHOLDER.captures_iter(&source) {
            let (whole, Some(name)) = (found.get_match(), found.get(1)) else { continue };
            let filters = found[2].split('|').skip(1).map(Filter::named).collect::<Result<_, _>>()?;
            parts.extend([
                Part::Literal(source[done..whole.start()].into()),
                Part::Value(name.as_str().into(), filters),
            ]);
            done = whole.end();
        }
        parts.push(Part::Literal(source[done..].into()));
        Ok(Self { source, parts, regex: OnceLock::new() })
    }
}

impl Filter {
    fn named(name: &str) -> Result<Self, String> {
        Ok(match name {
            "lower" => Self::Lower,
            "upper" => Self::Upper,
            "host" => Self::Host,
            "decoded" => Self::Decoded,
            "base64" => Self::Base64,
            "compact" => Self::Compact,
            "dashed" => Self::Dashed,
            _ => {
                return Err(format!(
                    "there is no filter {name:?}; use lower, upper, host, decoded, base64, compact or dashed"
                ));
            }
        })
    }

    fn apply(self, text: &str) -> Option<String> {
        match self {
            Self::Lower => Some(text.to_lowercase()),
            Self::Upper => Some(text.to_uppercase()),
            Self::Host => host_of(text),
            Self::Compact => Some(text.replace(|c: char| !c.is_alphanumeric(), "")),
            Self::Dashed => Some(text.replace('.', "-")),
            Self::Decoded => percent_decode_str(text).decode_utf8().ok().map(Into::into),
            Self::Base64 => Some(BASE64_STANDARD.encode(text)),
        }
    }
}

/// The host of a URL or of a bare name: ASCII, lower case, with its port if that is not the usual one.
pub(crate) fn host_of(text: &str) -> Option<String> {
    let url = Url::parse(&if text.contains("://") { text.into() } else { format!("https://{text}") }).ok()?;
    let plain =
        matches!(url.scheme(), "http" | "https") && url[Position::BeforeUsername..Position::BeforeHost].is_empty();
    let host = url.host_str().filter(|_| plain)?.trim_end_matches('.');
    Some(url.port().map_or_else(|| host.into(), |port| format!("{host}:{port}")))
}

pub(crate) fn escape_for_query(value: &str) -> String {
    utf8_percent_encode(value, QUERY).to_string()
}

fn escape(value: &str, syntax: Syntax, before: &str) -> Option<String> {
    let each = |write: fn(&mut String, char) -> std::fmt::Result| {
        let mut out = String::new();
        value
            .chars()
            .try_for_each(|c| if c.is_ascii_alphanumeric() { out.write_char(c) } else { write(&mut out, c) })
            .ok()?;
        Some(out)
    };
    match syntax {
        Syntax::Text => Some(value.into()),
        Syntax::Url => escape_in_url(value, before),
        Syntax::Regex => Some(regex::escape(value)),
        Syntax::Css => each(|out, c| write!(out, "\\{:x} ", u32::from(c))),
        Syntax::Json => {
            each(|out, c| c.encode_utf16(&mut [0; 2]).iter().try_for_each(|unit| write!(out, "\\u{unit:04X}")))
        }
        Syntax::FormBody => Some(escape_for_query(value)),
    }
}

/// At the very start a value is a whole URL. After that it can never leave the part of the URL it is put in.
fn escape_in_url(value: &str, before: &str) -> Option<String> {
    let Some((_, after_scheme)) = before.split_once("://") else { return Some(value.into()) };
    if after_scheme.contains('?') {
        Some(escape_for_query(value))
    } else if after_scheme.contains('/') {
        (!matches!(value, "" | "." | "..")).then(|| utf8_percent_encode(value, SEGMENT).to_string())
    } else {
        let is_host = !value.is_empty() && value.chars().all(|c| c.is_alphanumeric() || "-_.:".contains(c));
        is_host.then(|| value.into())
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn fill(template: &str, syntax: Syntax, value: &str) -> Option<String> {
        Template::try_from(template.to_owned()).unwrap().fill(syntax, |_| Some(value.into())).ok()
    }

    #[test]
    fn regex_braces_are_not_placeholders() {
        assert_eq!(fill(r"\p{L}{2,3}{v|lower}", Syntax::Regex, "A.").unwrap(), r"\p{L}{2,3}a\.");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_value_stays_in_its_place(value in r#"(\.\.|%2e|[/\\?#@&='"\]\[)( .*a-cé😀]){1,8}"#) {
            if let Some(url) = fill("https://a.test/x/{v}/y?q={v}", Syntax::Url, &value) {
                let url = Url::parse(&url).unwrap();
                prop_assert_eq!(url.path_segments().unwrap().count(), 3);
                prop_assert_eq!(url.query_pairs().into_owned().collect::<Vec<_>>(), [("q".to_owned(), value.clone())]);
            }
            if let Some(url) = fill("https://{v}.a.test/", Syntax::Url, &value).and_then(|url| Url::parse(&url).ok()) {
                prop_assert!(url.host_str().unwrap().ends_with(".a.test"));
            }
            let regex = Regex::new(&fill("^{v}$", Syntax::Regex, &value).unwrap()).unwrap();
            prop_assert!(regex.is_match(&value) && !regex.is_match("z"));

            let path = serde_json_path::JsonPath::parse(&fill("$[?@ == '{v}']", Syntax::Json, &value).unwrap()).unwrap();
            prop_assert_eq!(path.query(&serde_json::json!([value, "z"])).len(), 1);

            let selector = scraper::Selector::parse(&fill("[id='{v}']", Syntax::Css, &value).unwrap()).unwrap();
            let page = format!("<p id=\"{}\"><p id=z>", value.replace('&', "&amp;").replace('"', "&quot;"));
            prop_assert_eq!(scraper::Html::parse_document(&page).select(&selector).count(), 1);
        }
    }
}
