//! Writes to the signer's repo.
//!
//! A job names a record and no more. What to write is worked out when it runs, so any number of changes to one
//! record cost one write, and running a job twice does no harm.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTION};
use selfsame_net::{WithoutProof, syntax::format_datetime};
use selfsame_store::{Job, KeyStatus, Limits, Millis, Next, Queue, backoff, to_time};
use serde_json::{Value, json};

use crate::{Error, Signer, keys};

const RECIPES: &str = "dev.keytrace.recipe";
/// A PDS allows 35,000 points a day and 5,000 an hour. This pace and the bursts below stay under both, with room
/// for publishing keys.
const POINT: Millis = 2600;
/// Each queue with the points it may spend at once. The second leaves half for revocations.
const QUEUES: [(Queue, i64); 2] = [(Queue::Outbox, 1000), (Queue::Publications, 500)];
/// Anybody can retract and link again, so that too leaves room for revocations.
const REINSTATING_BURST: i64 = 750;
const MAX_JOBS: i64 = 50;
const MAX_BATCH_BYTES: usize = 140_000;
const LONGEST_WAIT: Duration = Duration::from_secs(600);

/// One operation of an `applyWrites`, and the points that a PDS charges for it.
struct Write {
    operation: Value,
    points: i64,
}

impl Signer {
    /// Sends one batch, revocations first. Says whether there was anything to do.
    pub async fn flush(&self) -> Result<bool, Error> {
        let store = &self.0.store;
        let spent = store.write_debt(0).await? / POINT;
        for (queue, burst) in QUEUES {
            let total = ((burst - spent) / 3).clamp(0, MAX_JOBS) as usize;
            let jobs = store.take(queue, Limits { total, per_lane: total }, &HashMap::new()).await?;
            if jobs.is_empty() {
                continue;
            }
            // One that keeps failing goes alone, so that it cannot hold the rest back.
            let (fresh, failing): (Vec<_>, Vec<_>) = jobs.into_iter().partition(|job| job.attempts < 3);
            let groups = std::iter::once(fresh.as_slice()).chain(failing.chunks(1));
            for group in groups.filter(|group| !group.is_empty()) {
                self.send(group).await?;
            }
            return Ok(true);
        }
        Ok(false)
    }

