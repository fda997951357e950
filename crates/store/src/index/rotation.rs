//! Walking through every repo that we hold, to compare each with its PDS.

use crate::{
    Error, Millis, Queue, Store,
    db::{Row, params},
    queue,
};

#[doc(hidden)]
impl Store {
    /// About how many repos come after the DID `after`. One that only the stream has told us of is not counted.
    pub async fn repos_after(&self, after: String) -> Result<usize, Error> {
        self.read(move |tx| tx.value("SELECT count(*) FROM repos WHERE did > ?1", params![after])).await
    }

    /// Queues comparisons of the next `count` repos after the DID `after`, spread over the time `over`. Returns them.
    pub async fn queue_comparisons(&self, after: String, count: usize, over: Millis) -> Result<Vec<String>, Error> {
        let sql = "SELECT did FROM (SELECT DISTINCT did FROM claims WHERE did > ?1 ORDER BY did LIMIT ?2) AS a
            UNION SELECT did FROM (SELECT DISTINCT did FROM opinions WHERE did > ?1 ORDER BY did LIMIT ?2) AS b
            UNION SELECT did FROM (SELECT did FROM repos WHERE did > ?1 ORDER BY did LIMIT ?2) AS c
            ORDER BY did LIMIT ?2";
        let dids: Vec<String> = self.read(move |tx| tx.all(sql, params![after, count], Row::next)).await?;
        self.write(move |tx| {
            for (did, place) in dids.iter().zip(0..) {
                queue::ensure_at(tx, Queue::Comparisons, did, tx.now() + over * place / dids.len() as i64)?;
            }
            Ok(dids.clone())
        })
        .await
    }
}
