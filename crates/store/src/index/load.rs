//! Loading what a batch touches, with one query for each table. A new account needs none of them.

use std::collections::{BTreeMap, BTreeSet};

use super::rows::At;
use crate::{
    db::{Bulk, FromRow, ToParam, Tx, params},
    error::Error,
    model::proof::Findings,
    reduce::{Holdings, Needs, Rows},
};

/// The queries for one table: for a single record key, and for all from one on.
struct Table {
    at: &'static str,
    from: &'static str,
}

const CLAIMS: Table = Table {
    at: "SELECT * FROM claims WHERE repo = ?1 AND rkey = ?2",
    from: "SELECT * FROM claims WHERE repo = ?1 AND rkey >= ?2",
};
const OPINIONS: Table = Table {
    at: "SELECT rkey, id, rev, about, digest, octet_length(record) AS size, shown FROM opinions
        WHERE did = ?1 AND rkey = ?2",
    from: "SELECT rkey, id, rev, about, digest, octet_length(record) AS size, shown FROM opinions
        WHERE did = ?1 AND rkey >= ?2",
};

/// Fills in each account's holdings.
pub(super) fn load<'a>(
    tx: &mut Tx,
    accounts: impl Iterator<Item = (&'a mut Holdings, &'a Needs<'a>)>,
) -> Result<(), Error> {
    let mut accounts: Vec<_> = accounts.filter(|(held, _)| !held.is_new).collect();
    let opinions = records(tx, &OPINIONS, accounts.iter().map(|(held, needs)| (&held.account.did, &needs.opinions)))?;
    for ((held, _), opinions) in accounts.iter_mut().zip(opinions) {
        held.opinions = opinions;
    }

    accounts.retain(|(_, needs)| !needs.claims.is_empty());
    let claims = records(tx, &CLAIMS, accounts.iter().map(|(held, needs)| (held.account.id, &needs.claims)))?;
    let for_each = |sql| Bulk::of(sql, accounts.iter().map(|(held, _)| held.account.id));
    let findings = tx.all_of_each(&for_each("SELECT hash FROM findings WHERE repo = ?1"))?;
    let removals = for_each("SELECT count(*) FROM listing_log WHERE repo = ?1 AND removed_at IS NOT NULL");
    let removals = tx.one_of_each(&removals)?;
    for ((((held, _), claims), findings), removals) in accounts.iter_mut().zip(claims).zip(findings).zip(removals) {
        held.claims = claims;
        held.findings = Findings(findings.into_iter().collect());
        held.removals = removals.unwrap_or_default();
    }
    proofs(tx, &mut accounts)
}

fn records<'a, T: FromRow>(
    tx: &mut Tx,
    table: &Table,
    wanted: impl ExactSizeIterator<Item = (impl ToParam, &'a Rows<'a>)>,
) -> Result<Vec<BTreeMap<String, T>>, Error> {
    let mut found: Vec<_> = (0..wanted.len()).map(|_| BTreeMap::new()).collect();
    // Each query, with the place of the account that each of its keys is for.
    let mut at = (Bulk::new(table.at), Vec::new());
    let mut from = (Bulk::new(table.from), Vec::new());
    for (place, (account, rows)) in wanted.enumerate() {
        if let Some(rkey) = rows.from {
            from.0.push(params![account, rkey]);
            from.1.push(place);
        }
        for rkey in rows.at.iter().filter(|_| rows.from != Some("")) {
            at.0.push(params![account, rkey]);
            at.1.push(place);
        }
    }
    for (query, places) in [at, from] {
        for (place, rows) in places.into_iter().zip(tx.all_of_each(&query)?) {
            found[place].extend(rows.into_iter().map(|At(rkey, row)| (rkey, row)));
        }
    }
    Ok(found)
}

fn proofs(tx: &mut Tx, accounts: &mut [(&mut Holdings, &Needs)]) -> Result<(), Error> {
    let mut wanted = BTreeSet::new();
    for (place, (held, needs)) in accounts.iter().enumerate() {
        let incoming = needs.assessments.iter().filter_map(|assessment| assessment.assertion.as_ref());
        wanted.extend(incoming.map(|assertion| (place, assertion.proof_of(held.account.did.as_str()).id())));
        wanted.extend(held.claims.values().map(|claim| (place, claim.proof_id.clone())));
    }
    let sql = "SELECT state, checked_at, alias, account_id, grace, profile_url, ours, restorable, mirror
        FROM proofs WHERE id = ?1";
    let found = tx.one_of_each(&Bulk::of(sql, wanted.iter().map(|(_, id)| id)))?;
    for ((place, id), proof) in wanted.into_iter().zip(found) {
        accounts[place].0.proofs.extend(proof.map(|proof| (id, proof)));
    }
    Ok(())
}
