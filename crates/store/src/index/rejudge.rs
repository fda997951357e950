//! Fresh verdicts on old records, after a key or the trust has changed.

use super::{
    Judged,
    claims::{self, Address},
};
use crate::{
    Error, Store,
    db::{Row, Tx, params},
    facts,
};

const TRUST: &str = "trust";
/// How far the pass over every claim has got: the id of a claim, or `done`.
const REJUDGED_TO: &str = "rejudged-to";
const START: &str = "0";
/// Set when a process with other trust has stored verdicts since that pass began, as in a rolling restart.
const MIXED: &str = "trust-mixed";
const STORED: &str = "SELECT c.did, c.rkey, c.rev, r.record, c.id FROM claims c JOIN claim_records r ON r.claim = c.id";

/// A record that is due a fresh verdict.
#[derive(Debug, Clone)]
pub struct StoredClaim {
    pub did: String,
    pub record: String,
    rkey: String,
    rev: String,
    id: i64,
}

/// The trust that this process judges by, if it has said.
pub(super) struct OwnTrust(Option<String>);

impl Store {
    /// Notes whom the index trusts. If that has changed, every claim becomes due a fresh verdict.
    pub async fn set_trust(&self, rules: String) -> Result<(), Error> {
        self.trust.send_replace(Some(rules.clone()));
        self.write(move |tx| {
            if facts::get(tx, TRUST)?.is_some_and(|old| old != rules) {
                facts::set(tx, REJUDGED_TO, START)?;
            }
            facts::set(tx, TRUST, &rules)
        })
        .await
    }

    /// The rules last given to [`set_trust`](Self::set_trust).
    pub async fn trust(&self) -> Result<Option<String>, Error> {
        self.fact(TRUST).await
    }

    /// Claims that were judged with a key that has since changed, or under other trust. Pass the mark back to
    /// [`save_verdicts`](Self::save_verdicts).
    pub async fn outdated_claims(&self, limit: usize) -> Result<(Vec<StoredClaim>, Option<String>), Error> {
        let trust = self.own_trust();
        self.read(move |tx| {
            let by_key = behind_their_keys(tx, limit)?;
            if !by_key.is_empty() || !trust.is_current(tx)? {
                return Ok((by_key, None));
            }
            let from = facts::get(tx, REJUDGED_TO)?.unwrap_or_default();
            let Ok(after) = from.parse::<i64>() else {
                return Ok((Vec::new(), facts::get(tx, MIXED)?.map(|_| format!("{from} {START}"))));
            };
            let claims = tx.all(
                &format!("{STORED} WHERE r.claim > ?1 ORDER BY r.claim LIMIT ?2"),
                params![after, limit],
                stored,
            )?;
            let to = claims.last().map_or("done".into(), |claim| claim.id.to_string());
            Ok((claims, Some(format!("{from} {to}"))))
        })
        .await
    }

    /// Stores fresh verdicts, apart from those whose record has changed in the meantime.
    pub async fn save_verdicts(&self, verdicts: Vec<(StoredClaim, Judged)>, mark: Option<String>) -> Result<(), Error> {
        let trust = self.own_trust();
        self.write(move |tx| {
            for (StoredClaim { did, rkey, rev, record, .. }, judged) in &verdicts {
                claims::rejudge(tx, &Address { did, rkey, rev }, record, judged)?;
            }
            let is_current = trust.note_verdicts(tx)?;
            let Some((from, to)) = mark.as_ref().and_then(|mark| mark.split_once(' ')) else { return Ok(()) };
            // Another process may have moved the pass on, or begun it again.
            if !is_current || facts::get(tx, REJUDGED_TO)?.unwrap_or_default() != from {
                return Ok(());
            }
            if to == START {
                tx.execute("DELETE FROM facts WHERE name = ?1", params![MIXED])?;
            }
            facts::set(tx, REJUDGED_TO, to)
        })
        .await
    }

    /// Puts this process's trust back if another has changed it. The holder of the stream does this, so that the
    /// index does not keep the trust of a process that has gone.
    pub async fn restore_trust(&self) -> Result<(), Error> {
        match self.own_trust().0 {
            Some(own) if self.trust().await?.as_ref() != Some(&own) => self.set_trust(own).await,
            _ => Ok(()),
        }
    }

    pub(super) fn own_trust(&self) -> OwnTrust {
        OwnTrust(self.trust.borrow().clone())
    }
}

impl OwnTrust {
    /// Call this in each transaction that stores verdicts. Says whether they were reached under the index's trust.
    pub fn note_verdicts(&self, tx: &mut Tx) -> Result<bool, Error> {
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

/// In two steps, so that no planner is tempted to scan every claim just to find that none is behind.
fn behind_their_keys(tx: &mut Tx, limit: usize) -> Result<Vec<StoredClaim>, Error> {
    let sql = "SELECT src, version FROM signer_keys k WHERE version > (SELECT min(u.version) FROM claim_keys u WHERE u.src = k.src) LIMIT ?1";
    let mut claims = Vec::new();
    for (src, version) in tx.all(sql, params![limit], |row| (row.next::<String>(), row.next::<i64>()))? {
        let sql = format!(
            "{STORED} WHERE c.id IN (SELECT claim FROM claim_keys WHERE src = ?1 AND version < ?2 ORDER BY version LIMIT ?3)"
        );
        claims.extend(tx.all(&sql, params![src, version, limit - claims.len()], stored)?);
    }
    Ok(claims)
}

fn stored(row: &mut Row) -> StoredClaim {
    StoredClaim { did: row.next(), rkey: row.next(), rev: row.next(), record: row.next(), id: row.next() }
}
