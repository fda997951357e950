//! Which of our attestations are mirrored as LinkedClaims: those that their owners have published.

use crate::{
    clock::Millis,
    db::{FromRow, Row, params},
    error::Error,
    store::Store,
};

/// What a mirror is made from.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Mirrored {
    pub did: String,
    pub signed_at: Millis,
    pub revoked: bool,
    /// The record key and text of the owner's claim, unless they have deleted or spoilt it.
    pub claim: Option<(String, String)>,
}

impl Store {
    /// The proof whose mirror has this record key.
    pub async fn mirrored(&self, rkey: &str) -> Result<Option<Mirrored>, Error> {
        let rkey = rkey.to_owned();
        let sql = "SELECT p.did, p.signed_at, 1 - p.ours AS revoked, c.rkey, k.record
            FROM proofs p LEFT JOIN repos r ON r.did = p.did
            LEFT JOIN claims c ON c.repo = r.id AND c.proof_id = p.id AND c.digest IS NOT NULL
                AND (p.ours = 0 OR c.verdict = 'verified')
            LEFT JOIN claim_records k ON k.claim = c.id
            WHERE p.mirror = ?1 ORDER BY c.rkey DESC LIMIT 1";
        self.read(move |tx| tx.one(sql, params![rkey])).await
    }
}

impl FromRow for Mirrored {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            did: row.get("did")?,
            signed_at: row.get("signed_at")?,
            revoked: row.get("revoked")?,
            claim: row.get::<Option<_>>("rkey")?.zip(row.get("record")?),
        })
    }
}
