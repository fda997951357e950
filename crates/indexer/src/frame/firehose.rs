//! `com.atproto.sync.subscribeRepos`: a DAG-CBOR header, then a DAG-CBOR body.

use serde::Deserialize;

use super::{Event, Frame, RecordPath, did, micros};

#[derive(Deserialize)]
struct Header {
    op: i8,
    #[serde(rename = "t")]
    kind: Option<String>,
}

#[derive(Deserialize)]
struct Body<'a> {
    seq: Option<i64>,
    time: Option<&'a str>,
    #[serde(alias = "repo")]
    did: Option<&'a str>,
    #[serde(default)]
    ops: Vec<Operation<'a>>,
    #[serde(default, with = "serde_bytes")]
    blocks: &'a [u8],
    active: Option<bool>,
    status: Option<&'a str>,
    #[serde(alias = "error")]
    name: Option<&'a str>,
}

#[derive(Deserialize)]
struct Operation<'a> {
    path: &'a str,
}

/// Reads a firehose message, unless it is malformed.
pub fn read(mut bytes: &[u8]) -> Option<Frame> {
    let header: Header = serde_ipld_dagcbor::de::from_reader_once(&mut bytes).ok()?;
    let body: Body = serde_ipld_dagcbor::from_slice(bytes).ok()?;
    let repo = || did(body.did?);
    let event = match (header.op, header.kind.as_deref()) {
        (-1, _) | (1, Some("#info")) => Event::notice(body.name),
        (1, Some("#commit")) => {
            // What became of each path is read from the signed tree, not from the operation, which nobody signs.
            let split = body.ops.iter().filter_map(|operation| operation.path.split_once('/'));
            let paths: Vec<_> = split.filter_map(|(collection, rkey)| RecordPath::new(collection, rkey)).collect();
            if paths.is_empty() { None } else { Some(Event::Commit { did: repo()?, paths, car: body.blocks.to_vec() }) }
        }
        (1, Some("#account")) => Some(Event::account(repo()?, body.active?, body.status, body.time)),
        (1, Some("#identity")) => Some(Event::Identity { did: repo()? }),
        (1, Some("#sync")) => Some(Event::Sync { did: repo()? }),
        _ => None,
    };
    Some(Frame { seq: body.seq, time_us: micros(body.time), origin_us: None, event })
}
