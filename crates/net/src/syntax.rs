//! ATProto identifiers and timestamps, parsed into types that are valid by construction.

use std::{fmt, str::FromStr};

use chrono::{DateTime, Datelike, SecondsFormat, Utc};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

/// Text that is not the identifier it was meant to be.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {expected}")]
pub struct SyntaxError {
    text: String,
    expected: &'static str,
}

impl SyntaxError {
    fn new(text: &str, expected: &'static str) -> Self {
        Self { text: text.chars().take(100).collect(), expected }
    }
}

macro_rules! identifier {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(try_from = "String")]
        pub struct $name(String);

        impl $name {
            /// The identifier as text.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }

        impl From<$name> for String {
            fn from(identifier: $name) -> Self {
                identifier.0
            }
        }

        impl TryFrom<String> for $name {
            type Error = SyntaxError;

            fn try_from(text: String) -> Result<Self, SyntaxError> {
                text.parse()
            }
        }
    };
}

identifier! {
    /// An account's permanent identifier, such as `did:plc:ewvi7nxzyoun6zhxrhs64oiz`.
    Did
}

impl Did {
    /// A stand-in, for showing a proof to somebody whose DID is not known.
    pub fn placeholder() -> Self {
        Self("did:plc:YOUR-IDENTIFIER".into())
    }

    /// Reads a DID as people type or paste it. See [`Actor::from_input`].
    pub fn from_input(input: &str) -> Result<Self, SyntaxError> {
        match Actor::from_input(input) {
            Ok(Actor::Did(did)) => Ok(did),
            _ => input.parse(),
        }
    }
}

impl FromStr for Did {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let valid = text.strip_prefix("did:").and_then(|rest| rest.split_once(':')).is_some_and(|(method, id)| {
            !method.is_empty()
                && method.bytes().all(|b| b.is_ascii_lowercase())
                && !id.is_empty()
                && id.bytes().all(|b| b.is_ascii_alphanumeric() || b"._:%-".contains(&b))
                && !id.ends_with([':', '%'])
        });
        if !valid || text.len() > 2048 {
            return Err(SyntaxError::new(text, "a DID; one looks like did:plc:... or did:web:example.com"));
        }
        Ok(Self(text.to_owned()))
    }
}

identifier! {
    /// An account's domain name, in lower case.
    Handle
}

impl FromStr for Handle {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let valid = text.len() <= 253
            && text.split('.').all(is_label)
            && text.rsplit_once('.').is_some_and(|(_, last)| starts_with_letter(last));
        if !valid {
            return Err(SyntaxError::new(text, "a handle; one looks like alice.bsky.social"));
        }
        Ok(Self(text.to_ascii_lowercase()))
    }
}

/// An account, named either way.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Actor {
    Did(Did),
    Handle(Handle),
}

impl Actor {
    /// Reads an account as people type or paste it: any case, stray spaces, a leading `@`, an `at://` URI, a
    /// Bluesky profile link or an international domain.
    pub fn from_input(input: &str) -> Result<Self, SyntaxError> {
        let text = trim_input(input);
        let lower = text.to_ascii_lowercase();
        let start = match lower.find("/profile/") {
            Some(at) => at + "/profile/".len(),
            None => ["at://", "https://", "http://"].iter().find(|p| lower.starts_with(**p)).map_or(0, |p| p.len()),
        };
        let mut parts = text[start..].splitn(2, ['/', '?', '#']);
        let name = parts.next().unwrap_or_default().trim_start_matches(|c| c == '@' || is_invisible(c));
        let is_other_page = lower.starts_with("http") && start <= "https://".len() || start == 0;
        let error = || SyntaxError::new(text, "a handle or DID; try alice.bsky.social or did:plc:...");
        if is_other_page && parts.next().is_some_and(|rest| !rest.is_empty()) {
            return Err(error());
        }
        let encoded = name.to_ascii_lowercase().starts_with("did%3a");
        let name = if encoded { percent_decode_str(name).decode_utf8_lossy() } else { name.into() };
        let lower = name.to_lowercase();
        if lower.starts_with("did:plc:") || lower.starts_with("did:web:") {
            return lower.replace("%3a", "%3A").parse().map(Self::Did);
        }
        if lower.starts_with("did:") {
            return name.parse().map(Self::Did);
        }
        match url::Host::parse(lower.trim_end_matches('.')) {
            Ok(url::Host::Domain(domain)) => domain.parse().map(Self::Handle).map_err(|_| error()),
            _ => Err(error()),
        }
    }
}

impl FromStr for Actor {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        if text.starts_with("did:") { text.parse().map(Self::Did) } else { text.parse().map(Self::Handle) }
    }
}

impl fmt::Display for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Did(did) => did.fmt(f),
            Self::Handle(handle) => handle.fmt(f),
        }
    }
}

/// An `at://` URI naming a repo, a collection or a record.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct AtUri {
    authority: Actor,
    collection: Option<String>,
    rkey: Option<String>,
}

impl AtUri {
    /// The repo, collection and record key, if this URI names a record by DID.
    pub fn record(&self) -> Option<(&Did, &str, &str)> {
        let Actor::Did(did) = &self.authority else { return None };
        Some((did, self.collection.as_deref()?, self.rkey.as_deref()?))
    }

    /// The account whose repo this is.
    pub fn authority(&self) -> &Actor {
        &self.authority
    }

    /// The collection, if the URI goes that far.
    pub fn collection(&self) -> Option<&str> {
        self.collection.as_deref()
    }

    /// The record key, if the URI goes that far.
    pub fn rkey(&self) -> Option<&str> {
        self.rkey.as_deref()
    }
}

