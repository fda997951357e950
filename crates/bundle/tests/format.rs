//! A bundle written by the first release, from a real PDS. Never replace the file.

use base64::{Engine, prelude::BASE64_STANDARD};
use selfsame_bundle::Bundle;
use selfsame_claims::Trust;

fn fixture() -> (Bundle, Trust) {
    let bundle = Bundle::parse(include_str!("fixtures/v1.json")).unwrap();
    let trust = bundle.documents.keys().cloned().map(Into::into).collect();
    (bundle, trust)
}

#[test]
fn version_1_verifies() {
    let (bundle, trust) = fixture();
    let report = bundle.verify(&trust).unwrap().report;
    assert_eq!((report.summary.verified, report.claims[0].identity.subject.as_str()), (1, "alice"));
}

#[test]
fn any_changed_byte_of_a_record_key_or_proof_is_caught() {
    let (bundle, trust) = fixture();
    for (n, entry) in bundle.records.iter().enumerate() {
        let flips = |bytes: Vec<u8>| {
            (0..bytes.len()).map(move |at| [&bytes[..at], &[bytes[at] ^ 1 << (at % 7)], &bytes[at + 1..]].concat())
        };
        for proof in flips(BASE64_STANDARD.decode(&entry.proof).unwrap()) {
            let mut changed = bundle.clone();
            changed.records[n].proof = BASE64_STANDARD.encode(proof);
            assert!(changed.verify(&trust).is_err(), "{}", changed.records[n].proof);
        }
        for value in flips(entry.value.to_string().into()).filter_map(|text| serde_json::from_slice(&text).ok()) {
            let mut changed = bundle.clone();
            changed.records[n].value = value;
            assert_eq!(changed.verify(&trust).unwrap_err().check, "record_matches");
        }
    }
}
