//! Durable queues, shared by every process that uses the database.
//!
//! A job has an owner, which is the account that caused it, and a lane, which is the domain that it waits on. Owners
//! take turns, and each owner and lane has a quota.

pub(crate) mod enqueue;
pub(crate) mod job;
mod take;
mod worker;

use crate::{
    db::{Access, FromRow, Row, params},
    error::Error,
    model::task::{Order, Queue, Task},
    store::Store,
};

struct Depth {
    due: usize,
    retrying: usize,
}

impl FromRow for Depth {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self { due: row.get("due")?, retrying: row.get("retrying")? })
    }
}

impl Store {
    /// Asks for a job to be run now, even if it is waiting or running already.
    pub async fn request(&self, queue: Queue, name: String, detail: String) -> Result<(), Error> {
        self.write(move |tx| {
            let order = Order { detail: detail.clone(), ..Order::new(queue, name.clone(), tx.now()) };
            enqueue::place(tx, vec![order])
        })
        .await
    }

    pub(crate) async fn enqueue(&self, tasks: Vec<Task>) -> Result<(), Error> {
        if tasks.is_empty() {
            return Ok(());
        }
        self.run(Access::Locked, move |tx| tx.enqueue(tasks.iter().cloned())).await
    }

    /// How many jobs are due or running, and how many more are waiting to be tried again.
    pub async fn depth(&self, queue: Queue) -> Result<(usize, usize), Error> {
        let sql = "SELECT count(CASE WHEN attempts = 0 AND due_at <= ?2 THEN 1 END) AS due,
            count(CASE WHEN attempts > 0 THEN 1 END) AS retrying FROM jobs WHERE queue = ?1";
        let depth: Depth = self.read(move |tx| tx.only(sql, params![queue.as_str(), tx.now()])).await?;
        Ok((depth.due, depth.retrying))
    }

    /// The detail of a job, if there is such a job.
    pub async fn job_detail(&self, queue: Queue, name: &'static str) -> Result<Option<String>, Error> {
        let sql = "SELECT detail FROM jobs WHERE queue = ?1 AND name = ?2";
        self.read(move |tx| tx.one(sql, params![queue.as_str(), name])).await
    }

    /// Frees everything that was held. Only for a process that knows itself to be the database's one server.
    pub async fn release_leases(&self) -> Result<(), Error> {
        self.write(|tx| {
            tx.execute("UPDATE jobs SET leased_until = 0 WHERE leased_until > 0", params![])?;
            tx.execute("UPDATE stream_lease SET leased_until = 0", params![]).map(drop)
        })
        .await
    }
}
