//! Which of our attestations are mirrored as LinkedClaims: those that their owners have published.

use crate::{
    Error, Millis, Queue, Store,
    db::{Tx, params},
    queue,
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
        let sql = "SELECT p.did, p.signed_at, 1 - p.ours, c.rkey, r.record FROM proofs p
            LEFT JOIN claims c ON c.did = p.did AND c.proof_id = p.id AND (p.ours = 0 OR c.verdict IN ('verified', 'unknown'))
            LEFT JOIN claim_records r ON r.claim = c.id
            WHERE p.mirror = ?1 ORDER BY c.rkey DESC LIMIT 1";
        self.read(move |tx| {
            tx.one(sql, params![rkey], |row| Mirrored {
                did: row.next(),
                signed_at: row.next(),
                revoked: row.next(),
                claim: row.next::<Option<_>>().zip(row.next()),
            })
        })
        .await
    }
}

/// Queues the mirror of a proof to be brought up to date, if we have signed that proof.
pub(crate) fn refresh(tx: &mut Tx, proof_id: &str) -> Result<(), Error> {
    let rkey: Option<String> = tx.value("SELECT mirror FROM proofs WHERE id = ?1", params![proof_id])?;
    rkey.map_or(Ok(()), |rkey| {
        queue::request(tx, Queue::Publications, &format!("com.linkedclaims.claim/{rkey}"), "", tx.now())
    })
}

/// A timestamp identifier. Its microseconds and clock id are random, so that nodes do not collide.
pub(crate) fn new_key(now: Millis) -> String {
    selfsame_net::syntax::tid(((now * 1000 + fastrand::i64(0..1000)) << 10 | fastrand::i64(0..1024)).unsigned_abs())
}
