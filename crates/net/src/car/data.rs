//! The data model in its two spellings, JSON and DAG-CBOR.

use base64::{Engine, prelude::BASE64_STANDARD_NO_PAD as BASE64};
use ipld_core::ipld::Ipld;
use serde_json::{Value, json};

/// The bytes that a repo stores for `record`, or `None` if it holds something that a record cannot, such as a float.
pub fn to_dag_cbor(record: &Value) -> Option<Vec<u8>> {
    serde_ipld_dagcbor::to_vec(&from_json(record)?).ok()
}

pub(super) fn to_json(value: Ipld) -> Value {
    match value {
        Ipld::Null => Value::Null,
        Ipld::Bool(flag) => flag.into(),
        Ipld::Integer(number) => i64::try_from(number).map_or(Value::Null, Value::from),
        Ipld::Float(number) => number.into(),
        Ipld::String(text) => text.into(),
        Ipld::Bytes(bytes) => json!({ "$bytes": BASE64.encode(bytes) }),
        Ipld::Link(cid) => json!({ "$link": cid.to_string() }),
        Ipld::List(items) => items.into_iter().map(to_json).collect(),
        Ipld::Map(fields) => fields.into_iter().map(|(name, value)| (name, to_json(value))).collect(),
    }
}

fn from_json(value: &Value) -> Option<Ipld> {
    Some(match value {
        Value::Null => Ipld::Null,
        Value::Bool(flag) => Ipld::Bool(*flag),
        Value::Number(number) => Ipld::Integer(number.as_i64()?.into()),
        Value::String(text) => Ipld::String(text.clone()),
        Value::Array(items) => Ipld::List(items.iter().map(from_json).collect::<Option<_>>()?),
        Value::Object(fields) => match (fields.len(), value["$link"].as_str(), value["$bytes"].as_str()) {
            (1, Some(cid), _) => Ipld::Link(cid.parse().ok()?),
            (1, _, Some(bytes)) => Ipld::Bytes(BASE64.decode(bytes.trim_end_matches('=')).ok()?),
            _ => Ipld::Map(
                fields.iter().map(|(name, value)| Some((name.clone(), from_json(value)?))).collect::<Option<_>>()?,
            ),
        },
    })
}
