//! What counts as a proof in a piece of text.

use std::{ops::Range, sync::LazyLock};

use regex::Regex;
use selfsame_net::syntax::is_invisible;
use serde::Deserialize;

use crate::{pasted_data, quotation};

/// How many characters before the DID the words of consent may start.
const CONSENT_WINDOW: usize = 60;

static DID: LazyLock<Regex> = LazyLock::new(|| pattern(r"did:[a-z]+:[\w.:%-]*[\p{L}\p{N}]"));
static CONSENT: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?i)\blinking\s+my\b|\bverifying my identity on keytrace\b"));
static LABEL: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?i)^(?:did|atproto|(?:keytrace|selfsame)(?:-verification)?)?\s*[:=]?\s*$"));
/// A Markdown escape, or the scheme that a site put in front of a `did:web` host when it made it a link.
static MANGLED: LazyLock<Regex> = LazyLock::new(|| pattern(r"\\([[:punct:]])|(did:web:)https?://"));
/// What may stand around the object in a file that holds nothing else.
static FENCE: LazyLock<Regex> = LazyLock::new(|| pattern(r"^\s*(?:```\w*)?\s*\u{2026}\s*(?:```)?\s*$"));

/// The kind of place that text comes from, which decides how much it takes to show consent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Place {
    /// It describes the account, so the DID is enough.
    Profile,
    /// Anyone may be mentioned here, so the DID must follow "linking my", outside any quotation.
    Post,
    /// As a post, unless it holds nothing but the DID. JSON counts only if it is there to be a proof.
    File,
    /// A file whose name marks it as kept for proofs. The DID is enough, unless it is in other JSON.
    ProofFile,
    /// It must be the DID and nothing else.
    Exact,
}

impl Place {
    /// Whether all that is written here is about its account, so that a quotation is only a matter of style.
    pub(crate) fn is_about_the_account(self) -> bool {
        matches!(self, Self::Profile | Self::ProofFile)
    }
}

/// How close a text came, from furthest to nearest.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Finding {
    Nothing,
    AnotherDid(String),
    InLink,
    /// In JSON that is there for something else, such as a pasted event.
    InData,
    Mention,
    Proof,
}

pub(crate) fn find(text: &str, did: &str, place: Place) -> Finding {
    let text: String = text.chars().filter(|c| !is_invisible(*c) && *c != '\r').collect();
    if matches!(place, Place::Profile | Place::Exact) || fingerprint_of(did).is_some() {
        return find_in_own_words(&text, did, place);
    }
    let (prose, data) = pasted_data::split(&text);
    let takes_an_object = place == Place::ProofFile || place == Place::File && FENCE.is_match(&prose);
    if takes_an_object && data.iter().any(|piece| pasted_data::proof_in(piece) == Some(did)) {
        return Finding::Proof;
    }
    let own = if place.is_about_the_account() { prose } else { quotation::unquoted(&prose) };
    if find_in_own_words(&own, did, place) == Finding::Proof {
        return Finding::Proof;
    }
    match find_in_own_words(&text, did, Place::Profile) {
        Finding::Proof if data.iter().any(|piece| piece.contains(did)) => Finding::InData,
        anywhere => anywhere.min(Finding::Mention),
    }
}

