//! Bluesky's interoperability files, run when they are checked out beside the project (see docs/testing.md).

use std::path::PathBuf;

use base64::{Engine, prelude::BASE64_STANDARD_NO_PAD};
use selfsame_net::{Actor, AtUri, Curve, Did, Handle, PublicKey, syntax};
use serde_json::Value;

fn read(name: &str) -> Option<String> {
    let folder = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../../shared/atproto-interop");
    if !folder.exists() {
        eprintln!("skipped: the interoperability files are not present");
        return None;
    }
    Some(std::fs::read_to_string(folder.join(name)).unwrap())
}

fn check(file: &str, expected: bool, accepts: fn(&str) -> bool) {
    let Some(text) = read(&format!("syntax/{file}.txt")) else { return };
    for line in text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        assert_eq!(accepts(line), expected, "{file}: {line:?}");
    }
}

#[test]
fn syntax_files() {
    let both = |name: &str, accepts: fn(&str) -> bool| {
        check(&format!("{name}_syntax_valid"), true, accepts);
        check(&format!("{name}_syntax_invalid"), false, accepts);
    };
    both("did", |text| text.parse::<Did>().is_ok());
    both("handle", |text| text.parse::<Handle>().is_ok());
    both("atidentifier", |text| text.parse::<Actor>().is_ok());
    both("aturi", |text| text.parse::<AtUri>().is_ok());
    both("nsid", syntax::is_nsid);
    both("recordkey", syntax::is_record_key);
    both("tid", syntax::is_tid);
    both("datetime", |text| syntax::parse_datetime(text).is_some());
    check("datetime_parse_invalid", false, |text| syntax::parse_datetime(text).is_some());
}

fn cases(name: &str) -> Vec<Value> {
    read(name).map(|text| serde_json::from_str(&text).unwrap()).unwrap_or_default()
}

#[test]
fn signatures_in_both_key_forms() {
    for case in cases("crypto/signature-fixtures.json") {
        let text = |name: &str| case[name].as_str().unwrap();
        let bytes = |name: &str| BASE64_STANDARD_NO_PAD.decode(text(name).trim_end_matches('=')).unwrap();
        let legacy = PublicKey::from_method(text("didDocSuite"), text("publicKeyMultibase"));
        for key in [PublicKey::from_did_key(text("publicKeyDid")).unwrap(), legacy.unwrap()] {
            assert_eq!(key.curve().jwt_alg(), text("algorithm"));
            assert_eq!(
                key.verify(&bytes("messageBase64"), &bytes("signatureBase64")),
                case["validSignature"],
                "{case}"
            );
        }
    }
}

#[test]
fn did_keys() {
    for (name, curve) in [("K256", Curve::K256), ("P256", Curve::P256)] {
        for case in cases(&format!("crypto/w3c_didkey_{name}.json")) {
            assert_eq!(PublicKey::from_did_key(case["publicDidKey"].as_str().unwrap()).unwrap().curve(), curve);
        }
    }
}
