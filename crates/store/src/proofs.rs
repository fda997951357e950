//! The schedule of proofs to check again, and each service's pace and health.

use crate::{
    Error, Millis, Store,
    db::{Cell, FromCell, Nullable, Row, Tx, params},
    facts, ledger, mirrors,
};

/// How long a proof is held for the process that is checking it.
const LEASE: Millis = 120_000;
const PROOF: &str =
    "SELECT id, did, type, subject, claim_uri, account_id, signed_at, ours, state, checked_at, failures,
    misses, first_miss_at, due_at, alias FROM proofs";

/// What identifies a proof. Copies of a claim share one, so copying or rewriting a record never resets its history.
#[derive(Debug, Clone, Copy)]
pub struct ProofKey<'a> {
    pub did: &'a str,
    pub kind: &'a str,
    pub subject: &'a str,
    pub claim_uri: &'a str,
}

impl ProofKey<'_> {
    pub fn id(&self) -> String {
        facts::short_hash(&[self.did, self.kind, self.subject, self.claim_uri])
    }
}

/// What our last conclusive check of a proof found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ProofState {
    Unchecked,
    Confirmed,
    Missing,
    /// It belongs to an account other than the one that was signed.
    Moved,
}

impl ProofState {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Unchecked => "unchecked",
            Self::Confirmed => "confirmed",
            Self::Missing => "missing",
            Self::Moved => "moved",
        }
    }
}

impl FromCell for ProofState {
    fn from_cell(cell: Cell) -> Self {
        let name = String::from_cell(cell);
        [Self::Confirmed, Self::Missing, Self::Moved]
            .into_iter()
            .find(|state| state.as_str() == name)
            .unwrap_or(Self::Unchecked)
    }
}

/// A proof and its history.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Proof {
    pub id: String,
    pub did: String,
    pub kind: String,
    pub subject: String,
    pub claim_uri: String,
    pub account_id: Option<String>,
    /// When we last signed it, if we ever did.
    pub signed_at: Option<Millis>,
    /// Whether an attestation of ours stands on it.
    pub ours: bool,
    pub state: ProofState,
    pub checked_at: Option<Millis>,
    /// Checks in a row that did not confirm it, for any reason.
    pub failures: usize,
    /// How many of those found it missing, and when the first was.
    pub misses: usize,
    pub first_miss_at: Option<Millis>,
    pub due_at: Option<Millis>,
    /// A name for the account, other than the signed one, that the last conclusive check confirmed.
    #[doc(hidden)]
    pub alias: Option<String>,
}

/// One outside service.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Service {
    pub kind: String,
    pub not_before: Millis,
    pub paused: bool,
    /// Until then, the operator has said that its failures are real.
    pub vouched_until: Millis,
    /// `1` or `0` for each of the latest checks of proofs that used to be there.
    pub recent: String,
}

/// Why attestations are to be withdrawn.
pub type Revocation = &'static str;

impl Store {
    /// Takes the next proof of a service that is due, if the service has had its rest, and makes it rest for
    /// `spacing` more. Rest that was not needed is saved up, for at most `burst` checks. Our own proofs go first, then
    /// claims never audited, then the rest.
    pub async fn take_proof(&self, kind: &str, spacing: Millis, burst: i64) -> Result<Option<Proof>, Error> {
        let kind = kind.to_owned();
        self.write(move |tx| {
            let not_before = service(tx, &kind)?.not_before;
            if not_before > tx.now() {
                return Ok(None);
            }
            let Some(proof) = next_due(tx, &kind)? else { return Ok(None) };
            tx.execute("UPDATE proofs SET due_at = ?2 WHERE id = ?1", params![proof.id, tx.now() + LEASE])?;
            let sql = "INSERT INTO services (type, not_before) VALUES (?1, ?2) ON CONFLICT (type) DO UPDATE SET not_before = ?2";
            tx.execute(sql, params![kind, not_before.max(tx.now() - (burst - 1) * spacing) + spacing])?;
            Ok(Some(proof))
        })
        .await
    }

    /// Those of `kinds` that have had their rest and have something due.
    pub async fn services_due(&self, kinds: Vec<String>) -> Result<Vec<String>, Error> {
        let sql = "SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM services WHERE type = ?1 AND not_before > ?2)
            AND (EXISTS (SELECT 1 FROM proofs WHERE type = ?1 AND ours IN (0, 1) AND due_at <= ?2)
                OR EXISTS (SELECT 1 FROM claims WHERE type = ?1 AND verdict = 'verified' AND proof IS NULL))";
        self.read(move |tx| {
            let due =
                kinds.iter().map(|kind| Ok(tx.value::<bool>(sql, params![kind, tx.now()])?.then(|| kind.clone())));
            due.filter_map(Result::transpose).collect()
        })
        .await
    }

