//! The worst that a free account can write.

use serde_json::{Value, json};

use crate::TestKey;

const SIGNATURES: usize = 16;

/// One way of making the index work or grow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Menace {
    /// Each signature names a key that the signer does not have.
    MadeUpKeys,
    /// Each has to be checked, and fails.
    BadSignatures,
    /// Records at the size limit, which take a hundred times that once parsed.
    Padding,
    /// A thousand copies of a good claim, from an account that comes and goes.
    Copies,
    /// A PDS that never answers.
    Stalls,
}

impl Menace {
    pub const ALL: [Self; 5] = [Self::MadeUpKeys, Self::BadSignatures, Self::Padding, Self::Copies, Self::Stalls];
    /// What their LinkedClaims are about.
    pub const SUBJECT: &str = "https://padded.example/";

    /// A claim of `did`'s. Only one of [`Copies`](Self::Copies) is verified. `salt` varies the made-up keys.
    pub fn claim(self, key: &TestKey, did: &str, salt: usize) -> Value {
        let (mut record, _) = key.claim(did, "github", "hostile", "https://gist.github.com/hostile/1");
        let good = record["sigs"][0].clone();
        let with = |field: &str, value: String| {
            let mut signature = good.clone();
            signature[field] = value.into();
            signature
        };
        match self {
            Self::MadeUpKeys => {
                record["sigs"] = (0..SIGNATURES).map(|n| with("src", format!("{}-{salt}-{n}", key.src()))).collect();
            }
            Self::BadSignatures => {
                let jws = good["attestation"].as_str().unwrap_or_default();
                let forged = with("attestation", jws.replacen(".eyJ", ".eyA", 1));
                record["sigs"] = vec![forged; SIGNATURES].into();
            }
            Self::Padding => {
                record["sigs"] = json!([]);
                record["padding"] = padding(1400);
                record["comment"] = "x".repeat(50_000).into();
            }
            Self::Copies => {}
            Self::Stalls => record["sigs"] = json!([]),
        }
        record
    }

    /// A LinkedClaims record at the size limit.
    pub fn opinion() -> Value {
        let mut record = json!({ "subject": Self::SUBJECT, "claimType": "dispute", "createdAt": "2026-06-01" });
        record["padding"] = padding(1400);
        record["statement"] = "x".repeat(20_000).into();
        record
    }
}

/// Much more than this in one record, and a list leaves it out as too heavy.
fn padding(count: usize) -> Value {
    vec![json!({ "a": 0 }); count].into()
}
