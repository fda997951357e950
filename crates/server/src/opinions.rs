//! What is said about a URI, and about what is said, to a bounded depth.

use std::collections::{HashMap, HashSet};

use selfsame_linked::{COLLECTION, ENDINGS};
use selfsame_store::Said;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::{Shared, error::ApiError};

const MAX_DEPTH: usize = 5;
const REPLIES_EACH: usize = 20;
/// The most records whose replies are looked for in one answer.
const MAX_FOLLOWED: usize = 100;

/// One LinkedClaims record. It is its author's opinion, and no more.
#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct LinkedClaim {
    #[serde(skip)]
    pub id: i64,
    pub uri: String,
    /// The DID of the repo that holds it.
    pub author: String,
    pub claim_type: String,
    /// `active`; `revoked` or `superseded` by its own author; or `ignored`, for an attempt at that by somebody else.
    pub status: &'static str,
    /// Kept as text, since a parsed record can take a hundred times its length.
    #[schema(value_type = Object)]
    pub record: Box<RawValue>,
    /// The newest 20 claims about this one.
    #[schema(no_recursion)]
    pub claims: Vec<LinkedClaim>,
    /// Whether there may be more about it than is shown. Ask with its `uri` as the subject.
    pub truncated: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Typed {
    claim_type: String,
}

impl Shared {
    /// A page of claims for each subject, with `depth` levels in all. Each record appears once, so a cycle ends.
    pub(crate) async fn said_about(
        &self,
        subjects: Vec<String>,
        before: i64,
        limit: usize,
        depth: usize,
    ) -> Result<Vec<Vec<LinkedClaim>>, ApiError> {
        let top = self.replica.said_about(subjects.clone(), before, limit).await?;
        let mut seen: HashSet<_> = top.iter().flatten().map(uri_of).collect();
        let (mut level, mut replies): (Vec<_>, _) = (top.iter().flatten().map(uri_of).collect(), HashMap::new());
        for _ in 1..depth.min(MAX_DEPTH) {
            level.truncate(MAX_FOLLOWED - replies.len());
            let found = self.replica.said_about(level.clone(), i64::MAX, REPLIES_EACH).await?;
            for (uri, mut said) in std::mem::take(&mut level).into_iter().zip(found) {
                said.retain(|said| seen.insert(uri_of(said)));
                level.extend(said.iter().map(uri_of));
                replies.insert(uri, said);
            }
        }
        Ok(top.into_iter().zip(subjects).map(|(said, subject)| thread(said, &subject, &mut replies)).collect())
    }
}

fn thread(said: Vec<Said>, subject: &str, replies: &mut HashMap<String, Vec<Said>>) -> Vec<LinkedClaim> {
    let describe = |said: Said| {
        let uri = uri_of(&said);
        let claim_type = serde_json::from_str(&said.record).map_or(String::new(), |typed: Typed| typed.claim_type);
        let record = RawValue::from_string(said.record).unwrap_or_default();
        let below = replies.remove(&uri);
        let status = match ENDINGS.map(|ending| said.afterthoughts.iter().any(|kind| kind == ending)) {
            _ if ENDINGS.contains(&claim_type.as_str()) && !subject.starts_with(&format!("at://{}/", said.did)) => {
                "ignored"
            }
            [true, _] => "revoked",
            [_, true] => "superseded",
            _ => "active",
        };
        let truncated = below.as_ref().is_none_or(|below| below.len() == REPLIES_EACH);
        LinkedClaim {
            id: said.id,
            claims: thread(below.unwrap_or_default(), &uri, replies),
            uri,
            author: said.did,
            claim_type,
            status,
            record,
            truncated,
        }
    };
    said.into_iter().map(describe).collect()
}

fn uri_of(said: &Said) -> String {
    format!("at://{}/{COLLECTION}/{}", said.did, said.rkey)
}
