//! Any text as a JWS, and as a claim with its key record.

#![no_main]

use selfsame_claims::{ClaimReport, KeyState, Trust, jws::Jws};

libfuzzer_sys::fuzz_target!(|text: &str| {
    drop(Jws::parse(text));
    if let Ok((did, claim, key)) = serde_json::from_str::<(_, _, serde_json::Value)>(text) {
        ClaimReport::new(&did, "", claim, &Trust::default(), |_| KeyState::from_record(&key));
    }
});
