//! Bytes to text, however they were saved.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Decodes UTF-8 or UTF-16, with or without a byte order mark, and turns CRLF into LF.
pub fn decode_text(bytes: &[u8]) -> String {
    decode_as(bytes, None).replace("\r\n", "\n")
}

/// Decodes by the byte order mark, else by the `charset` of a content type, else by the look of the first bytes.
pub(crate) fn decode_as(bytes: &[u8], content_type: Option<&str>) -> String {
    let label =
        content_type.and_then(|text| text.split_once("charset=")).map(|(_, label)| label.trim_matches(['"', ';', ' ']));
    let guess = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    label.and_then(|label| Encoding::for_label(label.as_bytes())).unwrap_or(guess).decode(bytes).0.into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_way_of_saving_reads_the_same() {
        for text in ["{é}\r\n", "\u{feff}{é}\r\n"] {
            let units = || text.encode_utf16();
            for bytes in [
                text.into(),
                units().flat_map(u16::to_le_bytes).collect(),
                units().flat_map(u16::to_be_bytes).collect::<Vec<u8>>(),
            ] {
                assert_eq!(decode_text(&bytes), "{é}\n");
            }
        }
    }
}
