//! `selfsame lookup --file`

use std::{path::Path, time::Duration};

use indicatif::{ProgressBar, ProgressStyle};
use selfsame_lists::{Answer, Entry, Finding, Owner, Query, Summary};
use selfsame_net::{Net, syntax::printable};
use selfsame_proofs::Catalog;
use selfsame_server::{Match, Matches};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Lookup;
use crate::{
    draft::Draft,
    input,
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

/// So many fit in one request, however long each is.
const BATCH: usize = 250;
/// The most owners that are shown for one entry.
const MOST_EACH: usize = 20;
/// How long, and how often, a batch waits for a server that asks us to slow down.
const LONGEST_WAIT: Duration = Duration::from_secs(65);
const MAX_WAITS: usize = 5;

#[derive(Deserialize)]
struct Results {
    results: Vec<Reply>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Reply {
    Found(Matches),
    Refused { message: String },
}

struct Asker<'a> {
    lookup: &'a Lookup,
    net: Net,
    catalog: Catalog,
}

pub(super) async fn run(lookup: &Lookup, global: &Global, file: &Path) -> Ending {
    let text = input::text(file, selfsame_lists::MAX_BYTES as u64)?;
    let entries =
        selfsame_lists::read(&text).map_err(|error| Failure::usage(format!("{}: {error}", file.display())))?;
    let draft = lookup.csv.as_deref().filter(|path| *path != "-").map(|path| draft_beside(file, path)).transpose()?;
    let asker = Asker { lookup, net: global.net()?, catalog: global.catalog()? };
    let findings = asker.find(&entries).await?;
    let summary = Summary::of(&findings);
    if lookup.csv.is_some() && draft.is_none() {
        selfsame_lists::to_csv(&findings).lines().for_each(output::raw);
    } else if global.json {
        output::json(&json!({ "summary": summary, "entries": findings }));
    } else {
        findings.iter().for_each(print);
    }
    for Finding { line, entry, answer } in &findings {
        if let Answer::Unreadable { why } = answer {
            eprintln!("Line {line}, {entry:?}: {}", printable(why));
        }
    }
    eprintln!("{summary}");
    if let Some(draft) = draft {
        draft.fill(&selfsame_lists::to_csv(&findings))?;
    }
    Ok(match summary {
        Summary { unknown: 1.., .. } => Exit::Unknown,
        _ if summary.unreadable == findings.len() => Exit::Usage,
        _ => Exit::yes_if(summary.found + summary.same_name > 0),
    })
}

fn draft_beside(list: &Path, csv: &Path) -> Result<Draft, Failure> {
    if list.canonicalize().is_ok_and(|list| csv.canonicalize().is_ok_and(|csv| csv == list)) {
        return Err(Failure::usage("--csv names the list itself, which would be lost; choose another name"));
    }
    Draft::new(csv)
}

impl Asker<'_> {
    /// If the server fails part of the way through, what it has answered is kept, and the rest is marked.
    async fn find(&self, entries: &[Entry]) -> Result<Vec<Finding>, Failure> {
        let queries: Vec<_> = entries.iter().flat_map(|entry| &entry.query).map(|query| self.json_of(query)).collect();
        let style = ProgressStyle::with_template("{bar:40} {pos}/{len} accounts").map_err(Failure::unknown)?;
        let bar = ProgressBar::new(queries.len() as u64).with_style(style);
        let mut replies = Vec::new();
        let asked = self.ask(&queries, &mut replies, &bar).await;
        bar.finish_and_clear();
        match asked {
            Err(failure) if replies.is_empty() => return Err(failure),
            Err(failure) => eprintln!("selfsame: {}", printable(&failure.message)),
            Ok(()) => {}
        }
        let mut replies = replies.into_iter();
        let finding = |Entry { line, text, query }: &Entry| {
            let answer = match query.as_ref().map(|_| replies.next()) {
                Err(why) => Answer::Unreadable { why: why.to_string() },
                Ok(Some(Reply::Refused { message })) => Answer::Unreadable { why: message },
                Ok(Some(Reply::Found(found))) => self.answer_of(found),
                Ok(None) => Answer::Unknown { why: "the server stopped answering; try again".into() },
            };
            Finding { line: *line, entry: text.clone(), answer }
        };
        Ok(entries.iter().map(finding).collect())
    }

    async fn ask(&self, queries: &[Value], replies: &mut Vec<Reply>, bar: &ProgressBar) -> Result<(), Failure> {
        let server = &self.lookup.server;
        let (mut size, mut waits) = (BATCH, 0);
        while replies.len() < queries.len() {
            let batch = &queries[replies.len()..queries.len().min(replies.len() + size)];
            let response = server.post(&self.net, "/api/lookup", &json!({ "queries": batch }), None).await?;
            let wait = response.unexpected().retry_after().filter(|wait| *wait <= LONGEST_WAIT);
            match (response.status.as_u16(), wait) {
                // Those accounts have too many claims in all for one reply.
                (400, _) if batch.len() > 1 => size = batch.len() / 2,
                (429, Some(wait)) if waits < MAX_WAITS => {
                    waits += 1;
                    tokio::time::sleep(wait).await;
                }
                _ => {
                    let Results { results } = server.read(&response)?;
                    if results.len() != batch.len() {
                        return Err(Failure::unknown("the server did not answer each query once"));
                    }
                    replies.extend(results);
                    bar.set_position(replies.len() as u64);
                    waits = 0;
                }
            }
        }
        Ok(())
    }

    fn json_of(&self, query: &Query) -> Value {
        let proof = &self.lookup.proof;
        match query {
            Query::Text(text) => {
                let text = self.catalog.on_any_server(text).map_or(text.clone(), |name| name.spelling());
                json!({ "q": text, "proof": proof })
            }
            Query::Id { kind, id } => json!({ "type": kind, "accountId": id, "proof": proof }),
        }
    }

    fn answer_of(&self, found: Matches) -> Answer {
        let owner = |Match { did, handle, kind, subject, proof, .. }| Owner {
            service: self.catalog.display_name(&kind).into(),
            did,
            handle,
            kind,
            subject,
            proof,
        };
        let owners = found.matches.into_iter().map(owner).collect();
        Answer::of(owners, MOST_EACH, found.same_name, found.cursor.is_some())
    }
}

fn print(Finding { entry, answer, .. }: &Finding) {
    match answer {
        Answer::Found { .. } => say!("{entry}"),
        Answer::SameName { .. } => say!("{entry} (only the name matches; these may be different people)"),
        _ => return,
    }
    for owner in answer.owners() {
        let doubt = if owner.proof == "missing" { " (proof missing)" } else { "" };
        say!("  @{} is {} on {}{doubt}: {}", owner.name(), owner.subject, owner.service, owner.bluesky_url());
    }
    if answer.has_more() {
        say!("  There are more; look this one up alone to see them.");
    }
}
