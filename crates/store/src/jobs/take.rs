//! Taking jobs, with each owner in turn, and handing them back.

use std::{collections::HashMap, sync::PoisonError};

use super::job::{Job, LEASE, Limits, Next};
use crate::{
    clock::{Millis, millis},
    db::{Access, Tx, params},
    error::Error,
    model::task::Queue,
    store::Store,
};

/// How many of one account's jobs run at once.
const PER_OWNER: usize = 2;
/// How many of the jobs that accounts have caused may wait on one domain.
const LANE_QUOTA: usize = 25_000;
/// However often a signer's keys are wanted, they are listed no more often than this.
const KEYS_REST: Millis = 2000;

/// `?3` has the lanes that are full, each between spaces.
const IS_DUE: &str = "queue = ?1 AND due_at <= ?2 AND leased_until <= ?2 AND ?3 NOT LIKE '% ' || lane || ' %'";

/// What a worker can take on.
#[derive(Clone)]
pub(super) struct Capacity {
    pub room: usize,
    pub per_lane: usize,
    /// How many jobs it has in hand, by lane and by owner.
    pub lanes: HashMap<String, usize>,
    pub owners: HashMap<String, usize>,
}

impl Store {
    /// Takes jobs that are due, up to `limits` once those `running` in each lane are counted.
    pub async fn take(
        &self,
        queue: Queue,
        limits: Limits,
        running: &HashMap<String, usize>,
    ) -> Result<Vec<Job>, Error> {
        let room = limits.total.saturating_sub(running.values().sum());
        let capacity = Capacity { room, per_lane: limits.per_lane, lanes: running.clone(), owners: HashMap::new() };
        self.take_within(queue, capacity).await
    }

    /// Hands jobs back. One that was asked for again while it ran stays due.
    pub async fn finish(&self, results: Vec<(Job, Next)>) -> Result<(), Error> {
        self.run(Access::Locked, move |tx| results.iter().try_for_each(|(job, next)| finish(tx, job, next))).await
    }

    pub(super) async fn take_within(&self, queue: Queue, capacity: Capacity) -> Result<Vec<Job>, Error> {
        if capacity.room == 0 {
            return Ok(Vec::new());
        }
        let last_served = || self.local.last_served.lock().unwrap_or_else(PoisonError::into_inner);
        let after = last_served().get(&queue).cloned();
        // Choosing in a read keeps idle workers, and long searches, away from the write lock.
        let chosen = self.read(move |tx| choose(tx, queue, capacity.clone(), after.as_deref())).await?;
        let Some(last) = chosen.last() else { return Ok(chosen) };
        last_served().insert(queue, last.owner.clone());
        self.run(Access::Locked, move |tx| lease(tx, &chosen)).await
    }
}

impl Capacity {
    fn full_lanes(&self) -> String {
        let full = self.lanes.iter().filter(|(lane, count)| !lane.is_empty() && **count >= self.per_lane);
        full.fold(" ".to_owned(), |list, (lane, _)| list + lane + " ")
    }

    /// How many more of this owner's jobs it can take.
    fn room_for(&self, owner: &str) -> usize {
        let in_hand = self.owners.get(owner).copied().unwrap_or_default();
        if owner.is_empty() { self.room } else { self.room.min(PER_OWNER.saturating_sub(in_hand)) }
    }

    /// Counts the job in, if it fits.
    fn admit(&mut self, job: &Job) -> bool {
        let in_lane = self.lanes.entry(job.lane.clone()).or_default();
        let fits = self.room > 0 && (job.lane.is_empty() || *in_lane < self.per_lane);
        if fits {
            *in_lane += 1;
            self.room -= 1;
        }
        fits
    }
}

/// Each owner's oldest job, starting after the owner who was served last; then each owner's second, and so on.
fn choose(tx: &mut Tx, queue: Queue, mut capacity: Capacity, last_served: Option<&str>) -> Result<Vec<Job>, Error> {
    let full = capacity.full_lanes();
    if !tx.exists(
        &format!("SELECT 1 FROM jobs WHERE {IS_DUE} ORDER BY due_at LIMIT 1"),
        params![queue.as_str(), tx.now(), full],
    )? {
        return Ok(Vec::new());
    }
    let mut owners = Vec::new();
    let mut waiting = Vec::new();
    while waiting.len() < capacity.room
        && let Some(owner) = next_owner(tx, queue, &full, owners.last().map(String::as_str).or(last_served))?
        && !owners.contains(&owner)
    {
        let jobs = oldest(tx, queue, &full, &owner, capacity.room_for(&owner))?;
        if !jobs.is_empty() {
            waiting.push(jobs.into_iter().enumerate());
        }
        owners.push(owner);
    }
    let mut in_turn: Vec<_> = waiting.into_iter().flatten().collect();
    in_turn.sort_by_key(|(round, _)| *round);
    Ok(in_turn.into_iter().map(|(_, job)| job).filter(|job| capacity.admit(job)).collect())
}

