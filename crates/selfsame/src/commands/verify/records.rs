//! Judging the records in a file.

use std::path::Path;

use selfsame_claims::{CLAIM_COLLECTION, ClaimReport, KEY_COLLECTIONS, KeyState, Keys, Report, Verifier};
use selfsame_net::{AtUri, Did};
use serde_json::Value;

use crate::{input, outcome::Failure};

const MAX_FILE: u64 = 64 << 20;
const SHAPES: &str = "it should hold {\"records\": [{\"uri\", \"value\"}]}, a list of those, one record or JSON Lines";

/// The report names the first claim's owner. Each claim is judged for the repo in its own `uri`.
pub(super) async fn judge(
    path: &Path,
    given: Option<&Did>,
    verifier: &Verifier,
    offline: bool,
) -> Result<Report, Failure> {
    let fault = |why: String| Failure::usage(format!("{}: {why}", path.display()));
    let (mut claims, mut keys) = (Vec::new(), Keys::default());
    for (entry, n) in entries(&input::text(path, MAX_FILE)?).map_err(fault)?.into_iter().zip(1..) {
        let (uri, value) = match entry {
            Value::Object(mut fields) if fields.contains_key("value") => {
                (fields.remove("uri").unwrap_or_default(), fields.remove("value").unwrap_or_default())
            }
            value @ Value::Object(_) => (Value::Null, value),
            _ => return Err(fault(format!("entry {n} is not a record; {SHAPES}"))),
        };
        let uri = uri.as_str().unwrap_or_default().trim().to_owned();
        let collection = uri.split('/').nth(3).or(value["$type"].as_str()).unwrap_or(CLAIM_COLLECTION);
        if KEY_COLLECTIONS.contains(&collection) {
            keys.insert(uri, KeyState::from_record(&value));
        } else if collection == CLAIM_COLLECTION {
            let nameless = || {
                fault(format!(
                    "record {n} has no at-uri with a DID in it, so its owner is not known; add one, or give --did"
                ))
            };
            claims.push((owner_in(&uri).or(given.cloned()).ok_or_else(nameless)?, uri, value));
        }
    }
    let Some((first, ..)) = claims.first().cloned() else {
        return Err(Failure::no(format!("{} holds no {CLAIM_COLLECTION} records", path.display())));
    };
    if !offline {
        for some in claims.chunks(16) {
            keys = verifier.keys_for(&some.iter().map(|(.., value)| value).collect::<Vec<_>>(), keys).await;
        }
    }
    let judge = |(owner, uri, value): (Did, String, Value)| {
        ClaimReport::new(&owner, &uri, value, verifier.trust(), |src| keys.get(src))
    };
    Ok(Report::new(first, None, claims.into_iter().map(judge).collect()))
}

pub(super) fn owner_in(uri: &str) -> Option<Did> {
    uri.parse::<AtUri>().ok()?.record().map(|(did, ..)| did.clone())
}

fn entries(text: &str) -> Result<Vec<Value>, String> {
    if text.trim().is_empty() {
        return Err(format!("it is empty; {SHAPES}"));
    }
    selfsame_net::json::weigh(text.as_bytes()).map_err(|error| error.to_string())?;
    let mut entries = Vec::new();
    for value in serde_json::Deserializer::from_str(text).into_iter() {
        match value.map_err(|error| format!("it is not JSON ({error}); {SHAPES}"))? {
            Value::Array(list) => entries.extend(list),
            mut page @ Value::Object(_) if page["records"].is_array() => {
                entries.append(page["records"].as_array_mut().unwrap_or(&mut Vec::new()))
            }
            one => entries.push(one),
        }
    }
    Ok(entries)
}
