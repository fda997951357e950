//! Full reads of a repo. One outranks anything up to its own revision.

use std::collections::HashSet;

use selfsame_net::syntax::{is_tid, tid};

use super::{claims::Kept, state::Reducer};
use crate::{
    clock::Millis,
    model::{
        account::Status,
        event::{ReadOutcome, RepoRead, RepoRecords},
        quota::MAX_CLAIMS,
        task::{Cause, Task},
    },
};

const MAX_CLOCK_LEAD: Millis = 600_000;
/// How long after a read that removed records it is repeated.
const SECOND_READ_AFTER: Millis = 600_000;

impl<'a> Reducer<'a, '_> {
    /// With `only_new`, a repo that has been read is left alone, unless it is hidden on one party's word.
    pub(super) fn relay_listed(&mut self, only_new: bool) {
        let account = &self.held.account;
        let is_confirmed = account.read_at > account.status_at && !account.status.is_provisional();
        let is_settled = account.read_at > 0 && (account.status == Status::Active || is_confirmed);
        if !(only_new && is_settled) {
            let did = account.did.clone();
            self.effects.tasks.push(Task::Backfill { did, cause: Cause::MayBeActive, afresh: !only_new });
        }
    }

    pub(super) fn finish_read(&mut self, read: &RepoRead, outcome: &'a ReadOutcome) {
        if read.epoch != self.held.account.epoch {
            self.effects.read_is_void = true;
            return;
        }
        self.held.account.read_at = self.now;
        match outcome {
            ReadOutcome::Served(records) => self.served(read, records),
            ReadOutcome::NotServed(status) => self.not_served(read, status),
        }
    }

    fn not_served(&mut self, read: &RepoRead, status: &Status) {
        let held = &self.held.account.status;
        let held_stands = match status {
            Status::Deleted => false,
            // A relay's takedown stands until the relay says otherwise.
            _ if held.is_takedown() => !read.ends_takedown,
            _ => *held == Status::Deleted && !status.is_takedown(),
        };
        if !held_stands {
            self.set_status(status);
        }
    }

    fn served(&mut self, read: &RepoRead, records: &'a RepoRecords) {
        self.forget_future_revisions(&records.rev);
        let account = &mut self.held.account;
        let may_end = if account.status.is_takedown() { read.ends_takedown } else { read.ends_deactivation };
        if may_end || account.status.is_provisional() {
            account.status = Status::Active;
        }
        if records.rev < account.claims_rev || account.status == Status::Deleted {
            return;
        }
        account.is_signer = records.is_signer.unwrap_or(account.is_signer);
        let has_all_claims = self.replace_claims(records);
        let has_all_opinions = records.opinions.as_ref().is_none_or(|read| self.replace_opinions(&records.rev, read));
        self.held.account.is_incomplete = !(has_all_claims && has_all_opinions);
        self.keep_second_read();
    }

    /// A PDS that is starting up or importing a repo can list too little, at the right revision. Nothing else would
    /// show that until the account's next commit, so a read that removes a record is repeated.
    pub(super) fn plan_second_read(&mut self) {
        self.held.account.reread_at = self.now + SECOND_READ_AFTER;
    }

    /// An account has one job for reads. So any read that comes before the second is due has to ask for it again.
    fn keep_second_read(&mut self) {
        let account = &mut self.held.account;
        match account.reread_at - self.now {
            wait @ 1.. => self.want_read(Cause::Changed, wait),
            _ => account.reread_at = 0,
        }
    }

    /// Says whether there was room for them all.
    fn replace_claims(&mut self, records: &'a RepoRecords) -> bool {
        let present: HashSet<_> = records.claims.iter().map(|(rkey, _)| rkey).collect();
        let gone = self.held.claims.iter().filter(|(rkey, held)| held.rev <= records.rev && !present.contains(rkey));
        for rkey in gone.map(|(rkey, _)| rkey.clone()).collect::<Vec<_>>() {
            if self.remove_claim(&rkey).is_some_and(|claim| claim.verdict.is_some()) {
                self.plan_second_read();
            }
        }
        self.held.account.claims_rev.clone_from(&records.rev);

        let mut has_room = records.claims.len() < MAX_CLAIMS;
        for (rkey, record) in &records.claims {
            // The account's revision speaks for the row from now on, so one that has not changed is not written.
            let rev = self.held.claims.get(rkey).map_or(&records.rev, |held| &held.rev).clone();
            if rev <= records.rev {
                has_room &= self.put_record(rkey, &rev, record) == Kept::Whole;
            }
        }
        has_room
    }

    /// A revision is a time, and one from a wrong clock would outrank every later event and read. A read at a
    /// revision that is not in the future puts that right.
    fn forget_future_revisions(&mut self, read_rev: &str) {
        let horizon = tid(((self.now + MAX_CLOCK_LEAD) * 1000).unsigned_abs() << 10);
        if read_rev > horizon.as_str() {
            return;
        }
        let held = &mut self.held;
        let of_claims = held.claims.values_mut().map(|claim| &mut claim.rev);
        let of_opinions = held.opinions.values_mut().map(|opinion| &mut opinion.rev);
        for rev in of_claims.chain(of_opinions).chain([&mut held.account.claims_rev, &mut held.account.opinions_rev]) {
            if *rev > horizon && is_tid(rev) {
                rev.clear();
            }
        }
    }
}
