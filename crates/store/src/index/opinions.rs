//! Reading LinkedClaims records: what anybody has said about any URI.
//!
//! Records are found without their text, so that the caller can choose which are worth their size.

use std::{collections::HashMap, sync::LazyLock};

use crate::{
    db::{Bulk, FromRow, Row, Tx, params},
    error::Error,
    hash::short_hash,
    store::Store,
};

static SHOWN: LazyLock<String> = LazyLock::new(|| newest("o.shown = 1 AND o.type = coalesce(?4, o.type)"));
static OF_AUTHOR: LazyLock<String> = LazyLock::new(|| newest("o.did = ?4"));
static ALL: LazyLock<String> = LazyLock::new(|| newest("?4 IS NULL"));

/// Which records about a subject are wanted.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub enum Among {
    /// Each author's newest few.
    Everybody,
    /// Those of them that have this type.
    OfType(String),
    /// All of one author's.
    OfAuthor(String),
    /// Every one. This reads them all, so it is not for strangers to ask.
    All,
}

/// A record of an account that is active and not blocked.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct OpinionHead {
    /// Orders the records by when they were indexed.
    pub id: i64,
    pub did: String,
    pub rkey: String,
    pub kind: String,
    /// The length of its JSON.
    pub size: usize,
    /// The types of its own author's records about it.
    pub follow_ups: Vec<String>,
}

#[doc(hidden)]
impl Store {
    /// For each subject, the newest records about it that come before the one with the id `before`.
    pub async fn opinions_about(
        &self,
        subjects: &[String],
        among: &Among,
        before: i64,
        limit: usize,
    ) -> Result<Vec<Vec<OpinionHead>>, Error> {
        let (sql, filter) = match among {
            Among::Everybody => (&*SHOWN, None),
            Among::OfType(kind) => (&*SHOWN, Some(kind)),
            Among::OfAuthor(did) => (&*OF_AUTHOR, Some(did)),
            Among::All => (&*ALL, None),
        };
        let mut query = Bulk::new(sql);
        for subject in subjects {
            query.push(params![short_hash(&[subject]), before, limit, filter]);
        }
        self.read(move |tx| {
            let mut found = tx.all_of_each(&query)?;
            add_follow_ups(tx, &mut found)?;
            Ok(found)
        })
        .await
    }

    /// The JSON of each of these records that is still there, by id.
    pub async fn opinion_records(&self, ids: Vec<i64>) -> Result<HashMap<i64, String>, Error> {
        let query = Bulk::of("SELECT record FROM opinions WHERE id = ?1 AND about <> ''", &ids);
        let records = self.read(move |tx| tx.one_of_each(&query)).await?;
        Ok(ids.into_iter().zip(records).filter_map(|(id, record)| Some((id, record?))).collect())
    }
}

impl OpinionHead {
    pub fn uri(&self) -> String {
        format!("at://{}/com.linkedclaims.claim/{}", self.did, self.rkey)
    }
}

fn newest(filter: &str) -> String {
    format!(
        "SELECT o.id, o.did, o.rkey, o.type, octet_length(o.record) AS size
        FROM opinions o JOIN repos r ON r.did = o.did
        WHERE o.about = ?1 AND o.id < ?2 AND {filter} AND r.inactive IS NULL AND r.blocked = 0
        ORDER BY o.id DESC LIMIT ?3"
    )
}

fn add_follow_ups(tx: &mut Tx, found: &mut [Vec<OpinionHead>]) -> Result<(), Error> {
    let mut query = Bulk::new("SELECT DISTINCT type FROM opinions WHERE about = ?1 AND did = ?2 AND id <> ?3");
    for head in found.iter().flatten() {
        query.push(params![short_hash(&[&head.uri()]), head.did, head.id]);
    }
    for (head, follow_ups) in found.iter_mut().flatten().zip(tx.all_of_each(&query)?) {
        head.follow_ups = follow_ups;
    }
    Ok(())
}

impl FromRow for OpinionHead {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            id: row.get("id")?,
            did: row.get("did")?,
            rkey: row.get("rkey")?,
            kind: row.get("type")?,
            size: row.get("size")?,
            follow_ups: Vec::new(),
        })
    }
}
