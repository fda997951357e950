//! Keys of fixed length for text of any length.

use aws_lc_rs::digest::{Context, SHA256, digest};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

pub fn short_hash(parts: &[&str]) -> String {
    let mut hash = Context::new(&SHA256);
    for part in parts {
        hash.update(&(part.len() as u64).to_be_bytes());
        hash.update(part.as_bytes());
    }
    BASE64_URL_SAFE_NO_PAD.encode(&hash.finish().as_ref()[..18])
}

/// A hash that is a positive number of 56 bits.
pub(crate) fn number_hash(text: &str) -> i64 {
    digest(&SHA256, text.as_bytes()).as_ref()[..7].iter().fold(0, |number, byte| number << 8 | i64::from(*byte))
}
