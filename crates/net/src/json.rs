//! Parsing strangers' JSON safely. Use this for any text that becomes a [`serde_json::Value`].
//!
//! Parsed, a text of many small values takes up to 100 times its length. Also, `serde_json` keeps some keys for its
//! own use, and parses the text under one of them again, which would hide its size and its depth.

use serde::de::{DeserializeOwned, Error as _};
use serde_json::Error;

/// The most memory that one document may take.
pub const MAX_WEIGHT: usize = 48 << 20;
const RESERVED: &str = "$serde_json::private::";

/// Parses `text`, unless it has a reserved key or weighs more than [`MAX_WEIGHT`].
pub fn parse<T: DeserializeOwned>(text: impl AsRef<[u8]>) -> Result<T, Error> {
    screen(text.as_ref())?;
    serde_json::from_slice(text.as_ref())
}

/// The refusals of [`parse`], for text that something else will parse.
pub fn screen(text: &[u8]) -> Result<(), Error> {
    if weigh(text)? > MAX_WEIGHT { Err(Error::custom("it holds too many values")) } else { Ok(()) }
}

/// About how many bytes `text` would take as a [`serde_json::Value`]. It is an error if it has a reserved key.
pub fn weigh(text: &[u8]) -> Result<usize, Error> {
    let mut weight = text.len();
    let mut string = &text[..0];
    let mut rest = text;
    while let [byte, after @ ..] = rest {
        let mut next = after;
        match byte {
            b'"' => (string, next) = rest.split_at(quoted_length(rest)),
            b':' if is_reserved(std::mem::take(&mut string)) => {
                return Err(Error::custom(format!("no key may start with {RESERVED}")));
            }
            b'{' => weight += 640,
            b'[' => weight += 128,
            b',' => weight += 64,
            _ => {}
        }
        rest = next;
    }
    Ok(weight)
}

/// The length of the string that `text` starts with, quotes and all.
fn quoted_length(text: &[u8]) -> usize {
    let mut at = 1;
    while let Some(found) = text.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
        if text[at + found] == b'"' {
            return at + found + 1;
        }
        at += found + 2;
    }
    text.len()
}

fn is_reserved(quoted: &[u8]) -> bool {
    matches!(quoted.get(1), Some(b'$' | b'\\'))
        && serde_json::from_slice::<String>(quoted).is_ok_and(|key| key.starts_with(RESERVED))
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn many_small_values_are_refused_but_long_text_is_not() {
        let objects = format!("[{}0]", r#"{"":0},"#.repeat(200_000));
        assert!(parse::<Value>(&objects).is_err());
        assert_eq!(parse::<String>(serde_json::to_vec(&objects).unwrap()).unwrap(), objects);
    }

    #[test]
    fn a_reserved_key_is_refused_however_it_is_spelt() {
        for key in [
            "$serde_json::private::RawValue",
            r"\u0024serde_json::private::RawValue",
            r"$serde_json::priv\u0061te::RawValue",
        ] {
            assert_eq!(serde_json::from_str::<Value>(&format!(r#"{{"{key}":"7"}}"#)).unwrap(), 7);
            assert!(parse::<Value>(format!(r#"[{{"a\"":0, "{key}" : "7"}}]"#)).is_err());
            assert!(parse::<Value>(format!(r#"{{"$type":"{key}"}}"#)).is_ok());
        }
    }
}
