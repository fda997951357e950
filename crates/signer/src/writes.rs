//! Making the signer's repo hold what it should, on whatever terms its PDS allows.
//!
//! Several nodes may write at once, and one that worked from older facts must not undo a revocation. So a write names
//! the commit that it was worked out from, and the PDS refuses it if the repo has moved on. Some PDSes do not offer
//! that. There each record is written alone, and a key's record is read again until it is right. If a PDS refuses
//! even that, we could not revoke, and so we do not sign.

use selfsame_claims::KEY_COLLECTION;
use selfsame_net::Error as NetError;
use selfsame_store::Store;
use serde_json::{Value, json};

use crate::{Error, Signer, outbox::POINT};

const MAX_BATCH_BYTES: usize = 140_000;
/// How often a key's record is read again after a write that named no commit.
const READS_BACK: usize = 3;
/// The fact that holds the PDS's refusal to rewrite a key's record. It is empty once a rewrite has worked again.
const REFUSAL_FACT: &str = "revoking-refused";

/// What turns the record at an address into the one that is wanted.
struct Write {
    collection: String,
    rkey: String,
    is_new: bool,
    /// `None` deletes it.
    value: Option<Value>,
}

/// Fails if the signer's PDS is known to refuse the writes that revoking needs.
pub async fn ensure_can_revoke(store: &Store) -> Result<(), Error> {
    match store.fact(REFUSAL_FACT).await? {
        Some(refusal) if !refusal.is_empty() => Err(Error::CannotRevoke(refusal)),
        _ => Ok(()),
    }
}

impl Signer {
    /// Brings the records with these names, each `collection/rkey`, up to date.
    pub(crate) async fn write(&self, names: &[&str]) -> Result<(), Error> {
        self.find_home().await?;
        let head = self.0.net.latest_commit(self.did()).await?.cid;
        let mut writes = Vec::new();
        for (collection, rkey) in names.iter().filter_map(|name| name.split_once('/')) {
            writes.extend(self.needed_write(collection, rkey).await?);
        }
        self.apply(writes, head).await
    }

    /// Rewrites a key's record as a revocation would, to learn whether the PDS allows that.
    pub(crate) async fn rehearse_revoking(&self, key_id: &str) -> Result<(), Error> {
        let head = self.0.net.latest_commit(self.did()).await?.cid;
        let Some(found) = self.found(KEY_COLLECTION, key_id).await? else { return Ok(()) };
        let value = self.wanted(KEY_COLLECTION, key_id, Some(found)).await?;
        let write = Write { collection: KEY_COLLECTION.into(), rkey: key_id.into(), is_new: false, value };
        self.apply(vec![write], head).await?;
        Ok(self.0.store.set_fact(REFUSAL_FACT, String::new()).await?)
    }

    async fn needed_write(&self, collection: &str, rkey: &str) -> Result<Option<Write>, Error> {
        let found = self.found(collection, rkey).await?;
        let value = self.wanted(collection, rkey, found.clone()).await?;
        let is_new = found.is_none();
        Ok((found != value).then(|| Write { collection: collection.into(), rkey: rkey.into(), is_new, value }))
    }

    /// `head` is the commit that was read before the writes were worked out.
    async fn apply(&self, writes: Vec<Write>, mut head: String) -> Result<(), Error> {
        let mut batches = in_batches(writes).into_iter();
        while let Some(batch) = batches.next() {
            self.pay_for(&batch).await?;
            let operations: Vec<_> = batch.iter().map(Write::operation).collect();
            let body = json!({ "repo": self.did(), "writes": operations, "swapCommit": head });
            match self.0.login.procedure("com.atproto.repo.applyWrites", &body).await {
                Ok(reply) => head = reply["commit"]["cid"].as_str().unwrap_or(&head).to_owned(),
                Err(error) if is_refusal(&error) => {
                    let rest: Vec<_> = batches.flatten().collect();
                    self.pay_for(&rest).await?;
                    return self.apply_singly(batch.into_iter().chain(rest).collect()).await;
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    async fn pay_for(&self, writes: &[Write]) -> Result<(), Error> {
        self.0.store.write_debt(writes.iter().map(|write| write.points() * POINT).sum()).await?;
        Ok(())
    }

    async fn apply_singly(&self, writes: Vec<Write>) -> Result<(), Error> {
        for write in writes {
            match write.collection.as_str() {
                KEY_COLLECTION => self.write_key_until_right(write).await?,
                _ => self.send_alone(&write).await?,
            }
        }
        Ok(())
    }

    /// Whichever node writes last also reads last, and so mends what it may have overwritten.
    async fn write_key_until_right(&self, mut write: Write) -> Result<(), Error> {
        for _ in 0..READS_BACK {
            match self.send_alone(&write).await {
                Err(error) if is_refusal(&error) => {
                    self.0.store.set_fact(REFUSAL_FACT, error.to_string()).await?;
                    return Err(Error::CannotRevoke(error.to_string()));
                }
                sent => sent?,
            }
            let Some(next) = self.needed_write(KEY_COLLECTION, &write.rkey).await? else { return Ok(()) };
            self.pay_for(std::slice::from_ref(&next)).await?;
            write = next;
        }
        Err(NetError::BadReply(format!("the key {} does not read back as it was written", write.rkey)).into())
    }

    async fn send_alone(&self, write: &Write) -> Result<(), NetError> {
        let mut body = json!({ "repo": self.did(), "collection": write.collection, "rkey": write.rkey });
        let method = match &write.value {
            Some(value) => {
                body["record"] = value.clone();
                "com.atproto.repo.putRecord"
            }
            None => "com.atproto.repo.deleteRecord",
        };
        self.0.login.procedure(method, &body).await.map(drop)
    }
}

/// Whether the PDS will not take a write of this kind, as against a lost race or a login that has lapsed.
fn is_refusal(error: &NetError) -> bool {
    matches!(error, NetError::Xrpc { status, .. } if *status != 401) && !error.is_xrpc("InvalidSwap")
}

impl Write {
    /// Its name in `applyWrites`, and the points that a PDS charges for it.
    fn action(&self) -> (&'static str, i64) {
        match self.value {
            None => ("delete", 1),
            Some(_) if self.is_new => ("create", 3),
            Some(_) => ("update", 2),
        }
    }

    fn points(&self) -> i64 {
        self.action().1
    }

    fn operation(&self) -> Value {
        let kind = format!("com.atproto.repo.applyWrites#{}", self.action().0);
        let mut operation = json!({ "$type": kind, "collection": self.collection, "rkey": self.rkey });
        if let Some(value) = &self.value {
            operation["value"] = value.clone();
        }
        operation
    }
}

fn in_batches(writes: Vec<Write>) -> Vec<Vec<Write>> {
    let mut batches = Vec::<Vec<Write>>::new();
    let mut size = 0;
    for write in writes {
        let length = write.operation().to_string().len();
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
