//! What counts as a proof in a piece of text.

use std::{ops::Range, sync::LazyLock};

use regex::Regex;
use selfsame_net::syntax::is_invisible;
use serde::Deserialize;

/// How many characters before the DID the words of consent may start.
const CONSENT_WINDOW: usize = 60;

static DID: LazyLock<Regex> = LazyLock::new(|| pattern(r"did:[a-z]+:[\w.:%-]*[\p{L}\p{N}]"));
static CONSENT: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)\blinking\s+my\b"));
static LABEL: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?i)^(?:did|atproto|(?:keytrace|selfsame)(?:-verification)?)?\s*[:=]?\s*$"));
/// A Markdown escape, or the scheme that a site put in front of a `did:web` host when it made it a link.
static MANGLED: LazyLock<Regex> = LazyLock::new(|| pattern(r"\\([[:punct:]])|(did:web:)https?://"));
/// Markdown that a reader never sees: comments, and the targets of links.
static MARKDOWN_UNSEEN: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?s)<!--.*?-->|\[([^\[\]]*)\]\([^()]*\)"));

/// The kind of place that text comes from, which decides how much it takes to show consent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Place {
    /// It describes the account, so the DID is enough.
    Profile,
    /// Anyone may be mentioned here, so the DID must follow "linking my", outside any quotation.
    Post,
    /// As a post, unless it holds nothing but the DID or is a JSON object with that `did`.
    File,
    /// It must be the DID and nothing else.
    Exact,
}

/// How close a text came, from furthest to nearest.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Finding {
    Nothing,
    AnotherDid(String),
    InLink,
    Mention,
    Proof,
}

pub(crate) fn find(text: &str, did: &str, place: Place) -> Finding {
    let text = tidy(text);
    if let Some(found) = holds_fingerprint(&text, did) {
        return if found { Finding::Proof } else { Finding::Nothing };
    }
    let dedicated = || {
        selfsame_net::json::parse::<serde_json::Value>(&*text)
            .is_ok_and(|json| json["did"].as_str().map(str::trim) == Some(did))
    };
    if place == Place::File && dedicated() {
        return Finding::Proof;
    }
    let judge = |token: Range<usize>| {
        let (before, found, after) = (&text[..token.start], &text[token.clone()], &text[token.end..]);
        let alone = after.trim().is_empty();
        let consents = match place {
            _ if in_link(before, after) => return if found == did { Finding::InLink } else { Finding::Nothing },
            _ if found != did => return Finding::AnotherDid(found.chars().take(100).collect()),
            Place::Profile => true,
            Place::Post => follows_consent(before),
            Place::File => follows_consent(before) || alone && LABEL.is_match(before.trim_start()),
            Place::Exact => alone && before.trim().is_empty(),
        };
        if consents { Finding::Proof } else { Finding::Mention }
    };
    tokens(&text).map(judge).max().unwrap_or(Finding::Nothing)
}

/// Whether `did` stands as a whole token inside `range`, and not in a link that begins or ends outside it.
pub(crate) fn holds_whole(text: &str, range: Range<usize>, did: &str) -> bool {
    if let Some(found) = holds_fingerprint(&text[range.clone()], did) {
        return found;
    }
    let inside = |token: &Range<usize>| range.start <= token.start && token.end <= range.end;
    tokens(text).any(|token| inside(&token) && text[token] == *did)
        && !in_link(&text[..range.start], &text[range.end..])
}

/// If what is sought is an OpenPGP key, whether `text` holds its whole fingerprint. No words of consent are needed,
/// because the key names the account in return.
pub(crate) fn holds_fingerprint(text: &str, sought: &str) -> Option<bool> {
    let fingerprint = sought.strip_prefix("openpgp4fpr:")?;
    Some(text.split(|c: char| !c.is_ascii_alphanumeric()).any(|word| word.eq_ignore_ascii_case(fingerprint)))
}

/// Removes what a Markdown reader would not see.
pub(crate) fn visible_markdown(text: &str) -> String {
    MARKDOWN_UNSEEN.replace_all(text, "$1").into_owned()
}