impl FromStr for AtUri {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let error = || SyntaxError::new(text, "an at-uri; one looks like at://did:plc:.../dev.keytrace.claim/3k...");
        let mut parts = text.strip_prefix("at://").ok_or_else(error)?.split('/');
        let authority = parts.next().unwrap_or_default().parse().map_err(|_| error())?;
        let (collection, rkey) = (parts.next(), parts.next());
        if !collection.is_none_or(is_nsid) || !rkey.is_none_or(is_record_key) || parts.next().is_some() {
            return Err(error());
        }
        Ok(Self { authority, collection: collection.map(Into::into), rkey: rkey.map(Into::into) })
    }
}

impl fmt::Display for AtUri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "at://{}", self.authority)?;
        self.collection.iter().chain(&self.rkey).try_for_each(|part| write!(f, "/{part}"))
    }
}

/// Whether `text` is a collection or method name.
pub fn is_nsid(text: &str) -> bool {
    text.len() <= 317
        && starts_with_letter(text)
        && text.rsplit_once('.').is_some_and(|(domain, name)| {
            domain.contains('.')
                && domain.split('.').all(is_label)
                && is_label(name)
                && starts_with_letter(name)
                && !name.contains('-')
        })
}

/// Whether `text` can be a record key.
pub fn is_record_key(text: &str) -> bool {
    (1..=512).contains(&text.len())
        && !matches!(text, "." | "..")
        && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"._:~-".contains(&b))
}

/// Whether `text` is a timestamp identifier, the form of a repo's `rev`.
pub fn is_tid(text: &str) -> bool {
    text.len() == 13 && text.as_bytes()[0] <= b'j' && text.bytes().all(|b| matches!(b, b'2'..=b'7' | b'a'..=b'z'))
}

/// A number as a timestamp identifier: microseconds since 1970, then ten bits of clock id.
pub fn tid(number: u64) -> String {
    (0..13)
        .rev()
        .map(|place| char::from(b"234567abcdefghijklmnopqrstuvwxyz"[(number >> (5 * place) & 31) as usize]))
        .collect()
}

/// The time in a timestamp identifier.
pub fn tid_time(tid: &str) -> Option<DateTime<Utc>> {
    let digit = |byte: u8| u64::from(if byte >= b'a' { byte - b'a' + 6 } else { byte - b'2' });
    let number = is_tid(tid).then(|| tid.bytes().fold(0, |number, byte| number << 5 | digit(byte)))?;
    DateTime::from_timestamp_micros((number >> 10).cast_signed())
}

/// Reads a Lexicon `datetime`.
pub fn parse_datetime(text: &str) -> Option<DateTime<Utc>> {
    // The parser below also takes a space, lower case and a typographic minus.
    let is_plain = text.is_ascii() && text.as_bytes().get(10) == Some(&b'T') && !text.ends_with('z');
    if !is_plain || text.ends_with("-00:00") || text.len() > 64 {
        return None;
    }
    Some(DateTime::parse_from_rfc3339(text).ok()?.to_utc()).filter(|time| time.year() >= 0)
}

/// Writes a time the way records hold it: milliseconds and `Z`.
pub fn format_datetime(time: DateTime<Utc>) -> String {
    time.to_rfc3339_opts(SecondsFormat::Millis, true)
}

/// Strips the spaces, quotes and invisible marks that come along when text is copied.
pub fn trim_input(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || is_invisible(c) || "<>\"'`\u{201c}\u{201d}".contains(c))
}

/// Whether `c` is a zero-width or direction-changing character.
pub fn is_invisible(c: char) -> bool {
    matches!(c, '\u{ad}' | '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}

/// Whether `c` is safe to show: not a control or direction-changing character. Joiners are, because emoji and
/// several scripts need them.
pub fn is_printable(c: char) -> bool {
    !c.is_control() && (!is_invisible(c) || matches!(c, '\u{200c}' | '\u{200d}'))
}

/// Makes outside text safe to show: what is not [`is_printable`] becomes U+FFFD.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if is_printable(c) { c } else { '\u{fffd}' }).collect()
}

fn is_label(label: &str) -> bool {
    (1..=63).contains(&label.len())
        && !label.starts_with('-')
        && !label.ends_with('-')
        && label.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-')
}

fn starts_with_letter(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn actors_are_read_as_people_type_them() {
        for (input, clean) in [
            (" @Alice.Example.com \n", "alice.example.com"),
            ("\u{202a}@alice.test\u{202c}", "alice.test"),
            ("https://bsky.app/profile/alice.test?ref=share", "alice.test"),
            ("bsky.app/profile/did%3Aplc%3Aabc/post/3k", "did:plc:abc"),
            ("at://DID:PLC:ABC/dev.keytrace.claim/1", "did:plc:abc"),
            ("https://alice.test/", "alice.test"),
            ("did:web:localhost%3A8080", "did:web:localhost%3A8080"),
            ("Bücher.example.", "xn--bcher-kva.example"),
        ] {
            assert_eq!(Actor::from_input(input).unwrap().to_string(), clean, "{input:?}");
        }
        for input in ["", "alice", "alice@host.test", "https://github.com/alice", "github.com/alice", "10.0.0.1"] {
            assert!(Actor::from_input(input).is_err(), "{input:?}");
        }
    }

    #[test]
    fn printable_text_cannot_steer_a_terminal() {
        assert_eq!(printable("a\u{1b}[2J\u{202e}b\n"), "a\u{fffd}[2J\u{fffd}b\u{fffd}");
    }
}
