//! Writing claims: the order of revisions, and tombstones.

use super::MAX_CLAIMS;
use crate::{
    Error, Millis, ProofKey, Queue,
    db::{Nullable, Param, Row, Tx, params},
    mirrors, queue,
};

/// A verdict, with what it was based on.
#[derive(Debug, Clone)]
pub struct Judged {
    pub verdict: &'static str,
    /// Absent if the record is malformed.
    pub claim: Option<Attested>,
    /// Each key record consulted, with its version.
    pub keys: Vec<(String, i64)>,
    /// Whether the last attempt to fetch one of those keys failed.
    pub inconclusive: bool,
}

/// What a claim says, and who vouches for it.
#[derive(Debug, Clone)]
pub struct Attested {
    pub kind: String,
    pub subject: String,
    pub claim_uri: String,
    pub uri_signed: bool,
    pub signer: String,
    pub verified_at: Millis,
    /// Whether the claim is not verified by the signatures whose keys are at hand, so that no old verdict may stand.
    pub disclaimed: bool,
}

/// The row at one address.
struct Held {
    id: i64,
    rev: String,
    verdict: String,
    proof_id: String,
}

/// What our own checks have found of a claim's proof.
#[derive(Default)]
struct Checked {
    proof: Option<String>,
    proof_at: Option<Millis>,
    ours: bool,
    alias: Option<String>,
}

/// What an event that is news finds in its repo.
struct Admitted {
    held: Option<Held>,
    hidden: bool,
    /// Claims and tombstones together.
    rows: usize,
}

/// One version of one record.
pub(super) struct Address<'a> {
    pub did: &'a str,
    pub rkey: &'a str,
    pub rev: &'a str,
}

/// Stores a fresh verdict on a record, unless another has taken its place.
pub(super) fn rejudge(tx: &mut Tx, at: &Address, record: &str, judged: &Judged) -> Result<(), Error> {
    let Some(held) = held(tx, at)? else { return Ok(()) };
    if !tx.value("SELECT 1 FROM claim_records WHERE claim = ?1 AND record = ?2", params![held.id, record])? {
        return Ok(());
    }
    let rev = held.rev.clone();
    save(tx, &Address { rev: &rev, ..*at }, Some(held), false, judged).map(drop)
}

/// Applies a create or update from the stream, unless something newer is known.
pub(super) fn put(tx: &mut Tx, at: &Address, record: &str, judged: &Judged) -> Result<(), Error> {
    let Some(Admitted { held, hidden, rows }) = admit(tx, at)? else { return Ok(()) };
    if held.as_ref().is_none_or(|held| held.verdict == "deleted") && !has_room(tx, at.did, rows, "<>")? {
        return overflow(tx, at.did);
    }
    save_with_record(tx, at, held, hidden, record, judged)
}

/// Applies a delete. The tombstone keeps a replayed create, or a slow backfill, from bringing the claim back.
pub(super) fn delete(tx: &mut Tx, at: &Address) -> Result<(), Error> {
    let Some(Admitted { held, rows, .. }) = admit(tx, at)? else { return Ok(()) };
    let crowded = !has_room(tx, at.did, rows, "=")?;
    if crowded || tx.value("SELECT overfull FROM repos WHERE did = ?1", params![at.did])? {
        queue::request(tx, Queue::Repos, at.did, "", tx.now())?;
    }
    if let Some(held) = &held {
        remove(tx, held.id)?;
    }
    if held.is_some() || !crowded {
        tx.execute(
            "INSERT INTO claims (did, rkey, rev, verdict) VALUES (?1, ?2, ?3, 'deleted')",
            params![at.did, at.rkey, at.rev],
        )?;
    }
    Ok(())
}

/// Applies a record from a full read of the repo, which outranks anything up to its own revision.
pub(super) fn restore(tx: &mut Tx, at: &Address, hidden: bool, record: &str, judged: &Judged) -> Result<(), Error> {
    match held(tx, at)? {
        Some(held) if held.rev.as_str() > at.rev => Ok(()),
        held => save_with_record(tx, at, held, hidden, record, judged),
    }
}