    pub(crate) async fn run_outbox(&self) {
        let mut recipes: Vec<_> = self.0.catalog.iter().map(|recipe| format!("{RECIPES}/{}", recipe.kind)).collect();
        loop {
            let news = self.0.store.news();
            while let Some(name) = recipes.last()
                && self.0.store.request(Queue::Publications, name.clone(), String::new()).await.is_ok()
            {
                recipes.pop();
            }
            match self.flush().await {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error) => tracing::debug!("the outbox is held up: {error}"),
            }
            news.await;
        }
    }

    /// Brings a key's record up to date without waiting for the queue, which still holds the job.
    pub(crate) async fn publish_now(&self, key_id: &str) -> Result<(), Error> {
        let name = format!("{KEY_COLLECTION}/{key_id}");
        if self.0.store.write_debt(0).await? / POINT > REINSTATING_BURST {
            return Err(Error::NoKey);
        }
        for _ in 0..3 {
            match self.write(&[&name]).await {
                Err(Error::Repo(error)) if error.is_xrpc("InvalidSwap") => {}
                done => return done,
            }
        }
        Err(Error::NoKey)
    }

    async fn send(&self, jobs: &[Job]) -> Result<(), Error> {
        let result = self.write(&jobs.iter().map(|job| job.name.as_str()).collect::<Vec<_>>()).await;
        let asked = result.as_ref().err().and_then(Error::retry_after);
        if let Err(error) = &result {
            tracing::warn!(records = jobs.len(), "a write to the signer's repo will be tried again: {error}");
        }
        let next = |job: &Job| {
            if result.is_ok() { Next::Done } else { Next::Retry(asked.unwrap_or(backoff(job.attempts, LONGEST_WAIT))) }
        };
        Ok(self.0.store.finish(jobs.iter().map(|job| (job.clone(), next(job))).collect()).await?)
    }

    /// The commit is read first and named in the write, so what was worked out from older facts is refused.
    async fn write(&self, names: &[&str]) -> Result<(), Error> {
        self.find_home().await?;
        let mut head = self.0.net.latest_commit(self.did()).await?.cid;
        let mut writes = Vec::new();
        for (collection, rkey) in names.iter().filter_map(|name| name.split_once('/')) {
            let found = self.found(collection, rkey).await?;
            let wanted = self.wanted(collection, rkey, found.clone()).await?;
            writes.extend(Write::between(collection, rkey, found, wanted));
        }
        for batch in in_batches(writes) {
            self.0.store.write_debt(batch.iter().map(|write| write.points * POINT).sum()).await?;
            let operations: Vec<_> = batch.into_iter().map(|write| write.operation).collect();
            let body = json!({ "repo": self.did(), "writes": operations, "swapCommit": head });
            let reply = self.0.login.procedure("com.atproto.repo.applyWrites", &body).await?;
            head = reply["commit"]["cid"].as_str().unwrap_or(&head).to_owned();
        }
        Ok(())
    }

    /// What is at this address. Taking a record for absent would end its job with a revocation or deletion unwritten.
    async fn found(&self, collection: &str, rkey: &str) -> Result<Option<Value>, Error> {
        let net = &self.0.net;
        let did = self.did();
        if let Some(record) = net.get_record(did, collection, rkey).await? {
            return Ok(Some(record.value));
        }
        Ok(match collection {
            KEY_COLLECTION => net.proven_record(did, collection, rkey, WithoutProof::ReadWholeRepo).await?,
            RECIPES => None,
            // A PDS that gives no proofs must still get its mirrors.
            _ => net.proven_record(did, collection, rkey, WithoutProof::GiveUp).await.unwrap_or_default(),
        })
    }

    /// What should be at this address, given what is.
    async fn wanted(&self, collection: &str, rkey: &str, found: Option<Value>) -> Result<Option<Value>, Error> {
        match collection {
            KEY_COLLECTION => self.key_record(rkey, found).await,
            RECIPES => Ok(self.0.catalog.get(rkey).map(|recipe| recipe.record()).or(found)),
            selfsame_linked::COLLECTION => self.mirror(rkey, found).await,
            _ => Ok(found),
        }
    }

    /// A mirror goes when its owner deletes the claim, and says so when we revoke it.
    async fn mirror(&self, rkey: &str, found: Option<Value>) -> Result<Option<Value>, Error> {
        let Some(proof) = self.0.store.mirrored(rkey).await? else { return Ok(found) };
        let Some((rkey, claim)) = proof.claim else { return Ok(None) };
        let Ok(claim) = selfsame_net::json::parse(&claim) else { return Ok(None) };
        let uri = format!("at://{}/{CLAIM_COLLECTION}/{rkey}", proof.did);
        let time = format_datetime(to_time(proof.signed_at));
        Ok(Some(selfsame_linked::mirror(self.did().as_str(), &proof.did, &uri, &claim, &time, proof.revoked)))
    }

    /// A deleted key is never put back, and entries that the ledger knows nothing of are kept: after a restore
    /// from an old backup, either would undo a withdrawal.
    async fn key_record(&self, id: &str, found: Option<Value>) -> Result<Option<Value>, Error> {
        let Some((key, list)) = self.0.store.day_key(id).await? else { return Ok(found) };
        let Some(mut record) = found.clone().filter(|record| keys::is_key(record, &key)) else { return Ok(found) };
        if key.status == KeyStatus::Withdrawn {
            return Ok(None);
        }
        let listed = record["selfsameRevoked"].as_array().into_iter().flatten().filter_map(Value::as_str);
        let mut revoked: BTreeSet<String> = listed.map(Into::into).chain(list.revoked).collect();
        revoked.retain(|digest| !list.reinstated.contains(digest));
        if !revoked.is_empty() || record.get("selfsameRevoked").is_some() {
            record["selfsameRevoked"] = revoked.into_iter().collect();
        }
        Ok(Some(record))
    }
}

impl Write {
    /// What turns the record that was `found` into the one that is `wanted`, if they differ.
    fn between(collection: &str, rkey: &str, found: Option<Value>, wanted: Option<Value>) -> Option<Self> {
        let (action, points) = match (&found, &wanted) {
            _ if found == wanted => return None,
            (None, _) => ("create", 3),
            (_, Some(_)) => ("update", 2),
            (_, None) => ("delete", 1),
        };
        let kind = format!("com.atproto.repo.applyWrites#{action}");
        let mut operation = json!({ "$type": kind, "collection": collection, "rkey": rkey });
        if let Some(value) = wanted {
            operation["value"] = value;
        }
        Some(Self { operation, points })
    }
}

fn in_batches(writes: Vec<Write>) -> Vec<Vec<Write>> {
    let mut batches = Vec::<Vec<Write>>::new();
    let mut size = 0;
    for write in writes {
        let length = write.operation.to_string().len();
        size += length;
        match batches.last_mut() {
            Some(batch) if size <= MAX_BATCH_BYTES => batch.push(write),
            _ => {
                size = length;
                batches.push(vec![write]);
            }
        }
    }
    batches
}
