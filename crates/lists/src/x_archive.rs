//! The `following.js` of an X archive: `window.YTD.following.part0 = [{"following": {"accountId": "12"}}]`.
//!
//! It has no names, only ids. `follower.js` has the same shape.

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::{Error, List, Query};

const PREFIX: &str = "window.YTD.";
const PAGE_BY_ID: &str = "https://x.com/i/user/";

#[derive(Deserialize)]
struct Item {
    #[serde(alias = "follower")]
    following: Account,
}

#[derive(Deserialize)]
struct Account {
    #[serde(rename = "accountId")]
    id: Id,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Id {
    Text(String),
    Number(u64),
}

pub(crate) fn is_one(text: &str) -> bool {
    let text = text.trim_start();
    text.starts_with(PREFIX) || text.strip_prefix('[').is_some_and(|items| items.trim_start().starts_with('{'))
}

/// Items are read one at a time, so that a file that was cut short still gives those before the cut.
pub(crate) fn read(text: &str, list: &mut List) -> Result<(), Error> {
    let (name, mut rest) = text.split_once('[').ok_or(Error::OtherPartOfArchive)?;
    if name.trim_start().strip_prefix(PREFIX).is_some_and(|part| !part.starts_with("follow")) {
        return Err(Error::OtherPartOfArchive);
    }
    let (mut line, mut counted) = (1, 0);
    loop {
        rest = rest.trim_start_matches(|c: char| c == ',' || c.is_whitespace());
        if rest.starts_with(']') {
            return Ok(());
        }
        let start = text.len() - rest.len();
        line += text[counted..start].matches('\n').count();
        counted = start;
        let mut items = serde_json::Deserializer::from_str(rest).into_iter::<&RawValue>();
        let Some(Ok(item)) = items.next() else {
            let why = "the file is cut short or damaged here, so the rest was not read; take it from the archive again";
            return list.add(line, rest.lines().next().unwrap_or_default(), Err(why));
        };
        match id_in(item) {
            Some(id) => list.add(line, &format!("{PAGE_BY_ID}{id}"), Ok(query(id)))?,
            None => list.add(line, &one_line(item.get()), Err("it has no accountId"))?,
        }
        rest = &rest[items.byte_offset()..];
    }
}

/// The query for a link that gives an account by its id, as the archive's own links and our CSV do.
pub(crate) fn query_in_link(link: &str) -> Option<Query> {
    let address = link.trim_start_matches("https://").trim_start_matches("www.");
    let path = address.strip_prefix("x.com").or(address.strip_prefix("twitter.com"))?;
    let id = path.strip_prefix("/i/user/").or(path.strip_prefix("/intent/user?user_id="))?;
    is_id(id).then(|| query(id.into()))
}

fn id_in(item: &RawValue) -> Option<String> {
    match serde_json::from_str::<Item>(item.get()).ok()?.following.id {
        Id::Text(id) => Some(id.trim().to_owned()).filter(|id| is_id(id)),
        Id::Number(id) => Some(id.to_string()),
    }
}

fn is_id(text: &str) -> bool {
    (1..=20).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn query(id: String) -> Query {
    Query::Id { kind: "twitter", id }
}

fn one_line(json: &str) -> String {
    json.split_whitespace().take(50).collect::<Vec<_>>().join(" ")
}