    /// Lets `decide` update a proof and its service after a check, and revokes if it says to. Nothing happens, and
    /// `None` is returned, if the proof was signed afresh while it was being checked.
    pub async fn conclude_check<T: Send + 'static>(
        &self,
        checked: &Proof,
        decide: impl Fn(&mut Proof, &mut Service, Millis) -> (Option<Revocation>, T) + Send + 'static,
    ) -> Result<Option<T>, Error> {
        let (id, signed_at) = (checked.id.clone(), checked.signed_at);
        self.write(move |tx| {
            let Some(mut proof) = load(tx, &id)?.filter(|proof| proof.signed_at == signed_at) else { return Ok(None) };
            let mut service = service(tx, &proof.kind)?;
            let (revocation, value) = decide(&mut proof, &mut service, tx.now());
            let Proof { account_id, state, checked_at, failures, misses, first_miss_at, due_at, alias, .. } = &proof;
            let sql = "UPDATE proofs SET account_id = ?2, state = ?3, checked_at = ?4, failures = ?5, misses = ?6,
                first_miss_at = ?7, due_at = ?8, alias = ?9 WHERE id = ?1";
            tx.execute(
                sql,
                params![
                    id,
                    Nullable(account_id),
                    state.as_str(),
                    checked_at,
                    failures,
                    misses,
                    first_miss_at,
                    due_at,
                    Nullable(alias),
                ],
            )?;
            save_service(tx, &service)?;
            show_on_claims(tx, &id)?;
            revocation.map(|reason| revoke(tx, &id, reason)).transpose()?;
            Ok(Some(value))
        })
        .await
    }

    pub async fn proof(&self, id: String) -> Result<Option<Proof>, Error> {
        self.read(move |tx| load(tx, &id)).await
    }

    /// The record of a verified claim that rests on this proof.
    pub async fn record_on(&self, proof: &Proof) -> Result<Option<String>, Error> {
        let (did, id) = (proof.did.clone(), proof.id.clone());
        let sql = "SELECT r.record FROM claims c JOIN claim_records r ON r.claim = c.id
            WHERE c.did = ?1 AND c.proof_id = ?2 AND c.verdict = 'verified' LIMIT 1";
        self.read(move |tx| tx.value(sql, params![did, id])).await
    }

    /// What is known of each of these proofs, in order.
    pub async fn proofs(&self, ids: Vec<String>) -> Result<Vec<Option<Proof>>, Error> {
        self.read(move |tx| ids.iter().map(|id| load(tx, id)).collect()).await
    }

    /// The proofs we have signed that `address` names: the at-uri of an indexed claim, or the proof's own address.
    pub async fn signed_proofs(&self, address: &str) -> Result<Vec<Proof>, Error> {
        let address = address.to_owned();
        self.read(move |tx| match address.strip_prefix("at://").and_then(|rest| rest.split_once("/dev.keytrace.claim/")) {
            Some((did, rkey)) => {
                let sql = format!("{PROOF} WHERE signed_at IS NOT NULL AND id IN (SELECT proof_id FROM claims WHERE did = ?1 AND rkey = ?2)");
                tx.all(&sql, params![did, rkey], read_proof)
            }
            None => tx.all(&format!("{PROOF} WHERE signed_at IS NOT NULL AND claim_uri = ?1"), params![address], read_proof),
        })
        .await
    }

    /// Withdraws every attestation of a proof, under each key that signed it, unless it has been signed again
    /// since `signed_by`. Returns how many there were.
    pub async fn revoke(&self, proof_id: String, signed_by: Millis, reason: Revocation) -> Result<usize, Error> {
        self.write(move |tx| match load(tx, &proof_id)?.and_then(|proof| proof.signed_at) {
            Some(signed_at) if signed_at <= signed_by => revoke(tx, &proof_id, reason),
            _ => Ok(0),
        })
        .await
    }

    /// Every service that has been checked, and how many of its proofs are due.
    pub async fn services(&self) -> Result<Vec<(Service, usize)>, Error> {
        let sql = "SELECT type, not_before, paused, vouched_until, recent,
            (SELECT count(*) FROM proofs WHERE proofs.type = services.type AND ours IN (0, 1) AND due_at <= ?1) FROM services ORDER BY type";
        self.read(move |tx| tx.all(sql, params![tx.now()], |row| (read_service(row), row.next()))).await
    }

    /// Ends a service's pause, and keeps it from pausing again until `vouched_until`.
    pub async fn resume_service(&self, kind: &str, vouched_until: Millis) -> Result<(), Error> {
        let service = Service { kind: kind.into(), vouched_until, ..Service::default() };
        self.write(move |tx| save_service(tx, &service)).await
    }
}

/// Copies a proof's state to the claims that rest on it, so that a lookup reads one table.
pub(crate) fn show_on_claims(tx: &mut Tx, id: &str) -> Result<(), Error> {
    let Some(proof) = load(tx, id)? else { return Ok(()) };
    let sql = "UPDATE claims SET proof = ?3, proof_at = ?4, alias = ?5 WHERE did = ?1 AND proof_id = ?2";
    tx.execute(sql, params![proof.did, id, proof.state.as_str(), proof.checked_at, Nullable(&proof.alias)]).map(drop)
}

