//! Reading a claim straight from its text. This takes only records that hold nothing unusual, and gives for them
//! exactly what [`Claim::parse`] would, without building a tree first.

use std::borrow::Cow;

use serde::Deserialize;

use crate::{
    CLAIM_COLLECTION, Claim, Identity, Signature,
    record::{MAX_BYTES, MAX_SIGNATURES},
};

/// Text that is borrowed unless it holds an escape.
#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Record<'a> {
    #[serde(rename = "$type", borrow)]
    collection: Text<'a>,
    #[serde(rename = "type")]
    kind: String,
    claim_uri: String,
    identity: Object<Account>,
    sigs: Vec<Object<Sig<'a>>>,
    status: Option<String>,
    created_at: Text<'a>,
    retracted_at: Option<Text<'a>>,
    #[serde(rename = "lastVerifiedAt")]
    _last_verified_at: Option<Text<'a>>,
    #[serde(rename = "comment")]
    _comment: Option<Text<'a>>,
    #[serde(rename = "nonce")]
    _nonce: Option<Text<'a>>,
    #[serde(rename = "prerelease")]
    _prerelease: Option<bool>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Account {
    subject: String,
    account: Option<String>,
    display_name: Option<String>,
    profile_url: Option<String>,
    avatar_url: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Sig<'a> {
    kid: String,
    src: String,
    signed_at: String,
    attestation: String,
    #[serde(rename = "signedFields", borrow)]
    _signed_fields: Option<Vec<Text<'a>>>,
}

/// A struct that must be written as an object. By itself, serde would take a list of its fields too.
struct Object<T>(T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_map(Fields(std::marker::PhantomData))
    }
}

struct Fields<T>(std::marker::PhantomData<T>);

impl<'de, T: Deserialize<'de>> serde::de::Visitor<'de> for Fields<T> {
    type Value = Object<T>;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: serde::de::MapAccess<'de>>(self, fields: A) -> Result<Object<T>, A::Error> {
        T::deserialize(serde::de::value::MapAccessDeserializer::new(fields)).map(Object)
    }
}

pub(crate) fn read(text: &str) -> Option<Claim> {
    let Object::<Record>(record) = serde_json::from_str(Some(text).filter(|text| text.len() <= MAX_BYTES)?).ok()?;
    let Account { subject, account, display_name, profile_url, avatar_url } = record.identity.0;
    let is_whole =
        [&*record.kind, &record.claim_uri, &subject, &record.created_at.0].iter().all(|text| !text.is_empty());
    let signature = |Object(Sig { kid, src, signed_at, attestation, .. })| Signature {
        kid,
        src,
        signed_at,
        attestation,
        retracted: false,
    };
    (is_whole && record.collection.0 == CLAIM_COLLECTION && record.sigs.len() <= MAX_SIGNATURES).then(|| Claim {
        kind: record.kind,
        claim_uri: record.claim_uri,
        identity: Identity { subject, account, display_name, profile_url, avatar_url },
        sigs: record.sigs.into_iter().map(signature).collect(),
        status: record.status,
        retracted: record.retracted_at.is_some(),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// Every field, known or not, is given every kind of value in turn.
    #[test]
    fn it_agrees_with_the_full_reading() {
        let sig = json!({ "kid": "k", "src": "s", "signedAt": "t", "attestation": "a", "signedFields": ["did"] });
        let record = json!({
            "$type": CLAIM_COLLECTION, "type": "dns", "claimUri": "u", "identity": { "subject": "s" }, "sigs": [sig], "createdAt": "t",
        });
        assert!(read(&record.to_string()).is_some());
        let names =
            "$type type claimUri identity sigs sig status createdAt retractedAt lastVerifiedAt comment nonce prerelease
            subject account displayName profileUrl avatarUrl kid src signedAt attestation signedFields other";
        let values = json!([
            null,
            "",
            "a\n\"é",
            "x".repeat(MAX_BYTES),
            7,
            true,
            [],
            {},
            ["a", "b", "c", "d", "e"],
            [["a", "b", "c", "d", null]],
            vec![&sig; 17],
            sig
        ]);
        for (place, name) in ["", "/identity", "/sigs/0"]
            .iter()
            .flat_map(|place| names.split_whitespace().map(move |name| (place, name)))
        {
            for value in values.as_array().unwrap().iter().map(Some).chain([None]) {
                let mut record = record.clone();
                let fields = record.pointer_mut(place).and_then(Value::as_object_mut).unwrap();
                drop(value.map_or(fields.remove(name), |value| fields.insert(name.into(), value.clone())));
                assert_eq!(
                    format!("{:?}", Claim::from_json(&record.to_string())),
                    format!("{:?}", Claim::parse(&record))
                );
            }
        }
        let twice = record.to_string().replace(r#""subject":"s""#, r#""subject":"first","subject":"last""#);
        assert_eq!(Claim::from_json(&twice).unwrap().identity.subject, "last");
    }
}
