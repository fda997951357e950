//! Fresh verdicts on old records, after a key or the trust has changed.

use std::collections::HashSet;

use selfsame_net::Did;

use crate::{
    clock::Millis,
    db::{Bulk, FromRow, Row, Tx, params},
    error::Error,
    facts,
    model::{
        claim::{Assessment, KeyUse},
        event::Event,
    },
    store::Store,
};

const TRUST: &str = "trust";
/// How far the pass over every claim has got.
const REJUDGED_TO: &str = "rejudged-to";
/// Set when a process with other trust has stored verdicts since that pass began, as in a rolling restart.
const MIXED: &str = "trust-mixed";
/// How many changed keys one batch is drawn from.
const KEYS_AT_ONCE: usize = 64;

/// A claim that is due a fresh verdict.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct Outdated {
    pub did: Did,
    /// Empty if it was not kept. Its repo is then read instead.
    pub record: String,
    pub stored_at: Millis,
    rkey: String,
    digest: Option<String>,
}

/// Where the pass over every claim stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pass {
    /// It goes on after the claim with this id.
    After(i64),
    Done,
}

/// A step of that pass. It is taken once its claims' verdicts are stored.
#[doc(hidden)]
#[derive(Debug, Clone, Copy)]
pub struct PassStep {
    pub(crate) from: Pass,
    pub(crate) to: Pass,
}

/// The trust that this process judges by, if it has said.
pub(super) struct OwnTrust(Option<String>);

/// Those that have been behind longest come first, so that a key which keeps changing starves nobody. Among those,
/// each account's first claim comes before any account's second.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct InTurn {
    version: i64,
    turn: i64,
    claim: i64,
}

impl Store {
    /// Notes whom the index trusts. If that has changed, every claim becomes due a fresh verdict.
    pub async fn set_trust(&self, rules: String) -> Result<(), Error> {
        self.local.trust.send_replace(Some(rules.clone()));
        self.write_index(move |index| {
            if facts::get(index.tx, TRUST)?.is_some_and(|old| old != rules) {
                Pass::START.save(index.tx)?;
            }
            facts::set(index.tx, TRUST, &rules)
        })
        .await
    }

    /// The rules last given to [`set_trust`](Self::set_trust).
    pub async fn trust(&self) -> Result<Option<String>, Error> {
        self.fact(TRUST).await
    }

    /// Puts this process's trust back if another has changed it. The holder of the stream does this, so that the
    /// index does not keep the trust of a process that has gone.
    pub async fn restore_trust(&self) -> Result<(), Error> {
        match self.own_trust().0 {
            Some(own) if self.trust().await?.as_ref() != Some(&own) => self.set_trust(own).await,
            _ => Ok(()),
        }
    }

    /// Claims that were judged with a key that has since changed, or under other trust.
    #[doc(hidden)]
    pub async fn outdated(&self, limit: usize) -> Result<(Vec<Outdated>, Option<PassStep>), Error> {
        let trust = self.own_trust();
        self.read(move |tx| {
            let from = Pass::load(tx)?;
            let is_current = trust.is_current(tx)?;
            // While the pass is under way it has half of each batch.
            let is_passing = is_current && from != Pass::Done;
            let mut ids = behind_their_keys(tx, if is_passing { limit / 2 } else { limit })?;
            let step = match from {
                _ if !is_current => None,
                Pass::Done => facts::get(tx, MIXED)?.map(|_| PassStep { from, to: Pass::START }),
                Pass::After(after) => {
                    let sql = "SELECT id FROM claims WHERE id > ?1 AND verdict <> 'deleted' ORDER BY id LIMIT ?2";
                    let mut next: Vec<i64> = tx.all(sql, params![after, limit - ids.len()])?;
                    let to = next.last().copied().map_or(Pass::Done, Pass::After);
                    next.retain(|id| !ids.contains(id));
                    ids.extend(next);
                    Some(PassStep { from, to })
                }
            };
            Ok((with_records(tx, &ids)?, step))
        })
        .await
    }

