//! The verdict table: a vector per rule, then edits that an owner might try.

use std::sync::LazyLock;

use proptest::{prelude::*, test_runner::RngSeed};
use selfsame_claims::{ClaimReport, Did, KeyState, Trust, TrustRule, Verdict, jws::Jws};
use serde_json::{Value, json};

fn vectors() -> &'static Value {
    static VECTORS: LazyLock<Value> = LazyLock::new(|| serde_json::from_str(include_str!("vectors.json")).unwrap());
    &VECTORS
}

fn records(name: &str) -> Value {
    vectors()["cases"].as_array().unwrap().iter().find(|case| case["name"] == name).unwrap()["records"].clone()
}

fn judge_with(records: &Value, types: &str) -> ClaimReport {
    judge_under(records, &json!([format!("{}{types}", vectors()["trust"].as_str().unwrap())]))
}

fn judge_under(records: &Value, rules: &Value) -> ClaimReport {
    let trust: Trust =
        rules.as_array().unwrap().iter().map(|rule| rule.as_str().unwrap().parse::<TrustRule>().unwrap()).collect();
    let uri = records[0]["uri"].as_str().unwrap();
    let owner: Did = uri.split('/').nth(2).unwrap().parse().unwrap();
    ClaimReport::new(&owner, uri, records[0]["value"].clone(), &trust, |src| {
        let found = records.as_array().unwrap().iter().find(|record| record["uri"] == src);
        found.map_or(KeyState::Unavailable("not at hand".into()), |record| KeyState::from_record(&record["value"]))
    })
}

fn edited(name: &str, edit: impl FnOnce(&mut Value)) -> ClaimReport {
    let mut records = records(name);
    edit(&mut records[0]["value"]);
    judge_with(&records, "")
}

#[test]
fn every_vector() {
    for case in vectors()["cases"].as_array().unwrap() {
        let report = judge_under(&case["records"], case.get("trust").unwrap_or(&json!([vectors()["trust"]])));
        let outcome = json!(report);
        for field in ["verdict", "signer", "verifiedAt", "failureKind"] {
            assert_eq!(outcome[field], case["expect"][field], "{field} of {}: {:?}", case["name"], report.error);
        }
        assert_eq!(report.steps.iter().all(|step| step.success), report.verified, "{}", case["name"]);
    }
}

#[test]
fn trust_can_be_limited_to_types() {
    assert_eq!(judge_with(&records("current format"), "=dns").verdict, Verdict::Untrusted);
    assert_eq!(judge_with(&records("current format"), "=dns, GitHub").verdict, Verdict::Verified);
}

#[test]
fn limits_are_exact() {
    let with_sigs =
        |n| edited("current format", |claim| claim["sigs"].as_array_mut().unwrap().resize(n, json!(7))).verdict;
    assert_eq!((with_sigs(16), with_sigs(17)), (Verdict::Verified, Verdict::Invalid));
    let with_size = |bytes: usize| {
        edited("current format", |claim| {
            claim["padding"] = "".into();
            claim["padding"] = "x".repeat(bytes - claim.to_string().len()).into();
        })
    };
    assert_eq!((with_size(65536).verdict, with_size(65537).verdict), (Verdict::Verified, Verdict::Invalid));
}

#[test]
fn an_account_is_never_taken_unsigned() {
    for name in ["current format", "identity.account signed", "oldest format: one sig, old key collection"] {
        assert_eq!(
            edited(name, |claim| claim["identity"]["account"] = "mallory".into()).verdict,
            Verdict::Invalid,
            "{name}"
        );
    }
}

#[test]
fn a_status_cannot_pose_as_an_attestation() {
    let report = edited("current format", |claim| {
        claim["sigs"].as_array_mut().unwrap().remove(0);
        claim["sigs"][0]["kid"] = "attest:github".into();
    });
    assert_eq!(report.verdict, Verdict::Invalid);
}

#[test]
fn a_broken_attestation_beside_a_good_one_is_harmless() {
    let report = edited("current format", |claim| {
        let mut other = claim["sigs"][0].clone();
        other["src"] = format!("{}.2", other["src"].as_str().unwrap()).into();
        claim["sigs"].as_array_mut().unwrap().insert(0, other);
    });
    assert_eq!(report.verdict, Verdict::Verified);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 128, ..Default::default() })]

    #[test]
    fn no_edit_of_a_signed_field_is_verified(field in prop::sample::select(vec!["/type", "/claimUri", "/identity/subject", "/sigs/0/attestation"]), at: prop::sample::Index, extra: char) {
        let report = edited("current format", |claim| {
            let Some(Value::String(text)) = claim.pointer_mut(field) else { panic!("{field}") };
            text.insert(at.index(text.len() + 1), extra);
        });
        prop_assert!(!report.verified);
    }

    #[test]
    fn the_order_of_signatures_does_not_matter(case in 0..37usize) {
        let mut records = vectors()["cases"][case]["records"].clone();
        let before = judge_with(&records, "");
        records[0]["value"].get_mut("sigs").and_then(Value::as_array_mut).into_iter().for_each(|sigs| sigs.reverse());
        let after = judge_with(&records, "");
        prop_assert_eq!((before.verdict, before.verified_at), (after.verdict, after.verified_at));
    }

    #[test]
    fn a_jws_has_exactly_three_parts(text in "(eyJhbGciOiJFUzI1NiJ9|\\.|e30|.){0,6}") {
        prop_assert!(Jws::parse(&text).is_none() || text.split('.').count() == 3);
    }
}