fn tokens(text: &str) -> impl Iterator<Item = Range<usize>> {
    let starts_a_word = |range: &Range<usize>| !text[..range.start].ends_with(|c: char| c.is_ascii_alphanumeric());
    // Languages written without spaces run straight on after a DID, which is all ASCII.
    let ascii_part = |found: regex::Match| {
        let word = found.as_str();
        let cut = word.find(|c: char| c >= '\u{e00}').map_or(word, |end| word[..end].trim_end_matches(['.', ':']));
        found.start()..found.start() + cut.len()
    };
    DID.find_iter(text).map(ascii_part).filter(starts_a_word).take(2000)
}

fn in_link(before: &str, after: &str) -> bool {
    let mut word = before.chars().rev().take(2000).take_while(|c| !c.is_whitespace() && !"\"<>".contains(*c));
    word.any(|c| c == '/' || c == '?')
        || after.strip_prefix(['/', '@']).is_some_and(|rest| rest.starts_with(char::is_alphanumeric))
}

fn follows_consent(before: &str) -> bool {
    let start = before.char_indices().rev().nth(CONSENT_WINDOW - 1).map_or(0, |(at, _)| at);
    let quoted = |at: usize| before[..at].rsplit('\n').next().is_some_and(|line| line.trim_start().starts_with('>'));
    CONSENT.find_at(before, start).is_some_and(|words| !quoted(words.start())) && !quoted(before.len())
}

fn tidy(text: &str) -> String {
    let plain = |c: char| match c {
        '\u{201c}' | '\u{201d}' => '"',
        '\u{2010}' | '\u{2011}' => '-',
        '\u{a0}' | '\u{202f}' => ' ',
        other => other,
    };
    let text: String = text.chars().filter(|c| !is_invisible(*c) && *c != '\r').map(plain).collect();
    if serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok() {
        text
    } else {
        MANGLED.replace_all(&text, "$1$2").into_owned()
    }
}

fn pattern(source: &str) -> Regex {
    Regex::new(source).expect("a constant pattern")
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    const WEB: &str = "did:web:a-b.example";

    fn proves(text: &str, place: Place) -> bool {
        find(&text.replace("DID", WEB), WEB, place) == Finding::Proof
    }

    #[test]
    fn the_did_is_a_whole_token_outside_links() {
        for text in [
            "DID",
            "me: DID.",
            "(DID)",
            "keytrace:DID",
            "x=DID",
            "**DID**",
            "_DID_",
            "DIDです",
            "\u{200b}DID\u{a0}",
            r"did:web:a\-b\.example",
            "did:web:http://a-b.example",
        ] {
            assert!(proves(text, Place::Profile), "{text}");
        }
        for text in [
            "DID.evil.test",
            "DIDs",
            "xDID",
            "DID:path",
            "DIDé",
            "did:web:x.test:DID",
            "https://bsky.app/profile/DID",
            "x.test?q=DID",
            "at://DID",
            "DID/post/1",
        ] {
            assert!(!proves(text, Place::Profile), "{text}");
        }
    }

    #[test]
    fn a_post_needs_consent_of_its_own() {
        for text in ["I’m LINKING\u{a0}MY keytrace.dev:\r\nDID", "> quote\nI'm linking my atproto identity: DID!"] {
            assert!(proves(text, Place::Post), "{text}");
        }
        for text in
            ["DID", "block DID", "DID is linking my stuff", "> I'm linking my id: DID\nlol", "unlinking my id DID"]
        {
            assert!(!proves(text, Place::Post), "{text}");
        }
        let padded = |n: usize| proves(&format!("linking my {} DID", "é".repeat(n)), Place::Post);
        assert!(padded(48) && !padded(49));
    }

    #[test]
    fn a_file_is_dedicated_or_consents() {
        for text in ["DID\n", "did: DID", "{“did”: “DID”}", r#"{"note":"https://x.test/","did":"DID"}"#] {
            assert!(proves(text, Place::File), "{text}");
        }
        for text in ["spam: DID", "DID\ndid:web:other.test", r#"{"blocked":{"did":"DID"}}"#, r#"["DID"]"#] {
            assert!(!proves(text, Place::File), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_longer_did_never_proves_a_shorter_one(before in ".{0,20}", more in "[.:_-]?[a-z0-9]{1,5}", after in ".{0,20}") {
            let text = format!("{before} linking my {WEB}{more}{after}");
            prop_assert_ne!(find(&text, WEB, Place::Profile), Finding::Proof);
        }
    }
}