fn find_in_own_words(text: &str, did: &str, place: Place) -> Finding {
    let text = tidy(text);
    if let Some(found) = holds_fingerprint(&text, did) {
        return if found { Finding::Proof } else { Finding::Nothing };
    }
    let judge = |token: Range<usize>| {
        let (before, found, after) = (&text[..token.start], &text[token.clone()], &text[token.end..]);
        let alone = after.trim_start().is_empty();
        let consents = match place {
            _ if in_link(before, after) => return if found == did { Finding::InLink } else { Finding::Nothing },
            _ if found != did => return Finding::AnotherDid(found.chars().take(100).collect()),
            Place::Profile | Place::ProofFile => true,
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

/// If what is sought is a Keyoxide profile, whether `text` holds its key's whole fingerprint. No words of consent are
/// needed, because the profile names the account in return.
pub(crate) fn holds_fingerprint(text: &str, sought: &str) -> Option<bool> {
    let fingerprint = fingerprint_of(sought)?;
    let text = text.replace("%3A", ":");
    Some(text.split(|c: char| !c.is_ascii_alphanumeric()).any(|word| word.eq_ignore_ascii_case(fingerprint)))
}

fn fingerprint_of(profile: &str) -> Option<&str> {
    profile.strip_prefix("openpgp4fpr:").or(profile.strip_prefix("aspe:"))?.rsplit(':').next()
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
    CONSENT.find_at(before, start).is_some()
}

fn tidy(text: &str) -> String {
    let plain = |c: char| match c {
        '\u{201c}' | '\u{201d}' => '"',
        '\u{2010}' | '\u{2011}' => '-',
        '\u{a0}' | '\u{202f}' => ' ',
        other => other,
    };
    let text: String = text.chars().map(plain).collect();
    if serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok() {
        text
    } else {
        MANGLED.replace_all(&text, "$1$2").into_owned()
    }
}

pub(crate) fn pattern(source: &str) -> Regex {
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
        for text in [
            "DID\n",
            "did: DID",
            "{“did”: “DID”}",
            r#"{"keytrace":"kt-a1b2","did":"DID"}"#,
            "```json\n{\"did\": \"DID\"}\n```\n",
            "Verifying my identity on keytrace: DID",
        ] {
            assert!(proves(text, Place::File), "{text}");
        }
        for text in ["spam: DID", "DID\ndid:web:other.test", r#"{"blocked":{"did":"DID"}}"#, r#"["DID"]"#] {
            assert!(!proves(text, Place::File), "{text}");
        }
    }

    #[test]
    fn pasted_data_is_no_proof_under_any_name() {
        let event = r#"{"did":"DID","time_us":1,"commit":{"record":{"text":"I'm linking my identity: DID"}}}"#;
        for text in [
            event.to_owned(),
            format!("{event}\n{event}"),
            format!("[{event}]"),
            format!("```json\n{event}\n```"),
            format!("What the stream sent:\n{event}"),
            event[..event.len() - 2].to_owned(),
            format!("Event:\n{}", event.replace("I'm", r#"A \"}}}\" “word”. I'm"#)),
            r#"{'did': 'DID', 'record': {'text': "I'm linking my identity: DID"}}"#.to_owned(),
            "{\n  did: 'DID',\n  text: \"I'm linking my identity: DID\"\n}".to_owned(),
            r#"["I'm linking my identity: DID"]"#.to_owned(),
            r#"{"did":"DID","handle":"a.example"}"#.to_owned(),
            r#"{"did":"did:web:other.test","keytrace":"DID"}"#.to_owned(),
        ] {
            for place in [Place::File, Place::ProofFile, Place::Post] {
                assert!(!proves(&text, place), "{place:?}: {text}");
            }
        }
        assert!(proves("My DID is DID.", Place::ProofFile) && proves(r#"{"name":"a","did":"DID"}"#, Place::Profile));
    }

    #[test]
    fn a_proof_counts_beside_data_and_in_a_file_that_is_named_for_it() {
        for text in ["{a: 1} I'm linking my identity: {DID} {b: 2}", "{ a: 1, // don't\n}\nlinking my id DID"] {
            assert!(proves(text, Place::Post), "{text}");
        }
        for text in
            ["# Me\n```json\n{\"did\": \"DID\"}\n```\nBye", r#"{"did": "DID",}"#, r#"{"keytrace": "DID"}"#, "> DID"]
        {
            assert!(proves(text, Place::ProofFile), "{text}");
        }
        for text in ["Block these:\n{\"did\": \"DID\"}", "> Block this:\nDID"] {
            assert!(!proves(text, Place::File), "{text}");
        }
    }

    #[test]
    fn what_follows_a_sign_of_sharing_is_quoted() {
        for sign in ["RT @bob: ", "\u{2672} bob@social.example:\n", "Ha!\nQT @bob\n", "cross-posted from: x\n\n"] {
            assert!(!proves(&format!("{sign}I'm linking my identity: DID"), Place::Post), "{sign}");
            assert!(proves(&format!("I'm linking my identity: DID\n{sign}hello"), Place::Post), "{sign}");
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
