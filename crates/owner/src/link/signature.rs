//! One signature in a record, read more kindly than a verdict reads it. It is given up only if no reader could take
//! it, and other readers know other forms and check less.

use selfsame_claims::{KeyState, Keys, jws::Jws};
use selfsame_net::Did;
use serde_json::Value;

/// In one record.
pub(super) const MAX_SIGNATURES: usize = 16;

/// The fields of a record that an attestation can sign, each with its names in a payload.
pub(super) const SIGNABLE: [(&str, &[&str]); 4] = [
    ("/type", &["type"]),
    ("/claimUri", &["claimUri"]),
    ("/identity/subject", &["identity.subject", "subject"]),
    ("/identity/account", &["identity.account"]),
];

#[derive(Clone)]
pub(super) struct Signature<'a> {
    pub json: &'a Value,
    /// Null if it cannot be read.
    pub payload: Value,
}

impl<'a> Signature<'a> {
    /// Those in `sigs`, or else the oldest records' one `sig`.
    pub(super) fn all_in(record: &'a Value) -> impl Iterator<Item = Self> {
        let sigs = record["sigs"].as_array().filter(|sigs| !sigs.is_empty());
        let sigs = sigs.map_or(std::slice::from_ref(&record["sig"]), Vec::as_slice);
        sigs.iter().filter(|json| json.is_object()).map(|json| {
            let payload = jws(json).and_then(|jws| selfsame_net::json::parse(&jws.payload).ok());
            Self { json, payload: payload.unwrap_or_default() }
        })
    }

    /// Who made a record that has only one signer.
    pub(super) fn signer_of(record: &'a Value) -> &'a str {
        Self::all_in(record).next().map_or("", |sig| sig.signer())
    }

    pub(super) fn src(&self) -> &'a str {
        self.json["src"].as_str().unwrap_or_default()
    }

    pub(super) fn signer(&self) -> &'a str {
        self.src().strip_prefix("at://").and_then(|rest| rest.split('/').next()).unwrap_or_default()
    }

    pub(super) fn is_status(&self) -> bool {
        self.json["kid"] == "status"
    }

    /// Keytrace's readers take the first that is named so, in preference to any before it.
    pub(super) fn is_named_attestation(&self) -> bool {
        self.json["kid"].as_str().is_some_and(|kid| kid.starts_with("attest:"))
    }

    /// Whether it is for `owner`, and was made by its key for all that we can tell.
    pub(super) fn may_be_genuine(&self, owner: &Did, keys: &Keys) -> bool {
        self.payload["did"] == owner.as_str() && !self.is_refuted_by(&keys.get(self.src()))
    }

    /// Whether this state of its key shows that no reader can take it.
    pub(super) fn is_refuted_by(&self, key: &KeyState) -> bool {
        match key {
            KeyState::Found(key) => {
                jws(self.json).is_none_or(|jws| !key.verifies(jws.signed.as_bytes(), &jws.signature))
            }
            KeyState::Missing => true,
            KeyState::Unusable | KeyState::Unavailable(_) => false,
        }
    }

    /// Each field of the record that it signed, as a JSON pointer, with the value that it signed.
    pub(super) fn signed(&self) -> impl Iterator<Item = (&'static str, &Value)> {
        let value = |names: &[&str]| names.iter().find_map(|name| self.payload.get(name));
        SIGNABLE.into_iter().filter_map(move |(field, names)| Some((field, value(names)?)))
    }

    /// Whether the record says what it signed.
    pub(super) fn fits(&self, record: &Value) -> bool {
        self.signed().all(|(field, value)| record.pointer(field) == Some(value))
    }
}

fn jws(signature: &Value) -> Option<Jws<'_>> {
    Jws::parse(signature["attestation"].as_str()?)
}
