//! The operator's blocks, and the findings: what keeps a verified claim from being shown.

use std::sync::Arc;

use selfsame_net::Did;

use super::batch::{Applied, Index, blocks_at};
use crate::{
    clock::Millis,
    db::{FromRow, Row, params},
    error::Error,
    model::{
        block::{Blocks, Target},
        event::Event,
        proof::Findings,
        task::Task,
    },
    store::Store,
};

const MAX_BLOCKS: usize = 100_000;
/// How many accounts with unknown hosts are looked into when a domain is blocked. The rotation gets to the rest.
const MAX_LOCATED: usize = 50_000;

#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct Block {
    /// A DID or a domain.
    pub target: String,
    pub reason: String,
    pub blocked_at: Millis,
}

impl FromRow for Block {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self { target: row.get("target")?, reason: row.get("reason")?, blocked_at: row.get("blocked_at")? })
    }
}

#[doc(hidden)]
impl Store {
    /// Blocks the target, or gives its block a new reason. Says how many claims are no longer listed.
    pub async fn block(&self, target: Target, reason: String) -> Result<usize, Error> {
        self.write_index(move |index| {
            let sql = "INSERT INTO blocks (target, reason, blocked_at) VALUES (?1, ?2, ?3)
                ON CONFLICT (target) DO UPDATE SET reason = CASE WHEN ?2 = '' THEN blocks.reason ELSE ?2 END";
            index.tx.execute(sql, params![target.as_str(), reason, index.tx.now()])?;
            if index.tx.only::<usize>("SELECT count(*) FROM blocks", params![])? > MAX_BLOCKS {
                return Err(Error::Refused(format!("there are {MAX_BLOCKS} blocks already; unblock some first")));
            }
            if matches!(target, Target::Domain(_)) {
                locate_strangers(index)?;
            }
            Ok(apply_change(index, &target)?.unlisted)
        })
        .await
    }

    /// Says how many claims are listed again, or `None` if the target was not blocked.
    pub async fn unblock(&self, target: Target) -> Result<Option<usize>, Error> {
        self.write_index(move |index| {
            if index.tx.execute("DELETE FROM blocks WHERE target = ?1", params![target.as_str()])? == 0 {
                return Ok(None);
            }
            Ok(Some(apply_change(index, &target)?.listed))
        })
        .await
    }

    /// Every block, newest first.
    pub async fn block_list(&self) -> Result<Vec<Block>, Error> {
        let sql = "SELECT target, reason, blocked_at FROM blocks ORDER BY blocked_at DESC, target";
        self.read(|tx| tx.all(sql, params![])).await
    }

    /// The blocks as they are now, to hold accounts and claims against.
    pub async fn blocks(&self) -> Result<Arc<Blocks>, Error> {
        let local = self.local.clone();
        self.read(move |tx| {
            let version = tx.only("SELECT blocks_version FROM index_head", params![])?;
            blocks_at(tx, &local, version)
        })
        .await
    }

    /// Whether the index knows the account to be blocked. This asks nothing of the network.
    pub async fn is_blocked(&self, did: &str) -> Result<bool, Error> {
        if self.blocks().await?.covers_account(did, "") {
            return Ok(true);
        }
        let did = did.to_owned();
        self.read(move |tx| tx.exists("SELECT 1 FROM repos WHERE did = ?1 AND blocked = 1", params![did])).await
    }

    /// What has been found against one account.
    pub async fn findings(&self, did: &Did) -> Result<Findings, Error> {
        let did = did.clone();
        let sql = "SELECT f.hash FROM repos r JOIN findings f ON f.repo = r.id WHERE r.did = ?1";
        let hashes: Vec<String> = self.read(move |tx| tx.all(sql, params![did])).await?;
        Ok(Findings(hashes.into_iter().collect()))
    }
}

/// Has the reducer look again at every account that the target might concern. This reads every claim once.
fn apply_change(index: &mut Index, target: &Target) -> Result<Applied, Error> {
    // Random, since a process may have cached the blocks of a transaction that was then rolled back.
    index.head.blocks_version = fastrand::i64(1..);
    let sql = "SELECT did FROM repos WHERE lower(did) LIKE ?1 OR lower(hosts) LIKE ?1
        UNION SELECT r.did FROM claims c JOIN repos r ON r.id = c.repo
        WHERE lower(c.subject) LIKE ?1 OR lower(c.claim_uri) LIKE ?1 OR c.host LIKE ?1 OR lower(c.alias) LIKE ?1";
    let dids: Vec<Did> = index.tx.all(sql, params![format!("%{}%", target.as_str().to_lowercase())])?;
    index.apply(dids.iter().map(|did| (did, Event::BlocksChanged)))
}

fn locate_strangers(index: &mut Index) -> Result<(), Error> {
    let sql = "SELECT did FROM repos WHERE hosts IS NULL AND claims + opinions > 0 ORDER BY id DESC LIMIT ?1";
    let dids: Vec<Did> = index.tx.all(sql, params![MAX_LOCATED])?;
    let due_at = index.tx.now();
    index.tx.enqueue(dids.into_iter().map(|did| Task::Locate { did, due_at }))
}