/// No attestation of ours stands on this proof any more. It is still audited while another signer's does.
pub(crate) fn disown(tx: &mut Tx, id: &str) -> Result<(), Error> {
    tx.execute("UPDATE proofs SET ours = 0 WHERE id = ?1", params![id])?;
    mirrors::refresh(tx, id)
}

fn revoke(tx: &mut Tx, id: &str, reason: &str) -> Result<usize, Error> {
    let sql =
        "UPDATE ledger SET revoked_at = ?2, reason = ?3 WHERE proof_id = ?1 AND revoked_at IS NULL RETURNING key_id";
    let keys: Vec<String> = tx.all(sql, params![id, tx.now(), reason], Row::next)?;
    keys.iter().try_for_each(|key| ledger::publish(tx, key))?;
    disown(tx, id)?;
    Ok(keys.len())
}

fn next_due(tx: &mut Tx, kind: &str) -> Result<Option<Proof>, Error> {
    let sql = format!("{PROOF} WHERE type = ?1 AND ours = ?2 AND due_at <= ?3 ORDER BY due_at LIMIT 1");
    if let Some(own) = tx.one(&sql, params![kind, true, tx.now()], read_proof)? {
        return Ok(Some(own));
    }
    if let Some(new) = adopt_claim(tx, kind)? {
        return Ok(Some(new));
    }
    let Some(proof) = tx.one(&sql, params![kind, false, tx.now()], read_proof)? else { return Ok(None) };
    if tx.value(
        "SELECT 1 FROM claims WHERE did = ?1 AND proof_id = ?2 AND verdict = 'verified'",
        params![proof.did, proof.id],
    )? {
        return Ok(Some(proof));
    }
    // No claim rests on it. A finding against it is kept, in case the claim is put back.
    if proof.signed_at.is_none() && proof.state != ProofState::Moved {
        tx.execute("DELETE FROM proofs WHERE id = ?1", params![proof.id])?;
        tx.execute(
            "UPDATE claims SET proof = NULL, proof_at = NULL, alias = NULL WHERE did = ?1 AND proof_id = ?2",
            params![proof.did, proof.id],
        )?;
    } else {
        tx.execute("UPDATE proofs SET due_at = ?2 WHERE id = ?1", params![proof.id, tx.now() + 7 * 86_400_000])?;
    }
    Ok(None)
}

/// Puts the newest claim that has never been audited on the schedule.
fn adopt_claim(tx: &mut Tx, kind: &str) -> Result<Option<Proof>, Error> {
    let sql = "SELECT id, proof_id FROM claims WHERE type = ?1 AND verdict = 'verified' AND proof IS NULL ORDER BY id DESC LIMIT 1";
    let Some((claim, id)) = tx.one(sql, params![kind], |row| (row.next::<i64>(), row.next::<String>()))? else {
        return Ok(None);
    };
    let sql = "INSERT INTO proofs (id, did, type, subject, claim_uri, state)
        SELECT proof_id, did, type, subject, claim_uri, 'unchecked' FROM claims WHERE id = ?1 ON CONFLICT DO NOTHING";
    tx.execute(sql, params![claim])?;
    show_on_claims(tx, &id)?;
    load(tx, &id)
}

fn load(tx: &mut Tx, id: &str) -> Result<Option<Proof>, Error> {
    tx.one(&format!("{PROOF} WHERE id = ?1"), params![id], read_proof)
}

fn service(tx: &mut Tx, kind: &str) -> Result<Service, Error> {
    let found = tx.one(
        "SELECT type, not_before, paused, vouched_until, recent FROM services WHERE type = ?1",
        params![kind],
        read_service,
    )?;
    Ok(found.unwrap_or_else(|| Service { kind: kind.into(), ..Service::default() }))
}

fn save_service(tx: &mut Tx, service: &Service) -> Result<(), Error> {
    let sql = "INSERT INTO services (type, not_before, paused, vouched_until, recent) VALUES (?1, ?2, ?3, ?4, ?5)
        ON CONFLICT (type) DO UPDATE SET not_before = ?2, paused = ?3, vouched_until = ?4, recent = ?5";
    tx.execute(sql, params![service.kind, service.not_before, service.paused, service.vouched_until, service.recent])
        .map(drop)
}

fn read_service(row: &mut Row) -> Service {
    Service {
        kind: row.next(),
        not_before: row.next(),
        paused: row.next(),
        vouched_until: row.next(),
        recent: row.next(),
    }
}

fn read_proof(row: &mut Row) -> Proof {
    Proof {
        id: row.next(),
        did: row.next(),
        kind: row.next(),
        subject: row.next(),
        claim_uri: row.next(),
        account_id: row.next(),
        signed_at: row.next(),
        ours: row.next(),
        state: row.next(),
        checked_at: row.next(),
        failures: row.next(),
        misses: row.next(),
        first_miss_at: row.next(),
        due_at: row.next(),
        alias: row.next(),
    }
}