/// The first owner after this one who has a job due, going round.
fn next_owner(tx: &mut Tx, queue: Queue, full: &str, after: Option<&str>) -> Result<Option<String>, Error> {
    if let Some(after) = after {
        let sql = format!("SELECT owner FROM jobs WHERE {IS_DUE} AND owner > ?4 ORDER BY owner LIMIT 1");
        if let Some(owner) = tx.one(&sql, params![queue.as_str(), tx.now(), full, after])? {
            return Ok(Some(owner));
        }
    }
    let sql = format!("SELECT owner FROM jobs WHERE {IS_DUE} AND owner >= '' ORDER BY owner LIMIT 1");
    tx.one(&sql, params![queue.as_str(), tx.now(), full])
}

fn oldest(tx: &mut Tx, queue: Queue, full: &str, owner: &str, count: usize) -> Result<Vec<Job>, Error> {
    let sql = format!(
        "SELECT name, lane, detail, attempts, generation FROM jobs WHERE {IS_DUE} AND owner = ?4
        ORDER BY due_at LIMIT ?5"
    );
    let mut jobs = Vec::new();
    tx.stream(&sql, params![queue.as_str(), tx.now(), full, owner, count], |row| {
        jobs.push(Job {
            name: row.get("name")?,
            lane: row.get("lane")?,
            detail: row.get("detail")?,
            attempts: row.get("attempts")?,
            generation: row.get("generation")?,
            owner: owner.into(),
            queue,
        });
        Ok(())
    })?;
    Ok(jobs)
}

/// Another process may have taken or changed some of them since they were chosen.
fn lease(tx: &mut Tx, chosen: &[Job]) -> Result<Vec<Job>, Error> {
    let sql = "UPDATE jobs SET leased_until = ?4 WHERE queue = ?1 AND name = ?2 AND leased_until <= ?3 AND due_at <= ?3
        RETURNING lane, detail, attempts, generation";
    let mut jobs = Vec::new();
    for job in chosen {
        tx.stream(sql, params![job.queue.as_str(), job.name, tx.now(), tx.now() + millis(LEASE)], |row| {
            jobs.push(Job {
                lane: row.get("lane")?,
                detail: row.get("detail")?,
                attempts: row.get("attempts")?,
                generation: row.get("generation")?,
                ..job.clone()
            });
            Ok(())
        })?;
    }
    Ok(jobs)
}

fn finish(tx: &mut Tx, job: &Job, next: &Next) -> Result<(), Error> {
    const THIS_JOB: &str = "WHERE queue = ?1 AND name = ?2";
    const THIS_RUN: &str = "WHERE queue = ?1 AND name = ?2 AND generation = ?3";
    let queue = job.queue.as_str();
    let free_at = if job.queue == Queue::Keys { tx.now() + KEYS_REST } else { 0 };
    tx.execute(&format!("UPDATE jobs SET leased_until = ?3 {THIS_JOB}"), params![queue, job.name, free_at])?;
    match next {
        Next::Done => tx.execute(&format!("DELETE FROM jobs {THIS_RUN}"), params![queue, job.name, job.generation]),
        // Claims can ask for keys all the time, and that must not cut short the wait that a PDS wants.
        Next::Retry(wait) if job.queue == Queue::Keys => {
            let sql = format!("UPDATE jobs SET due_at = ?3, attempts = attempts + 1 {THIS_JOB}");
            tx.execute(&sql, params![queue, job.name, tx.now() + millis(*wait)])
        }
        Next::Retry(wait) => {
            let sql = format!("UPDATE jobs SET due_at = ?4, attempts = attempts + 1 {THIS_RUN}");
            tx.execute(&sql, params![queue, job.name, job.generation, tx.now() + millis(*wait)])
        }
        Next::Repeat(wait, detail) => {
            let sql = format!("UPDATE jobs SET due_at = ?4, attempts = 0, detail = ?5 {THIS_RUN}");
            tx.execute(&sql, params![queue, job.name, job.generation, tx.now() + millis(*wait), detail])
        }
        Next::Lane(lane) if is_over_lane_quota(tx, job, lane)? => {
            metrics::counter!("selfsame_jobs_dropped_total", "queue" => queue).increment(1);
            tx.execute(&format!("DELETE FROM jobs {THIS_JOB}"), params![queue, job.name])
        }
        Next::Lane(lane) => {
            tx.execute(&format!("UPDATE jobs SET lane = ?3 {THIS_JOB}"), params![queue, job.name, lane])
        }
    }
    .map(drop)
}

fn is_over_lane_quota(tx: &mut Tx, job: &Job, lane: &str) -> Result<bool, Error> {
    let sql = "SELECT count(*) FROM jobs WHERE queue = ?1 AND lane = ?2 AND owner <> ''";
    Ok(!job.owner.is_empty() && tx.only::<usize>(sql, params![job.queue.as_str(), lane])? >= LANE_QUOTA)
}
