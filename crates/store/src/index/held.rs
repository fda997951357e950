//! Which accounts the index holds anything of, and walking through them.

use std::collections::HashSet;

use selfsame_net::Did;

use crate::{
    clock::Millis,
    db::{Bulk, FromRow, Row, params},
    error::Error,
    model::{
        event::Update,
        task::{Cause, Task},
    },
    store::Store,
};

const PAGE: usize = 5000;
const READS_AT_ONCE: usize = 1000;

struct Known {
    id: i64,
    did: Did,
    read_at: Millis,
}

impl FromRow for Known {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self { id: row.get("id")?, did: row.get("did")?, read_at: row.get("read_at")? })
    }
}

impl Store {
    /// The next page of the accounts that have claims, in order.
    pub async fn claimants(&self, after: String) -> Result<Vec<String>, Error> {
        let sql = "SELECT did FROM repos WHERE did > ?1 AND claims + tombstones > 0 ORDER BY did LIMIT ?2";
        self.read(move |tx| tx.all(sql, params![after, PAGE])).await
    }

    /// The next page of the accounts that we know of, each with the number to go on from. None appears behind a
    /// number that has been passed.
    pub async fn known_repos(&self, after: i64) -> Result<Vec<(i64, String)>, Error> {
        let sql = "SELECT id, did, read_at FROM repos WHERE id > ?1 ORDER BY id LIMIT ?2";
        let page: Vec<Known> = self.read(move |tx| tx.all(sql, params![after, PAGE])).await?;
        Ok(page.into_iter().map(|known| (known.id, known.did.into())).collect())
    }

    /// Queues reads of the next repos after `after` that we hold records of and have not read `since` then.
    /// Returns the last one looked at.
    pub async fn read_held(&self, after: String, since: Millis) -> Result<Option<String>, Error> {
        let sql = "SELECT id, did, read_at FROM repos WHERE did > ?1 AND claims + tombstones + opinions > 0
            ORDER BY did LIMIT ?2";
        let page: Vec<Known> = self.read(move |tx| tx.all(sql, params![after, READS_AT_ONCE])).await?;
        let last = page.last().map(|known| known.did.to_string());
        let unread = page.into_iter().filter(|known| known.read_at <= since);
        let task = |known: Known| Task::Backfill { did: known.did, cause: Cause::Changed, afresh: false };
        self.enqueue(unread.map(task).collect()).await?;
        Ok(last)
    }

    /// How many repos come after the DID `after`.
    #[doc(hidden)]
    pub async fn repos_after(&self, after: String) -> Result<usize, Error> {
        self.read(move |tx| tx.only("SELECT count(*) FROM repos WHERE did > ?1", params![after])).await
    }

    /// Queues comparisons of the next `count` repos after the DID `after`, spread over the time `over`. Returns them.
    #[doc(hidden)]
    pub async fn queue_comparisons(&self, after: String, count: usize, over: Millis) -> Result<Vec<String>, Error> {
        let sql = "SELECT did FROM repos WHERE did > ?1 ORDER BY did LIMIT ?2";
        let dids: Vec<Did> = self.read(move |tx| tx.all(sql, params![after, count])).await?;
        let due_at = |place: i64| self.now() + over * place / dids.len() as i64;
        let tasks = dids.iter().zip(0..).map(|(did, place)| Task::Compare { did: did.clone(), due_at: due_at(place) });
        self.enqueue(tasks.collect()).await?;
        Ok(dids.into_iter().map(Into::into).collect())
    }

    /// Drops the events about accounts of which we hold nothing, which is nearly all of them.
    #[doc(hidden)]
    pub async fn without_strangers(&self, mut updates: Vec<Update>) -> Result<Vec<Update>, Error> {
        let mut is_relevant = self.relevance(&updates).await?.into_iter();
        updates.retain(|_| is_relevant.next() == Some(true));
        Ok(updates)
    }

    /// Whether each update matters. An account is held from its first record on.
    pub(crate) async fn relevance(&self, updates: &[Update]) -> Result<Vec<bool>, Error> {
        let doubtful = updates.iter().filter_map(|update| match update {
            Update::Repo(did, event) if event.is_conditional() => Some(did),
            _ => None,
        });
        let query = Bulk::of("SELECT did FROM repos WHERE did = ?1", doubtful.collect::<HashSet<_>>());
        if query.is_empty() {
            return Ok(vec![true; updates.len()]);
        }
        let stored = self.read(move |tx| tx.one_of_each::<Did>(&query)).await?;
        let mut held: HashSet<_> = stored.iter().flatten().collect();
        let mut matters = Vec::new();
        for update in updates {
            matters.push(match update {
                Update::Repo(did, event) if event.is_conditional() => held.contains(did),
                Update::Repo(did, _) => {
                    held.insert(did);
                    true
                }
                Update::Key(_) => true,
            });
        }
        Ok(matters)
    }
}
