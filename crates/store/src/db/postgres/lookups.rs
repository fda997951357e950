//! Lookups on PostgreSQL. They have connections of their own, and those that wait together share one query.

use std::{collections::HashMap, sync::Arc};

use deadpool_postgres::Pool;
use tokio::sync::{Mutex, mpsc, oneshot};

use super::link::{Link, connect};
use crate::{db::bulk::Bulk, error::Error};

/// Half of these serve single lookups, and the rest batches, so that neither waits for the other.
pub(super) const CONNECTIONS: usize = 4;
const MOST_SHARING: usize = 128;

type Rows = Vec<tokio_postgres::Row>;

pub(super) struct Lookups {
    singles: mpsc::UnboundedSender<Waiting>,
    batches: mpsc::UnboundedSender<Waiting>,
}

struct Waiting {
    query: Bulk,
    reply: oneshot::Sender<Result<Vec<Rows>, Error>>,
}

#[derive(Clone)]
struct Worker {
    pool: Pool,
    is_direct: bool,
}

impl Lookups {
    /// Its tasks end when it is dropped.
    pub(super) fn start(pool: Pool, is_direct: bool) -> Self {
        let worker = Worker { pool, is_direct };
        let queue = |most_sharing| {
            let (sender, receiver) = mpsc::unbounded_channel();
            let receiver = Arc::new(Mutex::new(receiver));
            for _ in 0..CONNECTIONS / 2 {
                tokio::spawn(worker.clone().run(receiver.clone(), most_sharing));
            }
            sender
        };
        Self { singles: queue(MOST_SHARING), batches: queue(1) }
    }

    /// The rows for each key.
    pub(super) async fn ask(&self, query: Bulk) -> Result<Vec<Rows>, Error> {
        let queue = if query.rows().len() == 1 { &self.singles } else { &self.batches };
        let (reply, answer) = oneshot::channel();
        drop(queue.send(Waiting { query, reply }));
        answer.await.unwrap_or_else(|_| Err(Error::abandoned()))
    }
}

impl Worker {
    async fn run(self, queue: Arc<Mutex<mpsc::UnboundedReceiver<Waiting>>>, most_sharing: usize) {
        let mut waiting = Vec::new();
        while queue.lock().await.recv_many(&mut waiting, most_sharing).await > 0 {
            let mut by_sql = HashMap::<_, Vec<_>>::new();
            for lookup in waiting.drain(..).filter(|lookup| !lookup.reply.is_closed()) {
                by_sql.entry(lookup.query.sql).or_default().push(lookup);
            }
            for (sql, lookups) in by_sql {
                let mut found = self.find(sql, &lookups).await.map(Vec::into_iter);
                for Waiting { query, reply } in lookups {
                    let own = found.as_mut().map(|found| found.take(query.rows().len()).collect());
                    drop(reply.send(own.map_err(|error| error.clone())));
                }
            }
        }
    }

    async fn find(&self, sql: &str, lookups: &[Waiting]) -> Result<Vec<Rows>, Error> {
        let link = Link { client: connect(&self.pool).await?, is_direct: self.is_direct };
        let keys: Vec<_> = lookups.iter().flat_map(|lookup| lookup.query.rows()).collect();
        let mut rows = vec![Rows::new(); keys.len()];
        for found in link.query_bulk(sql, keys).await? {
            rows[found.key].push(found.row);
        }
        Ok(rows)
    }
}
