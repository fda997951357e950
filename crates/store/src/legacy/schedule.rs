//! Checking proofs a type at a time, at a pace that the caller gives.

use crate::{
    clock::Millis,
    db::{Bulk, params},
    error::Error,
    index::batch::Index,
    model::health::Health,
    signing::{
        checks::Consequence,
        intake,
        ledger::Revocation,
        proofs::{self, Proof},
        providers,
        services::Service,
        turns::{LEASE, set_aside},
    },
    store::Store,
};

impl Store {
    /// Takes the next proof of a service that is due, if the service has had its rest, and makes it rest for
    /// `spacing` more. Rest that was not needed is saved up, for at most `burst` checks. Our own proofs go first, then
    /// claims never audited, then the rest.
    #[deprecated = "run an `Auditor`, which takes turns by provider and by account"]
    pub async fn take_proof(&self, kind: &str, spacing: Millis, burst: i64) -> Result<Option<Proof>, Error> {
        let kind = kind.to_owned();
        self.write_index_later(move |index| {
            let now = index.tx.now();
            let mut service = providers::lock(index.tx, &kind)?;
            if service.not_before > now {
                return Ok(None);
            }
            let Some(proof) = next_due(index, &kind)? else { return Ok(None) };
            proofs::put_off(index.tx, &proof, LEASE)?;
            service.not_before = service.not_before.max(now - (burst - 1) * spacing) + spacing;
            providers::save(index.tx, &service)?;
            Ok(Some(proof))
        })
        .await
    }

    /// Those of `kinds` that have had their rest and have something due.
    #[deprecated = "run an `Auditor`, which takes turns by provider and by account"]
    pub async fn services_due(&self, kinds: Vec<String>) -> Result<Vec<String>, Error> {
        let mut query = Bulk::new(
            "SELECT ?1 AS type WHERE NOT EXISTS (SELECT 1 FROM providers WHERE name = ?1 AND not_before > ?2)
            AND coalesce(
                (SELECT 1 FROM proofs WHERE type = ?1 AND ours = 1 AND due_at <= ?2 ORDER BY due_at LIMIT 1),
                (SELECT 1 FROM proofs WHERE type = ?1 AND ours = 0 AND due_at <= ?2 ORDER BY due_at LIMIT 1),
                (SELECT 1 FROM claims WHERE type = ?1 AND verdict = 'verified' AND proof IS NULL ORDER BY id LIMIT 1)
            ) = 1",
        );
        for kind in kinds {
            query.push(params![kind, self.now()]);
        }
        Ok(self.read(move |tx| tx.all_of_each(&query)).await?.concat())
    }

    /// Lets `decide` update a proof and its service after a check, and revokes if it says to. Nothing happens, and
    /// `None` is returned, if the proof was signed afresh while it was being checked.
    #[deprecated = "run an `Auditor`, which takes turns by provider and by account"]
    pub async fn conclude_check<T: Send + 'static>(
        &self,
        checked: &Proof,
        decide: impl Fn(&mut Proof, &mut Service, Millis) -> (Option<Revocation>, T) + Send + 'static,
    ) -> Result<Option<T>, Error> {
        let concluded = self.conclude_turn(checked, &checked.kind, None, move |proof, provider, now| {
            let mut service = Service::of(provider);
            let (revocation, value) = decide(proof, &mut service, now);
            provider.not_before = service.not_before;
            provider.paused = service.paused;
            provider.vouched_until = service.vouched_until;
            provider.health = Health::from_text(&service.recent, "");
            // An `Auditor` has to file it afresh, to learn when it is now due.
            proof.provider = None;
            (revocation.map_or(Consequence::None, Consequence::Revoke), value)
        });
        Ok(concluded.await?.map(|concluded| concluded.value))
    }
}

fn next_due(index: &mut Index, kind: &str) -> Result<Option<Proof>, Error> {
    let due = "SELECT * FROM proofs WHERE type = ?1 AND ours = ?2 AND due_at <= ?3 ORDER BY due_at LIMIT 1";
    let now = index.tx.now();
    if let Some(own) = index.tx.one(due, params![kind, true, now])? {
        return Ok(Some(own));
    }
    let newest =
        "SELECT id FROM claims WHERE type = ?1 AND verdict = 'verified' AND proof IS NULL ORDER BY id DESC LIMIT 1";
    if let Some(claim) = index.tx.one::<i64>(newest, params![kind])? {
        intake::adopt(index, &[claim])?;
        return index
            .tx
            .one("SELECT p.* FROM claims c JOIN proofs p ON p.id = c.proof_id WHERE c.id = ?1", params![claim]);
    }
    let Some(proof) = index.tx.one::<Proof>(due, params![kind, false, now])? else { return Ok(None) };
    if proofs::record_on(index.tx, &proof)?.is_some() {
        return Ok(Some(proof));
    }
    set_aside(index, &proof).map(|()| None)
}
