//! Whether an account is active, and whose word changes that.

use super::repos::{LISTED, replace, reread, touch};
use crate::{
    Error, Millis, Queue,
    db::{Nullable, Row, Tx, params},
    queue,
};

/// The status of an account whose DID does not resolve. Any read that works ends it.
pub const UNRESOLVABLE: &str = "unresolvable";
/// The status of an account that only its PDS has said is not active. Any read that works ends it.
#[doc(hidden)]
pub const UNSERVED: &str = "unserved";
#[doc(hidden)]
pub const DEACTIVATED: &str = "deactivated";
/// The one status under which an account's records are erased, and not just hidden.
#[doc(hidden)]
pub const DELETED: &str = "deleted";

/// Whether this status is one that only the relay can end.
#[doc(hidden)]
pub fn is_takedown(status: &str) -> bool {
    matches!(status, "takendown" | "suspended")
}

pub(super) fn account_event(tx: &mut Tx, did: &str, inactive: Option<&str>, at: Option<Millis>) -> Result<(), Error> {
    touch(tx, did)?;
    // A time in the future would block every later event.
    let at = at.map(|at| at.min(tx.now()));
    let is_first =
        tx.value("SELECT 1 FROM repos WHERE did = ?1 AND inactive_at = 0 AND inactive IS NULL", params![did])?;
    let sql = "UPDATE repos SET epoch = epoch + 1, inactive_at = coalesce(?2, inactive_at)
        WHERE did = ?1 AND inactive_at <= coalesce(?2, inactive_at)";
    if tx.execute(sql, params![did, at])? == 0 {
        // It is probably a replay. But the times are the PDS's own, which could date an event ahead to outlast a
        // takedown, so a disagreement is put to the relay.
        let held: Option<String> = tx.value("SELECT inactive FROM repos WHERE did = ?1", params![did])?;
        return if held.as_deref() == inactive {
            Ok(())
        } else {
            queue::request(tx, Queue::Repos, did, LISTED, tx.now())
        };
    }
    set_status(tx, did, inactive)?;
    match inactive {
        // The repo may have changed while it was away.
        None => reread(tx, did),
        // This may be a replay, whose sequel was dropped while we held nothing of the account. Its PDS will know.
        Some(DEACTIVATED) if is_first => queue::request(tx, Queue::Repos, did, LISTED, 0),
        // A read that the relay asked for earlier no longer shows that the account is active.
        Some(_) => tx
            .execute("UPDATE jobs SET detail = '' WHERE queue = ?1 AND name = ?2", params![Queue::Repos.as_str(), did])
            .map(drop),
    }
}

pub(super) fn set_status(tx: &mut Tx, did: &str, inactive: Option<&str>) -> Result<(), Error> {
    tx.execute("UPDATE repos SET inactive = ?2 WHERE did = ?1", params![did, Nullable(&inactive)])?;
    tx.execute("UPDATE claims SET hidden = ?2 WHERE did = ?1 AND hidden <> ?2", params![did, inactive.is_some()])?;
    if inactive == Some(DELETED) {
        let floor: String = tx.value("SELECT floor_rev FROM repos WHERE did = ?1", params![did])?;
        let revs: Vec<String> = tx.all("SELECT rev FROM claims WHERE did = ?1", params![did], Row::next)?;
        replace(tx, did, &revs.into_iter().fold(floor, String::max), true, &[])?;
        tx.execute("UPDATE repos SET handle = NULL, handle_at = 0 WHERE did = ?1", params![did])?;
        tx.execute("DELETE FROM opinions WHERE did = ?1", params![did])?;
        tx.execute("DELETE FROM proofs WHERE signed_at IS NULL AND did = ?1", params![did])?;
    }
    Ok(())
}
