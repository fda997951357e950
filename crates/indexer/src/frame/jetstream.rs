//! Jetstream's JSON, in both versions.

use std::borrow::Cow;

use selfsame_net::{Did, syntax};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{Event, Frame, RecordPath, did, micros};
use crate::source::COLLECTIONS;

/// Text that is borrowed unless it holds an escape.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

#[derive(Deserialize)]
struct V1<'a> {
    #[serde(borrow)]
    did: Text<'a>,
    time_us: i64,
    kind: Text<'a>,
    commit: Option<Fields<'a>>,
    account: Option<Account<'a>>,
    identity: Option<IdentityFields<'a>>,
}

#[derive(Deserialize)]
struct V2<'a> {
    #[serde(borrow)]
    payload: Option<Fields<'a>>,
    error: Option<Text<'a>>,
}

/// Version 1's `commit`, or version 2's `payload`, which holds a commit's fields among its own.
#[derive(Deserialize)]
struct Fields<'a> {
    #[serde(borrow, rename = "$type")]
    kind: Option<Text<'a>>,
    seq: Option<i64>,
    did: Option<Text<'a>>,
    time: Option<Text<'a>>,
    name: Option<Text<'a>>,
    account: Option<Account<'a>>,
    identity: Option<IdentityFields<'a>>,
    rev: Option<Text<'a>>,
    operation: Option<Text<'a>>,
    collection: Option<Text<'a>>,
    rkey: Option<Text<'a>>,
    record: Option<&'a RawValue>,
}

#[derive(Deserialize)]
struct Account<'a> {
    active: bool,
    #[serde(borrow)]
    status: Option<Text<'a>>,
    time: Option<Text<'a>>,
}

#[derive(Deserialize)]
struct IdentityFields<'a> {
    #[serde(borrow)]
    time: Option<Text<'a>>,
}

/// Reads a version 1 message, unless it is malformed.
pub fn read_v1(bytes: &[u8]) -> Option<Frame> {
    let frame: V1 = serde_json::from_str(str::from_utf8(bytes).ok()?).ok()?;
    let event = event(&frame.kind.0, &frame.did.0, frame.commit.as_ref(), frame.account.as_ref())?;
    let origin_us = origin(frame.account.as_ref(), frame.identity.as_ref());
    Some(Frame { seq: None, time_us: Some(frame.time_us), origin_us, event })
}

/// Reads a version 2 message, unless it is malformed.
pub fn read_v2(bytes: &[u8]) -> Option<Frame> {
    let frame: V2 = serde_json::from_str(str::from_utf8(bytes).ok()?).ok()?;
    let notice = |name| Event::notice(name).map(|notice| Frame { event: Some(notice), ..Frame::default() });
    let Some(payload) = &frame.payload else { return notice(text(&frame.error)) };
    let kind = text(&payload.kind)?.strip_prefix("network.bsky.jetstream.subscribeEvents#")?;
    if kind == "info" {
        return notice(text(&payload.name));
    }
    let event = event(kind, text(&payload.did)?, Some(payload), payload.account.as_ref())?;
    let origin_us = origin(payload.account.as_ref(), payload.identity.as_ref());
    Some(Frame { seq: Some(payload.seq?), time_us: micros(text(&payload.time)), origin_us, event })
}

fn origin(account: Option<&Account>, identity: Option<&IdentityFields>) -> Option<i64> {
    micros(text(account.map(|account| &account.time).or(identity.map(|identity| &identity.time))?))
}

/// The outer `None` is a malformed message, and the inner one a message of no interest.
fn event(kind: &str, repo: &str, commit: Option<&Fields>, account: Option<&Account>) -> Option<Option<Event>> {
    Some(Some(match kind {
        "commit" if !COLLECTIONS.contains(&text(&commit?.collection)?) => return Some(None),
        "commit" => record(did(repo)?, commit?)?,
        "account" => Event::account(did(repo)?, account?.active, text(&account?.status), text(&account?.time)),
        "identity" => Event::Identity { did: did(repo)? },
        "sync" => Event::Sync { did: did(repo)? },
        _ => return Some(None),
    }))
}

fn record(did: Did, commit: &Fields) -> Option<Event> {
    let record = match text(&commit.operation)? {
        "create" | "update" => Some(commit.record.map_or("null", RawValue::get).to_owned()),
        "delete" => None,
        _ => return None,
    };
    let rev = text(&commit.rev).filter(|rev| syntax::is_tid(rev))?.into();
    Some(Event::Record { did, rev, path: RecordPath::new(text(&commit.collection)?, text(&commit.rkey)?)?, record })
}

fn text<'a>(field: &'a Option<Text>) -> Option<&'a str> {
    field.as_ref().map(|text| text.0.as_ref())
}
