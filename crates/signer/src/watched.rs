//! The proofs that we keep checking, as they are stored: those that we signed, and those of other signers' claims.

use selfsame_store::{
    Error, LastCheck, Millis, ProofKey, ProofState, Store,
    internal::{Bulk, FromRow, Row, Tx, params},
    millis, reason,
};

use crate::life::{End, Lapse, Life, SECOND_CHANCE, Schedule, Signature, State};

const BY_ID: &str = "SELECT * FROM proofs WHERE id = ?1";

/// One row of `proofs`.
#[derive(Debug, Clone)]
pub struct WatchedProof {
    pub id: String,
    pub did: String,
    pub kind: String,
    pub subject: String,
    pub claim_uri: String,
    /// When we last signed it, if we ever did.
    pub signed_at: Option<Millis>,
    pub life: Life,
    /// What lookups show of it.
    pub last_check: LastCheck,
    /// What the last miss saw.
    pub miss_reason: Option<String>,
    pub renamed: Option<Renamed>,
    /// When our last attestation of it was withdrawn, and why.
    pub revoked_at: Option<Millis>,
    pub revoked_for: Option<String>,
    /// Whether our signature stands only because nothing good could be read at its provider.
    pub(crate) is_held: bool,
    /// Its latest run of misses, for [`selfsame_store::Proof`]. The rules go by its state.
    pub(crate) misses: usize,
    pub(crate) first_miss_at: Option<Millis>,
    pub(crate) due_at: Option<Millis>,
    /// How many requests its last check made at its provider.
    pub(crate) requests: usize,
    /// What lets the next check ask whether it has changed.
    pub(crate) validator: Option<String>,
    /// When a check last read it, and did not only ask that.
    pub(crate) read_at: Millis,
}

/// The same account under another name, where the proof still is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Renamed {
    pub subject: String,
    pub claim_uri: String,
}

/// Where a proof waits at its provider.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Line {
    Rechecks,
    FirstAudits,
    Audits,
}

impl Line {
    pub(crate) const ALL: [Self; 3] = [Self::Rechecks, Self::FirstAudits, Self::Audits];
}

impl WatchedProof {
    /// What is known of each of these proofs, in order.
    pub async fn by_ids(store: &Store, ids: Vec<String>) -> Result<Vec<Option<Self>>, Error> {
        let query = Bulk::of(BY_ID, ids);
        store.read(move |tx| tx.one_of_each(&query)).await
    }

    /// The account's proofs that count towards its cap, oldest first.
    pub async fn kept_for(store: &Store, did: &str) -> Result<Vec<Self>, Error> {
        let did = did.to_owned();
        let sql = "SELECT * FROM proofs WHERE did = ?1 AND (ours = 1 OR restorable = 1) ORDER BY signed_at";
        store.read(move |tx| tx.all(sql, params![did])).await
    }

    /// Whether one check has found another owner, where earlier ones had found the proof.
    pub fn is_in_doubt(&self) -> bool {
        matches!(self.life.state.in_repo(), State::Doubted { .. }) && (self.signed_at.is_some() || self.read_at > 0)
    }

    pub(crate) fn load(tx: &mut Tx, id: &str) -> Result<Option<Self>, Error> {
        tx.one(BY_ID, params![id])
    }

