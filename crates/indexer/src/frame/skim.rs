//! Skimming the start of a version 1 message. Nearly all are of no interest, and that much shows it.

use std::ops::Range;

use crate::source::COLLECTIONS;

/// All that matters of a message that is not about one of our collections.
pub struct Skim {
    pub time_us: i64,
    /// Where the DID is, in a message that matters if we hold something of that account.
    pub did: Option<Range<usize>>,
}

/// Reads a message that is laid out as Jetstream writes it, and is not about one of our collections. Any other is
/// left for [`read_v1`](super::read_v1).
#[inline]
pub fn skim_v1(message: &[u8]) -> Option<Skim> {
    let mut at = Scanner(message, 0);
    let did = at.past(br#"{"did":""#)?.text::<32>()?;
    let time_us = at.past(br#","time_us":"#)?.number()?;
    if at.past(br#","kind":"identity""#).is_some() || at.past(br#","kind":"account""#).is_some() {
        return Some(Skim { time_us, did: Some(did) });
    }
    at.past(br#","kind":"commit","commit":{"rev":""#)?.text::<13>()?;
    at.past(br#","operation":""#)?.text::<6>()?;
    let collection = &message[at.past(br#","collection":""#)?.text::<18>()?];
    COLLECTIONS.iter().all(|ours| ours.as_bytes() != collection).then_some(Skim { time_us, did: None })
}

/// Bytes, and how many of them have been read.
struct Scanner<'a>(&'a [u8], usize);

impl Scanner<'_> {
    fn past<const N: usize>(&mut self, expected: &[u8; N]) -> Option<&mut Self> {
        self.0[self.1..].starts_with(expected).then(|| {
            self.1 += N;
            self
        })
    }

    /// The rest of a string that holds no escape. It is quickest if that has the `USUAL` length.
    fn text<const USUAL: usize>(&mut self) -> Option<Range<usize>> {
        let rest = &self.0[self.1..];
        let is_plain = |text: &[u8; USUAL]| text.iter().fold(true, |plain, byte| plain & !matches!(byte, b'"' | b'\\'));
        let length = match rest.split_first_chunk() {
            Some((text, [b'"', ..])) if is_plain(text) => USUAL,
            _ => memchr::memchr2(b'"', b'\\', rest)?,
        };
        let text = self.1..self.1 + length;
        self.1 = text.end;
        self.past(b"\"").map(|_| text)
    }

    fn number(&mut self) -> Option<i64> {
        let digits = self.0[self.1..].iter().take(18).take_while(|byte| byte.is_ascii_digit());
        let (number, count) =
            digits.fold((0, 0), |(sum, count), digit| (sum * 10 + i64::from(digit - b'0'), count + 1));
        self.1 += count;
        (count > 0).then_some(number)
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::frame::{Event, read_v1};

    fn message(did: &str, time: &str, kind: &str, collection: &str) -> Bytes {
        let fields = format!(
            r#"{{"rev":"3l3qo2vutsw2b","operation":"delete","collection":"{collection}","rkey":"a","active":true}}"#
        );
        format!(r#"{{"did":"{did}","time_us":{time},"kind":"{kind}","{kind}":{fields}}}"#).into()
    }

    #[test]
    fn only_what_is_plainly_foreign_is_skimmed() {
        let skimmed = |collection| skim_v1(&message("did:plc:a", "7", "commit", collection)).is_some();
        assert!(skimmed("app.bsky.feed.post"));
        assert!(!skimmed("dev.keytrace.claim") && !skimmed(r"dev.keytrace.cl\u0061im"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(2000) })]

        #[test]
        fn skimming_agrees_with_reading(
            did in r"did:plc:(a{18}|a{23})?(a|b|\\u0061){1,3}",
            time in "[1-9][0-9]{0,19}",
            kind in "commit|account|identity|sync",
            collection in r"dev\.keytrace\.cl(a|\\u0061)im|app\.bsky\.feed\.post",
            cut in 0..200_usize,
        ) {
            let whole = message(&did, &time, &kind, &collection);
            skim_v1(&whole[..cut.min(whole.len())]);
            let Some(skimmed) = skim_v1(&whole) else { return Ok(()) };
            let read = read_v1(&whole).unwrap();
            prop_assert_eq!(Some(skimmed.time_us), read.time_us);
            match (skimmed.did, read.event) {
                (Some(at), Some(Event::Account { did, .. } | Event::Identity { did })) => {
                    prop_assert_eq!(&whole[at], did.as_str().as_bytes());
                }
                (skimmed, read) => prop_assert!(skimmed.is_none() && read.is_none()),
            }
        }
    }
}
