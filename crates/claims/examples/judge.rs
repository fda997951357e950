//! Judges cases in the form of `vectors/claims.json`, so that a port in another language can be held against this one.
//!
//! `cargo run -p selfsame-claims --example judge < vectors/claims.json` prints a line of JSON for each case. On
//! standard error it says how many it judged in a second.

use std::{error::Error, io, time::Instant};

use selfsame_claims::{ClaimReport, KeyState, Keys, Trust, TrustRule};
use serde::Deserialize;
use serde_json::{json, value::RawValue};

#[derive(Deserialize)]
struct Vectors {
    trust: String,
    cases: Vec<Case>,
}

#[derive(Deserialize)]
struct Case {
    trust: Option<Vec<String>>,
    /// The claim, and then its keys.
    records: Vec<Record>,
}

#[derive(Deserialize)]
struct Record {
    uri: String,
    value: Box<RawValue>,
}

fn main() -> Result<(), Box<dyn Error>> {
    let vectors: Vectors = serde_json::from_str(&io::read_to_string(io::stdin())?)?;
    let began = Instant::now();
    let reports = vectors.cases.iter().map(|case| judge(case, &vectors.trust)).collect::<Result<Vec<_>, _>>()?;
    eprintln!("{:.0} claims a second", reports.len() as f64 / began.elapsed().as_secs_f64());
    for ClaimReport { verdict, signer, verified_at, failure_kind, error, .. } in reports {
        let outcome = json!({
            "verdict": verdict,
            "signer": signer,
            "verifiedAt": verified_at,
            "failureKind": failure_kind,
            "error": error,
        });
        println!("{outcome}");
    }
    Ok(())
}

fn judge(case: &Case, usual_trust: &str) -> Result<ClaimReport, Box<dyn Error>> {
    let rules = case.trust.clone().unwrap_or_else(|| vec![usual_trust.into()]);
    let trust: Trust = rules.iter().map(|rule| rule.parse::<TrustRule>()).collect::<Result<_, _>>()?;
    let (claim, key_records) = case.records.split_first().ok_or("a case needs a claim as its first record")?;
    let owner = claim.uri.split('/').nth(2).unwrap_or_default().parse()?;
    // As in a listing from a PDS, a record that cannot be read is null, and spoils no other.
    let value = |record: &Record| selfsame_net::json::parse(record.value.get()).unwrap_or_default();
    let mut keys = Keys::default();
    for record in key_records {
        keys.insert(&record.uri, KeyState::from_record(&value(record)));
    }
    Ok(ClaimReport::new(&owner, &claim.uri, value(claim), &trust, |src| keys.get(src)))
}
