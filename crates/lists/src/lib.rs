//! Reads a list of accounts as people export or type it, and writes down who owns them. It does no I/O.
//!
//! Only Selfsame's own crates use this one. Nothing in it is promised to stay as it is.

#![doc(hidden)]

mod findings;
mod table;
mod typed;
mod x_archive;

use std::collections::HashSet;

use selfsame_net::syntax::printable;

pub use findings::{Answer, Finding, Owner, Summary, to_csv};

/// The most bytes in a list. An X archive of [`MAX_ENTRIES`] accounts fits, even as UTF-16.
pub const MAX_BYTES: usize = 4 << 20;
/// More than Mastodon or X lets a new account follow.
pub const MAX_ENTRIES: usize = 10_000;
/// Longer than any name or link to a profile.
const MAX_ENTRY: usize = 300;

/// One account in a list.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    /// From 1.
    pub line: usize,
    /// As it was written, but short and safe to print.
    pub text: String,
    /// What to look up, or why it cannot be read.
    pub query: Result<Query, &'static str>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Query {
    /// Anything that a search takes.
    Text(String),
    /// An account's stable id.
    Id { kind: &'static str, id: String },
}

/// Why no part of a list was read.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the list is empty; give one name or link on each line")]
    Empty,
    #[error("the list is over {} MiB; check that it is the right file, or split it", MAX_BYTES >> 20)]
    TooLarge,
    #[error("the list has more than {MAX_ENTRIES} accounts; split it, and give one part at a time")]
    TooLong,
    #[error("that is a ZIP file or a workbook; take following.js out of an X archive, or save a workbook as CSV")]
    Packed,
    #[error("that is not a text file; give following_accounts.csv, following.js or a list of names")]
    NotText,
    #[error("that file names no accounts that are followed; from an X archive, give data/following.js")]
    OtherPartOfArchive,
}

/// The entries of a Mastodon export, an X archive or a typed list, in order. An account is listed only once.
pub fn read(text: &str) -> Result<Vec<Entry>, Error> {
    if text.starts_with("PK\u{3}\u{4}") {
        return Err(Error::Packed);
    }
    if is_binary(text) {
        return Err(Error::NotText);
    }
    let text = tidy(text);
    let mut list = List::default();
    if x_archive::is_one(&text) {
        x_archive::read(&text, &mut list)?;
    } else if let Some(header) = table::Header::find(&text) {
        header.read_rows(&text, &mut list)?;
    } else {
        typed::read(&text, &mut list)?;
    }
    if list.entries.is_empty() { Err(Error::Empty) } else { Ok(list.entries) }
}

/// A stray NUL is padding, but a picture or a PDF has many bytes that are not text.
fn is_binary(text: &str) -> bool {
    let is_junk = |c: &char| *c == char::REPLACEMENT_CHARACTER || c.is_control() && !c.is_whitespace();
    let start = text.trim_end_matches(['\0', '\u{1a}']).chars().take(1000);
    start.clone().filter(is_junk).count() * 10 > start.count()
}

/// Takes out padding, and the fence of a list that was copied from a chat. Each line keeps its number.
fn tidy(text: &str) -> String {
    let text = text.replace(['\u{feff}', '\0', '\u{1a}'], "").replace("\r\n", "\n").replace('\r', "\n");
    text.lines().flat_map(|line| [if line.starts_with("```") { "" } else { line }, "\n"]).collect()
}

impl Query {
    /// The same for `@Alice@host` and `alice@host`. Other names may keep their case.
    fn plain(&self) -> Self {
        let Self::Text(text) = self else { return self.clone() };
        let name = text.trim_start_matches('@');
        Self::Text(if name.contains('@') && !name.contains('/') { name.to_lowercase() } else { name.into() })
    }
}

#[derive(Default)]
struct List {
    entries: Vec<Entry>,
    seen: HashSet<Query>,
}

impl List {
    fn add(&mut self, line: usize, text: &str, query: Result<Query, &'static str>) -> Result<(), Error> {
        let is_too_long = text.len() > MAX_ENTRY;
        let query =
            query.and_then(|query| if is_too_long { Err("it is too long to be an account") } else { Ok(query) });
        if query.as_ref().is_ok_and(|query| !self.seen.insert(query.plain())) {
            return Ok(());
        }
        if self.entries.len() == MAX_ENTRIES {
            return Err(Error::TooLong);
        }
        let text = printable(&text[..text.floor_char_boundary(MAX_ENTRY)]);
        self.entries.push(Entry { line, text, query });
        Ok(())
    }
}