pub(super) fn remove(tx: &mut Tx, id: i64) -> Result<(), Error> {
    tx.execute("DELETE FROM claim_keys WHERE claim = ?1", params![id])?;
    tx.execute("DELETE FROM claim_records WHERE claim = ?1", params![id])?;
    let proof_id: String = tx.value("DELETE FROM claims WHERE id = ?1 RETURNING proof_id", params![id])?;
    mirrors::refresh(tx, &proof_id)
}

/// `None` if the event is not news.
fn admit(tx: &mut Tx, at: &Address) -> Result<Option<Admitted>, Error> {
    let sql = "SELECT (SELECT floor_rev FROM repos WHERE did = ?1), (SELECT inactive FROM repos WHERE did = ?1),
        (SELECT count(*) FROM claims WHERE did = ?1)";
    let repo = tx.one(sql, params![at.did], |row| (row.next(), row.next(), row.next()))?;
    let (floor, inactive, rows): (String, Option<String>, usize) = repo.unwrap_or_default();
    let held = if rows > 0 { held(tx, at)? } else { None };
    let is_news = at.rev > floor.as_str() && held.as_ref().is_none_or(|held| at.rev > held.rev.as_str());
    // An inactive account makes no commits, so its return may have fallen in a gap. Its PDS will know.
    if is_news && inactive.as_ref().is_some_and(|status| !super::is_takedown(status)) {
        queue::request(tx, Queue::Repos, at.did, super::repos::LISTED, 0)?;
    }
    Ok(is_news.then_some(Admitted { held, hidden: inactive.is_some(), rows }))
}

fn held(tx: &mut Tx, at: &Address) -> Result<Option<Held>, Error> {
    let sql = "SELECT id, rev, verdict, proof_id FROM claims WHERE did = ?1 AND rkey = ?2";
    tx.one(sql, params![at.did, at.rkey], |row| Held {
        id: row.next(),
        rev: row.next(),
        verdict: row.next(),
        proof_id: row.next(),
    })
}

/// Claims and tombstones each have the limit to themselves.
fn has_room(tx: &mut Tx, did: &str, rows: usize, relation_to_deleted: &str) -> Result<bool, Error> {
    let sql = || format!("SELECT count(*) FROM claims WHERE did = ?1 AND verdict {relation_to_deleted} 'deleted'");
    Ok(rows < MAX_CLAIMS || tx.value::<usize>(&sql(), params![did])? < MAX_CLAIMS)
}

/// A full read decides which claims to keep. It is put off, so that a flood costs one read a minute.
fn overflow(tx: &mut Tx, did: &str) -> Result<(), Error> {
    tx.execute(
        "INSERT INTO repos (did, overfull) VALUES (?1, 1) ON CONFLICT (did) DO UPDATE SET overfull = 1",
        params![did],
    )?;
    queue::request(tx, Queue::Repos, did, "", tx.now() + 60_000)
}

fn save_with_record(
    tx: &mut Tx,
    at: &Address,
    held: Option<Held>,
    hidden: bool,
    record: &str,
    judged: &Judged,
) -> Result<(), Error> {
    let id = save(tx, at, held, hidden, judged)?;
    let sql = "INSERT INTO claim_records (claim, record) VALUES (?1, ?2) ON CONFLICT (claim) DO UPDATE SET record = ?2";
    tx.execute(sql, params![id, record]).map(drop)
}

