//! Finding the owners of every account in a list.

use std::time::{Duration, Instant};

use selfsame_lists::{Answer, Entry, Finding, Owner, Query};
use selfsame_net::memory;
use selfsame_store::Listing;

use crate::{App, directory, error::ApiError, handles, questions::Question};

/// How many entries are answered between reports of progress.
const STAGE: usize = 250;
/// Each can have 3,000 listings, so this many always fit in one request's tally.
const AT_ONCE: usize = directory::MAX_LISTINGS / 3000;
/// The entries of a list share this many owners.
const MAX_OWNERS: usize = 20_000;
const FEWEST_EACH: usize = 2;
const MOST_EACH: usize = 20;
/// What an entry or an owner comes to in a page and its CSV.
const BYTES_EACH: usize = 600;
/// After this, an owner whose handle is not fresh is shown by DID, since each stage can wait seconds for handles.
const TIME_FOR_HANDLES: Duration = Duration::from_secs(20);
const TOO_MANY: &str = "the accounts before it have too many claims in all; send the rest as another list";

/// An entry's listings, before their handles are renewed.
struct Found {
    listings: Vec<Listing>,
    is_by_name: bool,
    has_more: bool,
}

/// `on_progress` is told how many entries have been answered.
pub(crate) async fn find(app: &App, entries: &[Entry], on_progress: impl Fn(usize)) -> Result<Vec<Finding>, ApiError> {
    let most_each = (MAX_OWNERS / entries.len().max(1)).clamp(FEWEST_EACH, MOST_EACH);
    let began = Instant::now();
    let mut listings_read = 0;
    let mut findings = Vec::new();
    for stage in entries.chunks(STAGE) {
        let mut found = Vec::new();
        for some in stage.chunks(AT_ONCE) {
            if listings_read > directory::MAX_LISTINGS {
                found.extend(some.iter().map(|_| Err(Answer::Unknown { why: TOO_MANY.into() })));
                continue;
            }
            found.extend(look_up(app, some, most_each, &mut listings_read).await?);
            // Reading a search takes a pattern from every recipe, and SQLite answers without a pause.
            tokio::task::yield_now().await;
        }
        let mut listings: Vec<_> = found.iter().flatten().flat_map(|found| found.listings.clone()).collect();
        memory::hold((stage.len() + listings.len()) * BYTES_EACH).await?;
        if began.elapsed() < TIME_FOR_HANDLES {
            handles::renew(app, &mut listings).await;
        } else {
            handles::drop_stale(app, &mut listings);
        }
        let mut owners = listings.into_iter().map(|listing| owner_of(app, listing));
        for (entry, found) in stage.iter().zip(found) {
            let answer = match found {
                Ok(Found { listings, is_by_name, has_more }) => {
                    Answer::of(owners.by_ref().take(listings.len()).collect(), most_each, is_by_name, has_more)
                }
                Err(no_answer) => no_answer,
            };
            findings.push(Finding { line: entry.line, entry: entry.text.clone(), answer });
        }
        on_progress(findings.len());
    }
    Ok(findings)
}

/// What is found for each entry, or why it cannot be read.
async fn look_up(
    app: &App,
    entries: &[Entry],
    most: usize,
    listings_read: &mut usize,
) -> Result<Vec<Result<Found, Answer>>, ApiError> {
    let questions: Vec<_> = entries.iter().map(|entry| question_of(app, entry)).collect();
    let answers = app.answers(&questions.iter().flatten().collect::<Vec<_>>()).await?;
    *listings_read += answers.iter().map(Vec::len).sum::<usize>();
    let mut answers = answers.into_iter();
    let mut found = |question: Question| {
        let mut listings = directory::best_first(app, answers.next().unwrap_or_default());
        let has_more = listings.len() > most;
        listings.truncate(most);
        Found { listings, is_by_name: question.is_by_name(), has_more }
    };
    Ok(questions
        .into_iter()
        .map(|question| question.map(&mut found).map_err(|why| Answer::Unreadable { why }))
        .collect())
}

fn question_of(app: &App, entry: &Entry) -> Result<Question, String> {
    let question = match entry.query.as_ref().map_err(|why| why.to_string())? {
        Query::Text(text) => Question::typed(app.catalog(), text),
        Query::Id { kind, id } => app.catalog().asked_id(kind, id).map(Question::Id),
    };
    question.map_err(|error| error.to_string())
}

fn owner_of(app: &App, listing: Listing) -> Owner {
    Owner {
        service: app.catalog().display_name(&listing.kind).into(),
        subject: directory::whole_name(app, &listing),
        proof: listing.proof.as_str().into(),
        did: listing.did,
        handle: listing.handle,
        kind: listing.kind,
    }
}
