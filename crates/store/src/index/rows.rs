//! Reading the index's rows into the model's values.

use selfsame_claims::Verdict;

use crate::{
    db::{Cell, FromCell, FromRow, Row},
    error::Error,
    model::{
        account::{Account, Status},
        claim::{Assertion, Claim, KeptRecord, Verified, Vouch, verdict_named},
        head::Head,
        opinion::HeldOpinion,
        proof::{Grace, LastCheck, ProofState, Tracked},
        quota::Usage,
    },
};

/// What a tombstone has in place of a verdict.
pub(super) const TOMBSTONE: &str = "deleted";

/// A row with its record key.
pub(super) struct At<T>(pub String, pub T);

impl<T: FromRow> FromRow for At<T> {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self(row.get("rkey")?, T::from_row(row)?))
    }
}

impl FromCell for ProofState {
    fn from_cell(cell: Cell) -> Option<Self> {
        let Cell::Text(name) = cell else { return None };
        Self::ALL.into_iter().find(|state| state.as_str() == name)
    }
}

impl FromCell for Grace {
    fn from_cell(cell: Cell) -> Option<Self> {
        let Cell::Text(name) = cell else { return None };
        [Self::Running, Self::Over].into_iter().find(|grace| grace.as_str() == name)
    }
}

impl FromRow for Head {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            last_repo: row.get("last_repo")?,
            last_claim: row.get("last_claim")?,
            last_opinion: row.get("last_opinion")?,
            last_change: row.get("last_change")?,
            trimmed_to: row.get("trimmed_to")?,
            span_at: row.get("span_at")?,
            verified: row.get("verified")?,
            shared_bytes: row.get("shared_bytes")?,
            blocks_version: row.get("blocks_version")?,
        })
    }
}

pub(super) const ACCOUNT: &str = "SELECT id, did, floor_rev, opinions_rev, inactive, inactive_at, epoch, read_at,
    incomplete, hosts, blocked, is_signer, paid_until, claims, tombstones, opinions, attested_bytes, unattested_bytes,
    opinion_bytes, reread_at FROM repos WHERE did = ?1";

impl FromRow for Account {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            id: row.get("id")?,
            did: row.get("did")?,
            claims_rev: row.get("floor_rev")?,
            opinions_rev: row.get("opinions_rev")?,
            status: Status::from_word(row.get::<Option<String>>("inactive")?.as_deref()),
            status_at: row.get("inactive_at")?,
            epoch: row.get("epoch")?,
            read_at: row.get("read_at")?,
            reread_at: row.get("reread_at")?,
            is_incomplete: row.get("incomplete")?,
            hosts: row.get("hosts")?,
            is_blocked: row.get("blocked")?,
            is_signer: row.get("is_signer")?,
            paid_until: row.get("paid_until")?,
            usage: Usage {
                claims: row.get("claims")?,
                tombstones: row.get("tombstones")?,
                opinions: row.get("opinions")?,
                attested_bytes: row.get("attested_bytes")?,
                unattested_bytes: row.get("unattested_bytes")?,
                opinion_bytes: row.get("opinion_bytes")?,
            },
        })
    }
}

impl FromRow for Claim {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        let rev = row.get("rev")?;
        let verdict = verdict(&row.get::<String>("verdict")?)?;
        Ok(Self {
            rev,
            verdict,
            inconclusive: row.get("inconclusive")?,
            verified: verified(row)?,
            proof_id: row.get("proof_id")?,
            last_check: match row.get("proof")? {
                Some(state) => Some(last_check(row, state, "proof_at")?),
                None => None,
            },
            record: match row.get("digest")? {
                Some(digest) => {
                    Some(KeptRecord { digest, size: row.get("record_size")?, stored_at: row.get("stored_at")? })
                }
                None => None,
            },
            key_count: row.get("key_count")?,
            turn: row.get("turn")?,
            change: row.get("change")?,
            id: row.get("id")?,
        })
    }
}

fn verdict(name: &str) -> Result<Option<Verdict>, Error> {
    match verdict_named(name) {
        None if name != TOMBSTONE => Err(Error::Database(format!("a claim has the unknown verdict {name:?}"))),
        verdict => Ok(verdict),
    }
}

fn verified(row: &mut Row) -> Result<Option<Verified>, Error> {
    let kind: String = row.get("type")?;
    if kind.is_empty() {
        return Ok(None);
    }
    Ok(Some(Verified {
        name: row.get("name")?,
        host: row.get("host")?,
        assertion: Assertion { kind, subject: row.get("subject")?, claim_uri: row.get("claim_uri")? },
        vouch: Vouch {
            uri_signed: row.get("uri_signed")?,
            signer: row.get("signer")?,
            verified_at: row.get("verified_at")?,
            needs_check: row.get("needs_check")?,
        },
    }))
}

impl FromRow for HeldOpinion {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            id: row.get("id")?,
            rev: row.get("rev")?,
            about: row.get("about")?,
            digest: row.get("digest")?,
            size: row.get("size")?,
            is_shown: row.get("shown")?,
        })
    }
}

/// From a row of `proofs`.
impl FromRow for LastCheck {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        let state = row.get("state")?;
        last_check(row, state, "checked_at")
    }
}

/// A claim's copy has other names for the state and the time.
fn last_check(row: &mut Row, state: ProofState, time_column: &str) -> Result<LastCheck, Error> {
    Ok(LastCheck {
        state,
        at: row.get(time_column)?,
        alias: row.get("alias")?,
        account_id: row.get("account_id")?,
        grace: row.get("grace")?,
        profile_url: row.get("profile_url")?,
    })
}

impl FromRow for Tracked {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            last_check: LastCheck::from_row(row)?,
            is_ours: row.get("ours")?,
            is_restorable: row.get("restorable")?,
            mirror: row.get("mirror")?,
        })
    }
}