    /// Stores fresh verdicts, apart from those whose record has changed in the meantime.
    #[doc(hidden)]
    pub async fn save_assessments(
        &self,
        verdicts: Vec<(Outdated, Assessment)>,
        step: Option<PassStep>,
    ) -> Result<(), Error> {
        let trust = self.own_trust();
        self.write_index(move |index| {
            index.apply(verdicts.iter().map(|(Outdated { did, rkey, digest, .. }, assessment)| {
                (did, Event::Rejudged { rkey, digest: digest.as_deref(), assessment })
            }))?;
            let is_current = trust.note_verdicts(index.tx)?;
            // Another process may have moved the pass on, or begun it again.
            match step {
                Some(step) if is_current && Pass::load(index.tx)? == step.from => step.take(index.tx),
                _ => Ok(()),
            }
        })
        .await
    }

    pub(super) fn own_trust(&self) -> OwnTrust {
        OwnTrust(self.local.trust.borrow().clone())
    }
}

impl OwnTrust {
    /// Call this in each transaction that stores verdicts. Says whether they were reached under the index's trust.
    pub(super) fn note_verdicts(&self, tx: &mut Tx) -> Result<bool, Error> {
        let is_current = self.is_current(tx)?;
        if !is_current {
            facts::set(tx, MIXED, "")?;
        }
        Ok(is_current)
    }

    fn is_current(&self, tx: &mut Tx) -> Result<bool, Error> {
        Ok(self.0.is_none() || self.0 == facts::get(tx, TRUST)?)
    }
}

impl Pass {
    const START: Self = Self::After(0);

    pub(crate) fn from_text(text: &str) -> Self {
        text.parse().map_or(Self::Done, Self::After)
    }

    pub(crate) fn text(self) -> String {
        match self {
            Self::After(id) => id.to_string(),
            Self::Done => "done".into(),
        }
    }

    fn load(tx: &mut Tx) -> Result<Self, Error> {
        Ok(Self::from_text(&facts::get(tx, REJUDGED_TO)?.unwrap_or_default()))
    }

    fn save(self, tx: &mut Tx) -> Result<(), Error> {
        facts::set(tx, REJUDGED_TO, &self.text())
    }
}

impl PassStep {
    fn take(self, tx: &mut Tx) -> Result<(), Error> {
        if self.to == Pass::START {
            tx.execute("DELETE FROM facts WHERE name = ?1", params![MIXED])?;
        }
        self.to.save(tx)
    }
}

/// In two steps, so that no planner is tempted to scan every claim just to find that none is behind.
fn behind_their_keys(tx: &mut Tx, limit: usize) -> Result<Vec<i64>, Error> {
    let changed = "SELECT src, version FROM signer_keys k
        WHERE version > (SELECT min(u.version) FROM claim_keys u WHERE u.src = k.src) LIMIT ?1";
    let mut behind = Bulk::new(
        "SELECT version, turn, claim FROM claim_keys WHERE src = ?1 AND version < ?2 ORDER BY version, turn LIMIT ?3",
    );
    for key in tx.all::<KeyUse>(changed, params![KEYS_AT_ONCE])? {
        behind.push(params![key.src, key.version, limit]);
    }
    let mut claims: Vec<InTurn> = tx.all_of_each(&behind)?.into_iter().flatten().collect();
    claims.sort();
    let mut seen = HashSet::new();
    Ok(claims.into_iter().map(|next| next.claim).filter(|id| seen.insert(*id)).take(limit).collect())
}

fn with_records(tx: &mut Tx, ids: &[i64]) -> Result<Vec<Outdated>, Error> {
    let sql = "SELECT r.did, coalesce(k.record, '') AS record, c.stored_at, c.rkey, c.digest
        FROM claims c JOIN repos r ON r.id = c.repo LEFT JOIN claim_records k ON k.claim = c.id WHERE c.id = ?1";
    Ok(tx.one_of_each(&Bulk::of(sql, ids))?.into_iter().flatten().collect())
}

impl FromRow for KeyUse {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self { src: row.get("src")?, version: row.get("version")? })
    }
}

impl FromRow for InTurn {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self { version: row.get("version")?, turn: row.get("turn")?, claim: row.get("claim")? })
    }
}

impl FromRow for Outdated {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            did: row.get("did")?,
            record: row.get("record")?,
            stored_at: row.get("stored_at")?,
            rkey: row.get("rkey")?,
            digest: row.get("digest")?,
        })
    }
}
