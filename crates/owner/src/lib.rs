//! What people do to the records in their own repos. The command line and the website both go through here.
//!
//! Every write names the version that it replaces, so a concurrent edit is never overwritten.

mod claims;
mod keys;
mod link;
mod names;
mod opinions;
mod profile;

use selfsame_net::{Login, Net, Record, syntax::format_datetime};
use serde_json::Value;
use unicode_segmentation::UnicodeSegmentation;

pub use link::Linked;
pub use names::{Claimed, Names};
pub use profile::PROFILE_COLLECTION;

/// One account, logged in.
#[derive(Clone, Copy)]
pub struct Owner<'a> {
    net: &'a Net,
    login: &'a dyn Login,
}

/// Why nothing was written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// What was asked for cannot be stored.
    #[error("{0}")]
    Input(String),
    #[error("{0}")]
    NotFound(String),
    #[error(
        "that record was changed somewhere else in the meantime, so it has been left as it is; look at it and try again"
    )]
    Conflict,
    #[error(transparent)]
    Net(selfsame_net::Error),
}

impl From<selfsame_net::Error> for Error {
    fn from(error: selfsame_net::Error) -> Self {
        if error.is_xrpc("InvalidSwap") { Self::Conflict } else { Self::Net(error) }
    }
}

impl From<selfsame_keys::Problem> for Error {
    fn from(problem: selfsame_keys::Problem) -> Self {
        Self::Input(problem.to_string())
    }
}

impl<'a> Owner<'a> {
    pub fn new(net: &'a Net, login: &'a dyn Login) -> Self {
        Self { net, login }
    }

    /// One of the owner's records. Given the CID that they last saw, it must still be that version.
    pub async fn record(&self, collection: &str, rkey: &str, seen: Option<&str>) -> Result<Record, Error> {
        let absent =
            || Error::NotFound("there is no such record in your repo; it may have been deleted already".into());
        let rkey = Some(rkey).filter(|rkey| selfsame_net::syntax::is_record_key(rkey)).ok_or_else(absent)?;
        let record = self.net.get_record(self.login.did(), collection, rkey).await?.ok_or_else(absent)?;
        if seen.is_some_and(|seen| record.cid.as_deref() != Some(seen)) { Err(Error::Conflict) } else { Ok(record) }
    }

    /// Writes `record` over `old`, or as a new record, and returns its at-uri.
    async fn save(&self, collection: &str, old: Option<&Record>, record: &Value) -> Result<String, Error> {
        let Some(old) = old else { return Ok(self.login.create_record(collection, record, None).await?) };
        self.login.put_record(collection, old.rkey(), record, old.cid.as_deref()).await?;
        Ok(old.uri.clone())
    }

    /// Writes `record` back with these fields set, or removed where they are null.
    async fn amend<const N: usize>(
        &self,
        collection: &str,
        record: &Record,
        fields: [(&str, Value); N],
    ) -> Result<(), Error> {
        self.save(collection, Some(record), &with_fields(record.value.clone(), fields)).await.map(drop)
    }
}

fn with_fields<'a>(record: Value, fields: impl IntoIterator<Item = (&'a str, Value)>) -> Value {
    let mut map = if let Value::Object(map) = record { map } else { Default::default() };
    for (name, value) in fields {
        if value.is_null() {
            map.remove(name)
        } else {
            map.insert(name.into(), value)
        };
    }
    map.into()
}

/// Optional text that somebody typed, held to a limit in graphemes.
fn text_field(what: &str, text: &str, most: usize) -> Result<Value, Error> {
    let text = text.trim().replace("\r\n", "\n");
    if text.graphemes(true).count() > most || text.len() > most * 10 {
        return Err(Error::Input(format!("{what} can be at most {most} characters; shorten it")));
    }
    Ok(if text.is_empty() { Value::Null } else { text.into() })
}

/// Optional text that somebody typed, held to a limit in bytes.
fn short_field(what: &str, text: &str, most: usize) -> Result<Value, Error> {
    if text.trim().len() > most {
        return Err(Error::Input(format!("{what} can be at most {most} bytes; shorten it")));
    }
    text_field(what, text, most)
}

fn now() -> Value {
    format_datetime(chrono::Utc::now()).into()
}