    pub(crate) fn key(&self) -> ProofKey<'_> {
        ProofKey { did: &self.did, kind: &self.kind, subject: &self.subject, claim_uri: &self.claim_uri }
    }

    pub(crate) fn line(&self) -> Line {
        match self.life.state {
            _ if self.life.signature.is_kept() => Line::Rechecks,
            State::Unchecked if self.life.failures == 0 => Line::FirstAudits,
            _ => Line::Audits,
        }
    }

    /// Stores what a check can change. The ledger keeps the columns of the signature.
    pub(crate) fn save(&self, tx: &mut Tx, schedule: &Schedule) -> Result<(), Error> {
        let sql = "UPDATE proofs SET life = ?2, failures = ?3, stale_at = ?4, held = ?5, state = ?6, grace = ?7,
            checked_at = ?8, alias = ?9, account_id = ?10, profile_url = ?11, misses = ?12, first_miss_at = ?13,
            miss_reason = ?14, renamed_to = ?15, renamed_uri = ?16, due_at = ?17, turn_at = ?18, line = ?19,
            requests = ?20, validator = ?21, read_at = ?22 WHERE id = ?1";
        let life = serde_json::json!(self.life.state).to_string();
        let stale_at = match self.life.state.in_repo() {
            State::Unread { since } => Some(since + schedule.periods().until_stale),
            _ => None,
        };
        let LastCheck { state, grace, at, alias, account_id, profile_url } = &self.last_check;
        let state = state.as_str();
        let grace = grace.map(|grace| grace.as_str());
        let renamed_to = self.renamed.as_ref().map(|renamed| &renamed.subject);
        let renamed_uri = self.renamed.as_ref().map(|renamed| &renamed.claim_uri);
        let turn_at = self.due_at.unwrap_or(Millis::MAX);
        let line = self.line() as usize;
        let values = params![
            self.id,
            life,
            self.life.failures,
            stale_at,
            self.is_held,
            state,
            grace,
            at,
            alias,
            account_id,
            profile_url,
            self.misses,
            self.first_miss_at,
            self.miss_reason,
            renamed_to,
            renamed_uri,
            self.due_at,
            turn_at,
            line,
            self.requests,
            self.validator,
            self.read_at,
        ];
        tx.execute(sql, values).map(drop)
    }

    pub(crate) fn put_off(&self, tx: &mut Tx, wait: Millis) -> Result<(), Error> {
        let sql = "UPDATE proofs SET due_at = ?2, turn_at = ?2 WHERE id = ?1";
        tx.execute(sql, params![self.id, tx.now() + wait]).map(drop)
    }

    /// The state of a row that has none stored: one from schemas 1 to 7, or one that the store has just written.
    fn implied_state(&self, deadline: Option<Millis>) -> State {
        let checked_at = self.last_check.at.unwrap_or_default();
        let signature = self.life.signature;
        let lapse = match self.revoked_for.as_deref() {
            Some(reason::MISSING) => Some(Lapse::Missing),
            Some(reason::UNREADABLE) => Some(Lapse::Unreadable),
            _ => None,
        };
        match (self.last_check.state, lapse.zip(self.revoked_at)) {
            (_, Some((why, since))) if signature == Signature::Suspended => {
                State::Lapsed { since, why, deadline: since + SECOND_CHANCE }
            }
            (ProofState::Moved, _) if signature == Signature::Stands => {
                State::Doubted { since: checked_at, was: State::Unread { since: checked_at }.into() }
            }
            (ProofState::Moved, _) => State::Ended { why: End::AnotherOwner },
            (ProofState::Missing, Some((why, _))) => State::Ended { why: End::Lapsed(why) },
            (ProofState::Missing, None) => {
                let since = self.first_miss_at.unwrap_or(checked_at);
                let deadline = deadline.unwrap_or(since + millis(Schedule::default().revoke_after));
                State::Missing { since, count: self.misses.max(1), deadline }
            }
            (ProofState::Confirmed, _) if self.life.failures > 0 => State::Unread { since: checked_at },
            (ProofState::Confirmed, _) => State::Confirmed,
            (ProofState::Unchecked, _) => State::Unchecked,
        }
    }
}

impl FromRow for WatchedProof {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        let signed_at: Option<Millis> = row.get("signed_at")?;
        let signature = match (row.get("ours")?, row.get("restorable")?, signed_at) {
            (true, ..) => Signature::Stands,
            (_, true, _) => Signature::Suspended,
            (.., Some(_)) => Signature::Withdrawn,
            (.., None) => Signature::None,
        };
        let last_check = LastCheck::from_row(row)?;
        let was_confirmed = last_check.is_borne_out();
        let renamed = row.get::<Option<String>>("renamed_to")?.zip(row.get("renamed_uri")?);
        let mut proof = Self {
            id: row.get("id")?,
            did: row.get("did")?,
            kind: row.get("type")?,
            subject: row.get("subject")?,
            claim_uri: row.get("claim_uri")?,
            signed_at,
            life: Life { state: State::Unchecked, signature, was_confirmed, failures: row.get("failures")? },
            last_check,
            miss_reason: row.get("miss_reason")?,
            renamed: renamed.map(|(subject, claim_uri)| Renamed { subject, claim_uri }),
            revoked_at: row.get("revoked_at")?,
            revoked_for: row.get("revoked_for")?,
            is_held: row.get("held")?,
            misses: row.get("misses")?,
            first_miss_at: row.get("first_miss_at")?,
            due_at: row.get("due_at")?,
            requests: row.get("requests")?,
            validator: row.get("validator")?,
            read_at: row.get("read_at")?,
        };
        proof.life.state = match row.get::<Option<String>>("life")? {
            Some(json) => serde_json::from_str(&json)
                .map_err(|error| Error::Database(format!("the state of proof {} cannot be read: {error}", proof.id)))?,
            None => proof.implied_state(row.get("deadline")?),
        };
        Ok(proof)
    }
}
