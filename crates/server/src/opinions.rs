//! What is said about a URI, and about what is said, to a bounded depth and size.

use std::{
    cmp::Reverse,
    collections::{HashMap, HashSet},
};

use selfsame_linked::ENDINGS;
use selfsame_store::{Among, OpinionHead, SHOWN_EACH};
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::{Shared, blocks::mirrors_blocked, error::ApiError};

const MAX_DEPTH: usize = 5;
const REPLIES_EACH: usize = 20;
/// The most records whose replies are looked for in one answer.
const MAX_FOLLOWED: usize = 100;
/// The most that the records in one answer come to.
pub(crate) const MAX_BYTES: usize = 1 << 20;

/// One LinkedClaims record. It is its author's opinion, and no more.
#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct LinkedClaim {
    pub uri: String,
    /// The DID of the repo that holds it.
    pub author: String,
    pub claim_type: String,
    /// `active`; `revoked` or `superseded` by its own author; or `ignored`, for an attempt at that by somebody else.
    pub status: &'static str,
    // Kept as text, since a parsed record can take a hundred times its length.
    #[schema(value_type = Object)]
    pub record: Box<RawValue>,
    /// The newest 20 claims about this one.
    #[schema(no_recursion)]
    pub claims: Vec<LinkedClaim>,
    /// Whether there may be more about it than is shown. Ask with its `uri` as the subject.
    pub truncated: bool,
}

/// Which records about a subject are asked for.
pub(crate) struct Wanted {
    pub among: Among,
    /// Only those with a lower id.
    pub before: i64,
    pub limit: usize,
    /// How many levels in all.
    pub depth: usize,
}

pub(crate) struct Page {
    pub claims: Vec<LinkedClaim>,
    /// The id of the last, if there may be more.
    pub next: Option<i64>,
}

/// The records about one record that are in the answer.
struct Replies {
    heads: Vec<OpinionHead>,
    are_all: bool,
}

impl Shared {
    /// Each record appears once, so a cycle ends.
    pub(crate) async fn thread(&self, subject: &str, wanted: Wanted) -> Result<Page, ApiError> {
        let subjects = [subject.to_owned()];
        let mut top =
            self.replica.opinions_about(&subjects, &wanted.among, wanted.before, wanted.limit).await?.concat();
        let found = top.len();
        let mut room = MAX_BYTES;
        top.truncate(top.iter().take_while(|head| fits(head, &mut room)).count());
        let next = top.last().map(|last| last.id).filter(|_| top.len() < found || found == wanted.limit);

        let mut replies = self.replies(&top, wanted.depth, room).await?;
        let all = top.iter().chain(replies.values().flat_map(|replies| &replies.heads));
        let mut records = self.replica.opinion_records(all.map(|head| head.id).collect()).await?;
        let blocks = self.replica.blocks().await?;
        records.retain(|_, record| !mirrors_blocked(&blocks, record));
        Ok(Page { claims: assemble(top, subject, &mut replies, &mut records), next })
    }

    /// By the at-uri of the record that they are about.
    async fn replies(
        &self,
        top: &[OpinionHead],
        depth: usize,
        mut room: usize,
    ) -> Result<HashMap<String, Replies>, ApiError> {
        let mut seen: HashSet<_> = top.iter().map(|head| head.id).collect();
        let mut level: Vec<_> = top.iter().map(OpinionHead::uri).collect();
        let mut replies = HashMap::new();
        for _ in 1..depth.min(MAX_DEPTH) {
            level.truncate(MAX_FOLLOWED - replies.len());
            let found = self.replica.opinions_about(&level, &Among::Everybody, i64::MAX, REPLIES_EACH * SHOWN_EACH);
            let found: Vec<_> = found.await?.into_iter().map(in_turn).collect();
            let chosen = smallest(found.iter().flatten().filter(|head| !seen.contains(&head.id)), &mut room);
            for (uri, mut heads) in std::mem::take(&mut level).into_iter().zip(found) {
                let are_all = !may_be_more(&heads)
                    && heads.iter().all(|head| chosen.contains(&head.id) || seen.contains(&head.id));
                heads.retain(|head| chosen.contains(&head.id));
                level.extend(heads.iter().map(OpinionHead::uri));
                replies.insert(uri, Replies { heads, are_all });
            }
            seen.extend(chosen);
        }
        Ok(replies)
    }
}

/// The ids of as many as there is room for, smallest first, so that padding crowds out nobody else.
pub(crate) fn smallest<'a>(heads: impl Iterator<Item = &'a OpinionHead>, room: &mut usize) -> HashSet<i64> {
    let mut heads: Vec<_> = heads.collect();
    heads.sort_by_key(|head| head.size);
    heads.into_iter().take_while(|head| fits(head, room)).map(|head| head.id).collect()
}

/// How the record's own author has ended it, if they have.
pub(crate) fn ending(head: &OpinionHead) -> Option<&'static str> {
    match ENDINGS.map(|ending| head.follow_ups.iter().any(|kind| kind == ending)) {
        [true, _] => Some("revoked"),
        [_, true] => Some("superseded"),
        _ => None,
    }
}

/// As many as one record's replies can be, newest first. Each author has one before any has two.
fn in_turn(heads: Vec<OpinionHead>) -> Vec<OpinionHead> {
    let mut counts = HashMap::<String, usize>::new();
    let with_turn = |head: OpinionHead| (*counts.entry(head.did.clone()).and_modify(|n| *n += 1).or_default(), head);
    let mut heads: Vec<_> = heads.into_iter().map(with_turn).collect();
    heads.sort_by_key(|(turn, _)| *turn);
    heads.truncate(REPLIES_EACH);
    heads.sort_by_key(|(_, head)| Reverse(head.id));
    heads.into_iter().map(|(_, head)| head).collect()
}

fn fits(head: &OpinionHead, room: &mut usize) -> bool {
    room.checked_sub(head.size).map(|left| *room = left).is_some()
}

fn may_be_more(heads: &[OpinionHead]) -> bool {
    let has_filled_share = |did: &str| heads.iter().filter(|head| head.did == did).count() >= SHOWN_EACH;
    heads.len() == REPLIES_EACH || heads.iter().any(|head| has_filled_share(&head.did))
}

fn assemble(
    heads: Vec<OpinionHead>,
    subject: &str,
    replies: &mut HashMap<String, Replies>,
    records: &mut HashMap<i64, String>,
) -> Vec<LinkedClaim> {
    let describe = |head: OpinionHead| {
        let record = RawValue::from_string(records.remove(&head.id)?).ok()?;
        let ends_anothers =
            ENDINGS.contains(&head.kind.as_str()) && !subject.starts_with(&format!("at://{}/", head.did));
        let uri = head.uri();
        let below = replies.remove(&uri).unwrap_or(Replies { heads: Vec::new(), are_all: false });
        Some(LinkedClaim {
            status: if ends_anothers { "ignored" } else { ending(&head).unwrap_or("active") },
            truncated: !below.are_all,
            claims: assemble(below.heads, &uri, replies, records),
            uri,
            author: head.did,
            claim_type: head.kind,
            record,
        })
    };
    heads.into_iter().filter_map(describe).collect()
}
