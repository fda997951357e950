//! A key's revocation is signed by the key itself, so it counts whichever check comes across it.

use selfsame_proofs::Report;
use selfsame_store::internal::{Index, Tx, params};

use crate::{
    Error, Signer,
    carry_out::{report_action, step_between_turns},
    life::Seen,
    watched::WatchedProof,
};

impl Signer {
    /// Revokes for good whatever we have signed about an OpenPGP key that this check found revoked. By the time of
    /// those proofs' own checks, the place that had the revocation may be out of reach.
    #[doc(hidden)]
    pub async fn heed_revoked_keys(&self, report: &Report) -> Result<(), Error> {
        for fingerprint in report.revoked_keys.clone() {
            let sql = "SELECT * FROM proofs WHERE type = 'pgp' AND subject = ?1 AND (ours = 1 OR restorable = 1)";
            let signed = move |tx: &mut Tx| tx.all::<WatchedProof>(sql, params![fingerprint]);
            if self.0.store.read(signed.clone()).await?.is_empty() {
                continue;
            }
            let schedule = self.0.schedule;
            let revoke = move |index: &mut Index| {
                let mut done = Vec::new();
                for proof in signed(index.tx)? {
                    done.push((step_between_turns(index, &proof, Seen::KeyRevoked, &schedule)?, proof));
                }
                Ok(done)
            };
            for (action, proof) in self.0.store.write_index_later(revoke).await? {
                report_action(&proof, action);
            }
        }
        Ok(())
    }
}
