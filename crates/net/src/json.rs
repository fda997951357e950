//! Parsing strangers' JSON within a budget. Parsed, a text of many small values takes up to 100 times its length.

use serde::de::DeserializeOwned;

/// The most memory that one document may take.
pub const MAX_WEIGHT: usize = 48 << 20;

/// Parses `text`, unless it is not a `T` or weighs more than [`MAX_WEIGHT`].
pub fn parse<T: DeserializeOwned>(text: &[u8]) -> Option<T> {
    (weight(text) <= MAX_WEIGHT).then(|| serde_json::from_slice(text).ok())?
}

/// About how many bytes `text` would take as a [`serde_json::Value`].
pub fn weight(text: &[u8]) -> usize {
    let (mut weight, mut quoted, mut escaped) = (text.len(), false, false);
    for byte in text {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => quoted = !quoted,
            b'{' if !quoted => weight += 640,
            b'[' if !quoted => weight += 128,
            b',' if !quoted => weight += 64,
            _ => {}
        }
    }
    weight
}

#[test]
fn many_small_values_are_refused_but_long_text_is_not() {
    let objects = format!("[{}0]", r#"{"":0},"#.repeat(200_000));
    assert!(parse::<serde_json::Value>(objects.as_bytes()).is_none());
    assert_eq!(parse(&serde_json::to_vec(&objects).unwrap()), Some(objects));
}
