//! Whether an account is active or blocked, and whose word changes that.

use super::state::Reducer;
use crate::{
    clock::Millis,
    model::account::{Account, Status},
};

/// Only such an account has all its claims logged again on one event, or it could flood the log as often as it liked.
/// One with more comes back by a read of its repo, which it has to pay for.
pub(super) fn has_few_claims(account: &Account) -> bool {
    account.usage.claims <= 50
}

impl Reducer<'_, '_> {
    pub(super) fn account_event(&mut self, status: &Status, at: Option<Millis>) {
        let account = &mut self.held.account;
        // A time in the future would block every later event.
        let at = at.map_or(account.status_at, |at| at.min(self.now));
        if at < account.status_at {
            // It is probably a replay. But the times are the PDS's own, which could date an event ahead to outlast a
            // takedown, so a disagreement is put to the relay.
            if account.status != *status {
                self.ask_pds_if_active();
            }
            return;
        }
        let was_active = account.status == Status::Active;
        let is_first = was_active && account.status_at == 0;
        account.epoch += 1;
        account.status_at = at;
        let waits_for_read = *status == Status::Active && !was_active && !has_few_claims(account);
        self.set_status(if waits_for_read { &Status::Unserved } else { status });
        match status {
            // The repo may have changed while it was away.
            Status::Active => self.read_now(),
            // This may be a replay, whose sequel was dropped while we held nothing of the account. Its PDS will know.
            Status::Deactivated if is_first => self.ask_pds_if_active(),
            _ => self.doubt_earlier_reads(),
        }
    }

    pub(super) fn identity_event(&mut self) {
        let account = &mut self.held.account;
        account.epoch += 1;
        self.effects.forgets_handle = true;
        // Hosts that are blocked count until others are known.
        if !account.is_blocked {
            account.hosts = None;
        }
        self.want_location();
    }

    /// An inactive account makes no commits, so its return may have fallen in a gap. Its PDS will know.
    pub(super) fn note_commit(&mut self) {
        let status = &self.held.account.status;
        if *status != Status::Active && !status.is_takedown() {
            self.ask_pds_if_active();
        }
    }

    pub(super) fn set_status(&mut self, status: &Status) {
        self.held.account.status = status.clone();
        if *status == Status::Deleted {
            self.erase();
        }
    }

    /// The findings stay, and the revision, so that a replay brings nothing back.
    fn erase(&mut self) {
        let held = &mut self.held;
        let newest = held.claims.values().map(|claim| &claim.rev).chain([&held.account.claims_rev]).max();
        held.account.claims_rev = newest.cloned().unwrap_or_default();
        held.account.usage = Default::default();
        held.account.is_incomplete = false;
        if !held.account.is_blocked {
            held.account.hosts = None;
        }
        held.claims.clear();
        held.opinions.clear();
        held.proofs.retain(|_, proof| proof.mirror.is_some());
        self.effects.forgets_handle = true;
        self.effects.erases_audits = true;
    }

    pub(super) fn locate(&mut self, hosts: &str) {
        self.held.account.hosts = Some(hosts.into());
        self.apply_blocks();
    }

    pub(super) fn apply_blocks(&mut self) {
        let account = &mut self.held.account;
        let was_blocked = account.is_blocked;
        account.is_blocked =
            self.blocks.covers_account(account.did.as_str(), account.hosts.as_deref().unwrap_or_default());
        if was_blocked && !account.is_blocked && account.is_incomplete {
            self.read_now();
        }
    }
}
