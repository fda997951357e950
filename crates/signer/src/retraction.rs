//! Making an owner's retraction stick, so that restoring an old copy of the record does not undo it.

use std::time::Duration;

use selfsame_claims::Claim;
use selfsame_net::{AtUri, WithoutProof, syntax::parse_datetime};
use selfsame_store::{Job, Limits, Next, ProofKey, Queue, backoff, reason};
use serde_json::Value;

use crate::{Error, Signer};

const LIMITS: Limits = Limits { total: 8, per_lane: 4 };
const MAX_ATTEMPTS: usize = 200;

impl Signer {
    /// Revokes what we signed for the claim at `uri`, if its owner's PDS shows it retracted. The stream that told
    /// us is not believed on its own.
    pub async fn honour_retraction(&self, uri: &AtUri) -> Result<(), Error> {
        let Some((did, collection, rkey)) = uri.record() else { return Ok(()) };
        // A PDS that the owner has left no longer speaks for them.
        self.0.net.fresh_document(did).await?;
        let found = self.0.net.record_unless_absent(did, collection, rkey, WithoutProof::GiveUp).await?;
        let Some(record) = found else { return Ok(()) };
        let Ok(claim) = Claim::parse(&record) else { return Ok(()) };
        let ours: Vec<_> =
            claim.sigs.iter().filter(|sig| sig.signer() == self.did().as_str() && !sig.is_status()).collect();
        let each_withdrawn = !ours.is_empty() && ours.iter().all(|sig| sig.retracted);
        if !(claim.retracted || claim.status.as_deref() == Some("retracted") || each_withdrawn) {
            return Ok(());
        }
        // It speaks for what was signed until then, and not for a later linking of the same account.
        let times =
            ours.iter().map(|sig| sig.signed_at.as_str()).chain(record.get("retractedAt").and_then(Value::as_str));
        let Some(until) = times.filter_map(parse_datetime).max() else { return Ok(()) };
        let proof = ProofKey {
            did: did.as_str(),
            kind: &claim.kind,
            subject: &claim.identity.subject,
            claim_uri: &claim.claim_uri,
        };
        if self.0.store.revoke(proof.id(), until.timestamp_millis(), reason::RETRACTED).await? > 0 {
            tracing::info!(claim = %uri, "revoked a claim that its owner retracted");
            metrics::counter!("selfsame_revocations_total", "reason" => reason::RETRACTED).increment(1);
        }
        Ok(())
    }

    pub(crate) async fn run_retractions(&self) {
        self.0.store.work_with_strangers(Queue::Retractions, LIMITS, |job| self.retraction_job(job)).await;
    }

    async fn retraction_job(&self, job: Job) -> Next {
        let Ok(uri) = job.name.parse::<AtUri>() else { return Next::Done };
        let Some((did, ..)) = uri.record() else { return Next::Done };
        if let Some(lane) = self.0.net.next_lane(did, &job.lane).await {
            return Next::Lane(lane);
        }
        let work = self.0.memory.scope(self.honour_retraction(&uri));
        match self.0.net.while_in_lane(did, &job.lane, work).await {
            None | Some(Err(_)) if job.attempts < MAX_ATTEMPTS => {
                Next::Retry(backoff(job.attempts, Duration::from_secs(3600)))
            }
            _ => Next::Done,
        }
    }
}
