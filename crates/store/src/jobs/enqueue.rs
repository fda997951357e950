//! Adding jobs, within their owners' quotas.

use std::collections::HashMap;

use selfsame_net::Did;

use crate::{
    db::{Bulk, Tx, params},
    error::Error,
    model::task::{IfQueued, Order, Task},
};

/// How many jobs one account, and all accounts together, may have in a queue.
const OWNER_QUOTA: usize = 100;
const QUEUE_QUOTA: usize = 100_000;

/// A job that is running has had its time, so the new one counts. Otherwise the earlier does.
const RESTART: &str =
    "INSERT INTO jobs (queue, name, detail, owner, due_at, generation) VALUES (?1, ?2, ?3, ?4, ?5, ?6)
    ON CONFLICT (queue, name) DO UPDATE SET generation = jobs.generation + 1, attempts = 0,
        detail = CASE WHEN excluded.detail = '' THEN jobs.detail ELSE excluded.detail END,
        owner = CASE WHEN excluded.owner = '' THEN jobs.owner ELSE excluded.owner END,
        due_at = CASE WHEN jobs.due_at < excluded.due_at AND jobs.leased_until = 0 THEN jobs.due_at
            ELSE excluded.due_at END";
const HASTEN: &str = "INSERT INTO jobs (queue, name, detail, owner, due_at, generation) VALUES (?1, ?2, ?3, ?4, ?5, ?6)
    ON CONFLICT (queue, name) DO UPDATE SET generation = jobs.generation + 1, due_at = excluded.due_at
    WHERE jobs.attempts = 0";
const LEAVE: &str = "INSERT INTO jobs (queue, name, detail, owner, due_at, generation) VALUES (?1, ?2, ?3, ?4, ?5, ?6)
    ON CONFLICT DO NOTHING";

impl Tx<'_> {
    pub(crate) fn enqueue(&mut self, tasks: impl IntoIterator<Item = Task>) -> Result<(), Error> {
        let orders = tasks.into_iter().map(|task| task.order(self.now())).collect();
        place(self, orders)
    }
}

pub(super) fn place(tx: &mut Tx, mut orders: Vec<Order>) -> Result<(), Error> {
    // Of several orders for one job the strongest is kept. Sorted, they also lock their rows in one order.
    orders.sort_by(|a, b| (a.queue.as_str(), &a.name, a.if_queued).cmp(&(b.queue.as_str(), &b.name, b.if_queued)));
    orders.dedup_by(|later, earlier| later.queue == earlier.queue && later.name == earlier.name);
    let (limited, mut orders): (Vec<_>, Vec<_>) =
        orders.into_iter().partition(|order| order.queue.has_quotas() && order.owner.is_some());
    orders.extend(within_quotas(tx, limited)?);

    let [mut restart, mut hasten, mut leave] = [RESTART, HASTEN, LEAVE].map(Bulk::new);
    for order in &orders {
        let bulk = match order.if_queued {
            IfQueued::Restart => &mut restart,
            IfQueued::Hasten => &mut hasten,
            IfQueued::Leave => &mut leave,
        };
        // Random, so that the run of a job that has since been removed is not taken for a run of its successor.
        let generation = fastrand::i64(0..1 << 48);
        bulk.push(params![order.queue.as_str(), order.name, order.detail, owner_of(order), order.due_at, generation]);
    }
    tx.has_news |= !restart.is_empty() || !hasten.is_empty();
    tx.execute_bulk(&[&restart, &hasten, &leave])
}

/// An order for a job that is there already always passes.
fn within_quotas(tx: &mut Tx, orders: Vec<Order>) -> Result<Vec<Order>, Error> {
    let mut queued = Bulk::new("SELECT 1 FROM jobs WHERE queue = ?1 AND name = ?2");
    let mut owned = Bulk::new("SELECT count(*) FROM jobs WHERE queue = ?1 AND owner = ?2");
    for order in &orders {
        queued.push(params![order.queue.as_str(), order.name]);
        owned.push(params![order.queue.as_str(), owner_of(order)]);
    }
    let queued = tx.one_of_each::<i64>(&queued)?;
    let owned = tx.one_of_each::<usize>(&owned)?;

    let mut in_queue = HashMap::new();
    let mut of_owner = HashMap::new();
    let mut passed = Vec::new();
    for ((order, queued), owned) in orders.into_iter().zip(queued).zip(owned) {
        if queued.is_none() {
            let total: usize = match in_queue.get(&order.queue) {
                Some(total) => *total,
                None => {
                    tx.only("SELECT count(*) FROM jobs WHERE queue = ?1 AND owner > ''", params![order.queue.as_str()])?
                }
            };
            let own = of_owner.entry((order.queue, order.owner.clone())).or_insert(owned.unwrap_or_default());
            let has_room = total < QUEUE_QUOTA && *own < OWNER_QUOTA;
            in_queue.insert(order.queue, total + usize::from(has_room));
            if !has_room {
                metrics::counter!("selfsame_jobs_dropped_total", "queue" => order.queue.as_str()).increment(1);
                continue;
            }
            *own += 1;
        }
        passed.push(order);
    }
    Ok(passed)
}

fn owner_of(order: &Order) -> &str {
    order.owner.as_ref().map_or("", Did::as_str)
}
