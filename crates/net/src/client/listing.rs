//! Listing the records of a collection.

use std::collections::HashSet;

use serde::Deserialize;
use serde_json::{Value, value::RawValue};

use super::{Error, Net, Record, Response, memory};
use crate::{Did, json, syntax};

const PAGE: &str = "100";
/// What a list may weigh for each record that was asked for, if that comes to more than one document may.
const WEIGHT_EACH: usize = 8 << 10;
/// A heavier record is listed with no value. A key record with every attestation revoked is under half of this.
const MAX_RECORD_WEIGHT: usize = 1 << 20;

/// A collection that is read a page at a time, newest first.
#[doc(hidden)]
pub struct RecordPages<'a> {
    net: &'a Net,
    did: &'a Did,
    collection: &'a str,
    limit: usize,
    cursor: Option<String>,
    seen: HashSet<String>,
    has_ended: bool,
}

/// A record that has not been parsed.
#[doc(hidden)]
pub struct ListedRecord {
    pub rkey: String,
    /// Its JSON, or `null` if that would take too much memory to parse.
    pub text: String,
    cid: Option<String>,
    weight: usize,
}

#[derive(Deserialize)]
struct Page<'a> {
    #[serde(borrow)]
    records: Vec<Entry<'a>>,
    cursor: Option<String>,
}

/// Values are read one by one, so that one nested beyond the parser's limit hides no other.
#[derive(Deserialize)]
struct Entry<'a> {
    uri: String,
    cid: Option<String>,
    #[serde(borrow)]
    value: &'a RawValue,
}

impl Net {
    /// The records of a collection, newest first, up to `limit`.
    pub async fn list_records(&self, did: &Did, collection: &str, limit: usize) -> Result<Vec<Record>, Error> {
        let most = json::MAX_WEIGHT.max(limit.saturating_mul(WEIGHT_EACH));
        let mut pages = self.record_pages(did, collection, limit);
        let mut records = Vec::new();
        let mut total = 0;
        while let Some(page) = pages.next().await? {
            let weight: usize = page.iter().map(|record| record.weight).sum();
            total += weight;
            if total > most || !memory::hold(weight).await? {
                return Err(Error::BadReply(format!("the {collection} records of {did} are too large to read")));
            }
            // The URI is rebuilt: a PDS must not be able to place a record in somebody else's repo.
            records.extend(page.into_iter().map(|record| Record {
                uri: format!("at://{did}/{collection}/{}", record.rkey),
                value: record.value(),
                cid: record.cid,
            }));
        }
        Ok(records)
    }

    /// The same, for a reader that need not hold them all at once.
    #[doc(hidden)]
    pub fn record_pages<'a>(&'a self, did: &'a Did, collection: &'a str, limit: usize) -> RecordPages<'a> {
        RecordPages { net: self, did, collection, limit, cursor: None, seen: HashSet::new(), has_ended: false }
    }
}

impl RecordPages<'_> {
    /// The next page, or `None` once the collection or the limit has been reached.
    pub async fn next(&mut self) -> Result<Option<Vec<ListedRecord>>, Error> {
        if self.has_ended || self.is_cut_short() {
            return Ok(None);
        }
        let response = self.fetch().await?;
        let page: Page = serde_json::from_slice(&response.body)
            .map_err(|_| Error::BadReply(format!("{} did not send a list of records", response.host())))?;
        self.has_ended = page.records.is_empty() || page.cursor.is_none();
        self.cursor = page.cursor;
        let records: Vec<_> = page.records.into_iter().filter_map(|entry| self.admit(entry)).collect();
        if records.is_empty() && !self.has_ended {
            return Err(Error::BadReply(format!("{} keeps sending the same page of records", response.host())));
        }
        Ok(Some(records))
    }

    /// Whether the limit has been reached, so that there may be older records.
    pub fn is_cut_short(&self) -> bool {
        self.seen.len() >= self.limit
    }

    /// Whether a page so far has had this record.
    pub fn has_listed(&self, rkey: &str) -> bool {
        self.seen.contains(rkey)
    }

    async fn fetch(&self) -> Result<Response, Error> {
        let mut params = vec![("repo", self.did.as_str()), ("collection", self.collection), ("limit", PAGE)];
        params.extend(self.cursor.as_deref().map(|cursor| ("cursor", cursor)));
        match self.net.query(self.did, "com.atproto.repo.listRecords", &params).await {
            Ok(response) => Ok(response),
            Err(error) => Err(self.net.explain(self.did, error).await),
        }
    }

    fn admit(&mut self, entry: Entry) -> Option<ListedRecord> {
        let rkey = entry.uri.rsplit('/').next().filter(|rkey| syntax::is_record_key(rkey))?;
        if self.is_cut_short() || !self.seen.insert(rkey.into()) {
            return None;
        }
        let (text, weight) = match json::weigh(entry.value.get().as_bytes()) {
            Ok(weight) if weight <= MAX_RECORD_WEIGHT => (entry.value.get(), weight),
            _ => ("null", 0),
        };
        let weight = weight + entry.cid.as_ref().map_or(0, String::len);
        Some(ListedRecord { rkey: rkey.into(), text: text.into(), cid: entry.cid, weight })
    }
}

impl ListedRecord {
    /// Its value, or null if it is nested too deeply.
    pub fn value(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_default()
    }
}