/// Returns the claim's id.
fn save(tx: &mut Tx, at: &Address, held: Option<Held>, hidden: bool, judged: &Judged) -> Result<i64, Error> {
    let claim = judged.claim.as_ref();
    let proof_id =
        claim.map(|c| ProofKey { did: at.did, kind: &c.kind, subject: &c.subject, claim_uri: &c.claim_uri }.id());
    // "Could not tell" drops nobody: while the record says what it said before, the old verdict stands.
    let stands = |held: &&Held| {
        let same = Some(&held.proof_id) == proof_id.as_ref() && claim.is_some_and(|claim| !claim.disclaimed);
        judged.verdict == "unknown" && held.verdict == "verified" && same
    };
    let id = match held.as_ref().filter(stands) {
        Some(held) => {
            tx.execute("UPDATE claims SET rev = ?2, inconclusive = 1 WHERE id = ?1", params![held.id, at.rev])?;
            held.id
        }
        None => write_row(tx, at, held.as_ref(), hidden, judged, proof_id.as_deref().unwrap_or_default())?,
    };
    if let Some(held) = held.as_ref().filter(|held| Some(&held.proof_id) != proof_id.as_ref()) {
        mirrors::refresh(tx, &held.proof_id)?;
    }
    if held.is_some() {
        tx.execute("DELETE FROM claim_keys WHERE claim = ?1", params![id])?;
    }
    for (src, version) in &judged.keys {
        tx.execute("INSERT INTO claim_keys (claim, src, version) VALUES (?1, ?2, ?3)", params![id, src, version])?;
        let list = super::keys::list_of(src);
        if *version == 0 && tx.first_mention(&format!("{list}?")) {
            queue::hasten(tx, Queue::Keys, list)?;
        } else if tx.first_mention(list) {
            queue::ensure(tx, Queue::Keys, list)?;
        }
    }
    Ok(id)
}

fn write_row(
    tx: &mut Tx,
    at: &Address,
    held: Option<&Held>,
    hidden: bool,
    judged: &Judged,
    proof_id: &str,
) -> Result<i64, Error> {
    let changed = held.is_none_or(|held| held.rev != at.rev || held.verdict != judged.verdict);
    let sql = "SELECT state, checked_at, ours, alias FROM proofs WHERE id = ?1";
    let read = |row: &mut Row| Checked { proof: row.next(), proof_at: row.next(), ours: row.next(), alias: row.next() };
    let Checked { proof, proof_at, ours, alias } = tx.one(sql, params![proof_id], read)?.unwrap_or_default();
    if changed && proof.is_some() {
        mirrors::refresh(tx, proof_id)?;
    }
    if ours && judged.verdict == "retracted" {
        queue::request(
            tx,
            Queue::Retractions,
            &format!("at://{}/dev.keytrace.claim/{}", at.did, at.rkey),
            "",
            tx.now(),
        )?;
    }
    // Only a verified claim's fields are ever looked at, and only those are safe to index.
    let claim = judged.claim.as_ref().filter(|claim| judged.verdict == "verified" && claim.kind.len() <= 256);
    let text = |field: fn(&Attested) -> &String| claim.map_or("", |claim| field(claim));
    let (subject, claim_uri) = (text(|claim| &claim.subject), text(|claim| &claim.claim_uri));
    let insert =
        "INSERT INTO claims (did, rkey, rev, verdict, hidden, inconclusive, type, name, host, subject, claim_uri,
            uri_signed, signer, verified_at, proof_id, proof, proof_at, alias)
        VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17, ?18)";
    let update = "UPDATE claims SET rev = ?3, verdict = ?4, inconclusive = ?6, type = ?7, name = ?8, host = ?9,
            subject = ?10, claim_uri = ?11, uri_signed = ?12, signer = ?13, verified_at = ?14, proof_id = ?15, proof = ?16,
            proof_at = ?17, alias = ?18, hidden = CASE WHEN claims.verdict = 'deleted' THEN ?5 ELSE claims.hidden END
        WHERE did = ?1 AND rkey = ?2";
    let write = |tx: &mut Tx, values: &[Param]| match held {
        Some(held) => tx.execute(update, values).map(|_| held.id),
        None => tx.insert(insert, values),
    };
    write(
        tx,
        params![
            at.did,
            at.rkey,
            at.rev,
            judged.verdict,
            hidden,
            judged.inconclusive,
            text(|claim| &claim.kind),
            super::lookup::name_of(subject),
            super::lookup::host_of(claim_uri),
            subject,
            claim_uri,
            claim.is_some_and(|claim| claim.uri_signed),
            text(|claim| &claim.signer),
            claim.map_or(0, |claim| claim.verified_at),
            proof_id,
            Nullable(&proof),
            proof_at,
            Nullable(&alias),
        ],
    )
}
