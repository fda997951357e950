//! A person's claims in one file, with all that it takes to check them and no network. See docs/bundles.md.

mod export;
mod verify;

use std::collections::BTreeMap;

use selfsame_net::Did;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use verify::{Checked, Fault};

const FORMAT: &str = "selfsame-bundle";
const VERSION: u64 = 1;
/// The largest bundle that is made or read.
pub const MAX_BYTES: usize = 64 << 20;

/// The contents of a bundle. None of it is believed until [`Bundle::verify`] has passed.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Bundle {
    format: String,
    pub version: u64,
    /// Whose claims these are.
    pub did: Did,
    /// When it was made, on the word of whoever made it.
    pub created_at: String,
    /// The DID documents of the owner and the signers.
    pub documents: BTreeMap<Did, Value>,
    pub records: Vec<Entry>,
}

/// A claim or a key record.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    pub uri: String,
    /// Null for a key that does not exist.
    pub value: Value,
    /// The CAR file that proves it, in base64.
    pub proof: String,
}

/// Why a file is not a bundle.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unreadable(String);

impl Bundle {
    pub fn parse(text: &str) -> Result<Self, Unreadable> {
        let not_one =
            |why: String| Unreadable(format!("it is not a Selfsame bundle ({why}); make one with `selfsame export`"));
        let value: Value = selfsame_net::json::weigh(text.as_bytes())
            .and_then(|_| serde_json::from_str(text))
            .map_err(|error| not_one(error.to_string()))?;
        match value["version"].as_u64().filter(|_| value["format"] == FORMAT) {
            Some(VERSION) => serde_json::from_value(value).map_err(|error| not_one(error.to_string())),
            Some(version) => Err(Unreadable(format!(
                "it is a bundle of version {version}, but this program reads version {VERSION}; use a newer selfsame"
            ))),
            None => Err(not_one("it names no format and version".into())),
        }
    }
}
