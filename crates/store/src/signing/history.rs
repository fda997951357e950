//! What has happened to each account's claims.

use crate::{
    clock::Millis,
    db::{FromRow, Row, params},
    error::Error,
    index::batch::Index,
    store::Store,
};

/// How many of an account's events are kept, and given.
const KEPT: usize = 200;

#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Happening {
    Linked,
    /// The first of a run of misses. If we signed it, it is revoked at `deadline` unless it is back by then.
    Missed {
        deadline: Option<Millis>,
    },
    /// Checks have not been able to read it for so long that lookups call it unchecked. `deadline` is as for a miss.
    Unread {
        deadline: Option<Millis>,
    },
    /// It is back, and had not been revoked.
    Found,
    Revoked {
        reason: String,
    },
    Restored,
    /// The proof of another signer's claim leads to another account.
    NotTheirs,
    /// Another signer's claim has left the lookups, for a reason that would have revoked ours.
    Unlisted {
        reason: String,
    },
}

#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct ClaimEvent {
    pub at: Millis,
    pub happening: Happening,
    pub proof_id: String,
    pub kind: String,
    pub subject: String,
    pub claim_uri: String,
}

impl Happening {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Linked => "linked",
            Self::Missed { .. } => "missed",
            Self::Unread { .. } => "unread",
            Self::Found => "found",
            Self::Revoked { .. } => "revoked",
            Self::Restored => "restored",
            Self::NotTheirs => "not-theirs",
            Self::Unlisted { .. } => "unlisted",
        }
    }
}

impl Store {
    /// An active account's newest events, newest first. Only claims that it still publishes are spoken of.
    #[doc(hidden)]
    pub async fn history(&self, did: &str) -> Result<Vec<ClaimEvent>, Error> {
        // Another signer's claim has no event of ours for its linking, so the claim stands for one while it is listed.
        let sql = "SELECT e.happened_at, e.event, e.reason, e.deadline, e.proof_id, p.type, p.subject, p.claim_uri
            FROM proof_events e JOIN proofs p ON p.id = e.proof_id
            WHERE e.did = ?1 AND e.proof_id IN (
                SELECT c.proof_id FROM repos r JOIN claims c ON c.repo = r.id
                WHERE r.did = ?1 AND r.inactive IS NULL AND c.digest IS NOT NULL
            )
            UNION SELECT c.verified_at, 'linked', NULL, NULL, c.proof_id, c.type, c.subject, c.claim_uri
            FROM repos r JOIN claims c ON c.repo = r.id WHERE r.did = ?1 AND c.change IS NOT NULL
                AND NOT EXISTS (SELECT 1 FROM proofs WHERE id = c.proof_id AND signed_at IS NOT NULL)
            ORDER BY 1 DESC, 2 DESC LIMIT ?2";
        let did = did.to_owned();
        self.read(move |tx| tx.all(sql, params![did, KEPT])).await
    }
}

impl Index<'_, '_> {
    /// Adds to an account's history.
    pub fn note(&mut self, did: &str, proof_id: &str, happening: &Happening) -> Result<(), Error> {
        let (reason, deadline) = match happening {
            Happening::Revoked { reason } | Happening::Unlisted { reason } => (Some(reason), None),
            Happening::Missed { deadline } | Happening::Unread { deadline } => (None, *deadline),
            _ => (None, None),
        };
        let sql = "INSERT INTO proof_events (did, happened_at, proof_id, event, reason, deadline)
            VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT DO NOTHING";
        self.tx.execute(sql, params![did, self.tx.now(), proof_id, happening.name(), reason, deadline])?;
        let sql = "DELETE FROM proof_events WHERE did = ?1 AND happened_at <
            (SELECT happened_at FROM proof_events WHERE did = ?1 ORDER BY happened_at DESC LIMIT 1 OFFSET ?2)";
        self.tx.execute(sql, params![did, KEPT - 1]).map(drop)
    }
}

impl FromRow for ClaimEvent {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        let reason = row.get::<Option<String>>("reason")?.unwrap_or_default();
        let deadline = row.get("deadline")?;
        let happening = match row.get::<String>("event")?.as_str() {
            "linked" => Happening::Linked,
            "missed" => Happening::Missed { deadline },
            "unread" => Happening::Unread { deadline },
            "found" => Happening::Found,
            "revoked" => Happening::Revoked { reason },
            "unlisted" => Happening::Unlisted { reason },
            "restored" => Happening::Restored,
            "not-theirs" => Happening::NotTheirs,
            other => return Err(Error::Database(format!("a proof has an event called {other}"))),
        };
        Ok(Self {
            at: row.get("happened_at")?,
            happening,
            proof_id: row.get("proof_id")?,
            kind: row.get("type")?,
            subject: row.get("subject")?,
            claim_uri: row.get("claim_uri")?,
        })
    }
}
