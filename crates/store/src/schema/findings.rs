//! The part of migration 4 that SQL cannot do: hashing what was found to be somebody else's. Like the migration's
//! files, it is never edited.

use crate::{
    db::{Bulk, Tx, params},
    error::Error,
    model::proof::name_hash,
};

pub(super) const VERSION: i64 = 4;

pub(super) fn fill(tx: &mut Tx) -> Result<(), Error> {
    let moved = "SELECT r.id AS repo, p.id, p.did, p.type, p.subject FROM proofs p JOIN repos r ON r.did = p.did
        WHERE p.state = 'moved'";
    let mut findings = Bulk::new("INSERT INTO findings (repo, hash) VALUES (?1, ?2) ON CONFLICT DO NOTHING");
    tx.stream(moved, params![], |row| {
        let repo: i64 = row.get("repo")?;
        let name = name_hash(&row.get::<String>("did")?, &row.get::<String>("type")?, &row.get::<String>("subject")?);
        findings.push(params![repo, row.get::<String>("id")?]);
        findings.push(params![repo, name]);
        Ok(())
    })?;
    tx.execute_bulk(&[&findings])
}
