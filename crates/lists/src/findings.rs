//! Who was found for each entry of a list.

use std::{
    collections::{HashMap, HashSet},
    fmt,
};

use selfsame_net::syntax::printable;
use serde::Serialize;

/// The column by which our own CSV is known when it is given back to us.
pub(crate) const ENTRY_COLUMN: &str = "In your list";
const COLUMNS: [&str; 10] =
    ["Line", ENTRY_COLUMN, "Result", "Service", "Account", "Handle", "DID", "Bluesky", "Proof", "Note"];
/// A spreadsheet runs a cell that begins with one of these. Some take the full-width forms too.
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

#[derive(Debug, Serialize)]
pub struct Finding {
    pub line: usize,
    pub entry: String,
    #[serde(flatten)]
    pub answer: Answer,
}

#[derive(Debug, Serialize)]
#[serde(tag = "result", rename_all = "camelCase")]
pub enum Answer {
    /// The verified owners of that very account. `more` says that some were left out.
    Found {
        owners: Vec<Owner>,
        more: bool,
    },
    /// The entry was only a name. Each of these has it somewhere, and may be somebody else.
    SameName {
        owners: Vec<Owner>,
        more: bool,
    },
    Nobody,
    Unreadable {
        why: String,
    },
    /// The lookup failed.
    Unknown {
        why: String,
    },
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Owner {
    pub did: String,
    pub handle: Option<String>,
    #[serde(rename = "type")]
    pub kind: String,
    /// The type's display name.
    pub service: String,
    pub subject: String,
    /// What the server's own last check found.
    pub proof: String,
}

/// How many entries had each answer.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Summary {
    pub found: usize,
    pub same_name: usize,
    pub nobody: usize,
    pub unreadable: usize,
    pub unknown: usize,
}

impl Answer {
    /// Keeps up to `most` of these owners, each once for each account. A person's second account on a service comes
    /// after everybody's first, so that one person cannot crowd out the others.
    pub fn of(mut owners: Vec<Owner>, most: usize, is_by_name: bool, has_more: bool) -> Self {
        let mut seen = HashSet::new();
        owners.retain(|owner| seen.insert((owner.did.clone(), owner.kind.clone(), owner.subject.to_lowercase())));
        let mut turns = HashMap::<_, usize>::new();
        let mut turn_of = |owner: &Owner| {
            *turns.entry((owner.did.clone(), owner.kind.clone())).and_modify(|turn| *turn += 1).or_default()
        };
        let mut in_turns: Vec<_> = owners.into_iter().map(|owner| (turn_of(&owner), owner)).collect();
        in_turns.sort_by_key(|(turn, _)| *turn);
        let more = has_more || in_turns.len() > most;
        let owners: Vec<_> = in_turns.into_iter().take(most).map(|(_, owner)| owner).collect();
        match is_by_name {
            _ if owners.is_empty() => Self::Nobody,
            true => Self::SameName { owners, more },
            false => Self::Found { owners, more },
        }
    }

    pub fn owners(&self) -> &[Owner] {
        match self {
            Self::Found { owners, .. } | Self::SameName { owners, .. } => owners,
            _ => &[],
        }
    }

    pub fn has_more(&self) -> bool {
        matches!(self, Self::Found { more: true, .. } | Self::SameName { more: true, .. })
    }

    /// Why the entry has no answer.
    pub fn problem(&self) -> Option<&str> {
        match self {
            Self::Unreadable { why } | Self::Unknown { why } => Some(why),
            _ => None,
        }
    }

    fn words(&self) -> &'static str {
        match self {
            Self::Found { .. } => "verified owner",
            Self::SameName { .. } => "same name, may be somebody else",
            Self::Nobody => "no verified claim",
            Self::Unreadable { .. } => "could not be read",
            Self::Unknown { .. } => "could not tell",
        }
    }
}

impl Owner {
    /// By DID, since a handle can change hands.
    pub fn bluesky_url(&self) -> String {
        format!("https://bsky.app/profile/{}", self.did)
    }

    /// The handle, or else the DID.
    pub fn name(&self) -> &str {
        self.handle.as_ref().unwrap_or(&self.did)
    }
}

impl Summary {
    pub fn of(findings: &[Finding]) -> Self {
        let mut summary = Self::default();
        for finding in findings {
            *match finding.answer {
                Answer::Found { .. } => &mut summary.found,
                Answer::SameName { .. } => &mut summary.same_name,
                Answer::Nobody => &mut summary.nobody,
                Answer::Unreadable { .. } => &mut summary.unreadable,
                Answer::Unknown { .. } => &mut summary.unknown,
            } += 1;
        }
        summary
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { found, same_name, nobody, unreadable, unknown } = *self;
        write!(f, "Found {found} of {} on Bluesky.", found + same_name + nobody + unreadable + unknown)?;
        let others = [
            (same_name, "matched by name only"),
            (nobody, "had no verified claim"),
            (unreadable, "could not be read"),
            (unknown, "could not be looked up"),
        ];
        let others = others.iter().filter(|(count, _)| *count > 0).map(|(count, words)| format!("{count} {words}"));
        let others = others.collect::<Vec<_>>().join(", ");
        if others.is_empty() { Ok(()) } else { write!(f, " Of the rest, {others}.") }
    }
}

/// A row for each owner, and one for each entry that has none. The BOM tells a spreadsheet that it is UTF-8.
pub fn to_csv(findings: &[Finding]) -> String {
    let mut csv = format!("\u{feff}{}", row(&COLUMNS));
    for Finding { line, entry, answer } in findings {
        let line = line.to_string();
        let note =
            answer.problem().unwrap_or(if answer.has_more() { "There are more; search for it alone." } else { "" });
        if answer.owners().is_empty() {
            csv += &row(&[&line, entry, answer.words(), "", "", "", "", "", "", note]);
        }
        for owner @ Owner { did, handle, service, subject, proof, .. } in answer.owners() {
            let (handle, link) = (handle.as_deref().unwrap_or_default(), owner.bluesky_url());
            csv += &row(&[&line, entry, answer.words(), service, subject, handle, did, &link, proof, note]);
        }
    }
    csv
}

fn row(cells: &[&str; COLUMNS.len()]) -> String {
    cells.map(|cell| format!("\"{}\"", inert(cell).replace('"', "\"\""))).join(",") + "\r\n"
}

/// Puts an apostrophe before whatever a spreadsheet might run. Where lists are parted by semicolons, it starts a new
/// cell at each one, quoted or not, so those count as beginnings too.
fn inert(cell: &str) -> String {
    let mut inert = String::new();
    let mut is_at_start = true;
    for c in printable(cell).chars() {
        if is_at_start && FORMULA_STARTS.contains(&c) {
            inert.push('\'');
        }
        is_at_start = c == ';' || c == ',' || is_at_start && (c == '"' || c.is_whitespace());
        inert.push(c);
    }
    inert
}
