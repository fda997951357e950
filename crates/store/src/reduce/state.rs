//! What the reducer is given, what it gives back, and how an account pays for the jobs that it causes.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::{
    clock::Millis,
    model::{
        account::Account,
        block::Blocks,
        claim::{Claim, KeyUse},
        head::Head,
        opinion::{HeldOpinion, Opinion},
        proof::{Findings, Tracked},
        quota::Usage,
        task::{Cause, Task},
    },
};

/// What a job costs its account, and how much more for each row that a read goes through.
const JOB_COST: Millis = 30_000;
const ROW_COST: Millis = 60;
/// How far ahead an account may spend before its jobs are put off.
const CREDIT: Millis = 150_000;
/// A read that follows a burst of events waits for the rest of it.
const AFTER_BURST: Millis = 10_000;
const AFTER_OVERFLOW: Millis = 60_000;

/// What the index holds of one account, as far as a batch needs it.
#[derive(Debug, Clone)]
pub(crate) struct Holdings {
    /// Whether the account has no row yet.
    pub is_new: bool,
    pub account: Account,
    /// By record key.
    pub claims: BTreeMap<String, Claim>,
    pub opinions: BTreeMap<String, HeldOpinion>,
    pub findings: Findings,
    /// Its proofs that are on the schedule, by id.
    pub proofs: HashMap<String, Tracked>,
    /// How many of the log's removals are of its claims.
    pub removals: usize,
}

pub(crate) struct Context<'a> {
    pub now: Millis,
    pub blocks: &'a Blocks,
}

/// What is to be held, and what goes with that.
pub(crate) struct Reduction<'a> {
    pub held: Holdings,
    pub effects: Effects<'a>,
}

/// The writes that a comparison of the holdings before and after does not show. Maps are by record key.
#[derive(Default)]
pub(crate) struct Effects<'a> {
    pub claim_texts: BTreeMap<&'a str, &'a str>,
    pub claim_keys: BTreeMap<&'a str, &'a [KeyUse]>,
    pub opinions: BTreeMap<&'a str, &'a Opinion>,
    /// The log's new entries for claims that are no longer listed.
    pub removals: BTreeMap<String, i64>,
    pub tasks: Vec<Task>,
    pub forgets_handle: bool,
    /// Whether a read that is queued already no longer shows that the account is active.
    pub doubts_queued_read: bool,
    /// Whether the proofs that we only audit, and the history of all, are to be erased.
    pub erases_audits: bool,
    pub read_is_void: bool,
}

pub(super) struct Reducer<'a, 'b> {
    pub held: Holdings,
    pub effects: Effects<'a>,
    pub head: &'b mut Head,
    pub now: Millis,
    pub blocks: &'b Blocks,
    /// The subjects, as hashes, on which the account's records have changed.
    pub changed_subjects: BTreeSet<String>,
    wanted_read: Option<WantedRead>,
    wants_location: bool,
}

struct WantedRead {
    cause: Cause,
    wait: Millis,
}

impl Holdings {
    pub(crate) fn new(account: Account, is_new: bool) -> Self {
        Self {
            is_new,
            account,
            claims: BTreeMap::new(),
            opinions: BTreeMap::new(),
            findings: Findings::default(),
            proofs: HashMap::new(),
            removals: 0,
        }
    }

    /// How many of the loaded claims are listed.
    pub(crate) fn listed(&self) -> usize {
        self.claims.values().filter(|claim| claim.change.is_some()).count()
    }
}

impl<'a, 'b> Reducer<'a, 'b> {
    pub(super) fn new(before: &Holdings, context: &Context<'b>, head: &'b mut Head) -> Self {
        Self {
            held: before.clone(),
            effects: Effects::default(),
            head,
            now: context.now,
            blocks: context.blocks,
            changed_subjects: BTreeSet::new(),
            wanted_read: None,
            wants_location: false,
        }
    }

    /// Counts one row in place of another, if there is room. Says whether there was.
    pub(super) fn make_room(&mut self, out: Usage, into: Usage) -> bool {
        let account = &mut self.held.account;
        let after = account.usage.exchange(out, into);
        let has_room = account.usage.may_become(&after, account.tier(), self.head.shared_bytes);
        if has_room {
            account.usage = after;
        }
        has_room
    }

    pub(super) fn free(&mut self, usage: Usage) {
        self.held.account.usage = self.held.account.usage.exchange(usage, Usage::default());
    }

    pub(super) fn read_now(&mut self) {
        self.want_read(Cause::Changed, 0);
    }

    pub(super) fn read_soon(&mut self) {
        self.want_read(Cause::Changed, AFTER_BURST);
    }

    /// A full read decides which records to keep.
    pub(super) fn read_after_overflow(&mut self) {
        self.held.account.is_incomplete = true;
        self.want_read(Cause::Changed, AFTER_OVERFLOW);
    }

    pub(super) fn ask_pds_if_active(&mut self) {
        self.want_read(Cause::MayBeActive, 0);
    }

    /// A read that was asked for earlier no longer shows that the account is active.
    pub(super) fn doubt_earlier_reads(&mut self) {
        self.effects.doubts_queued_read = true;
        if let Some(read) = &mut self.wanted_read {
            read.cause = Cause::Changed;
        }
    }

    /// An account's hosts matter only while some domain is blocked.
    pub(super) fn want_location(&mut self) {
        self.wants_location = self.blocks.has_domains();
    }

    pub(super) fn want_read(&mut self, cause: Cause, wait: Millis) {
        let read = self.wanted_read.get_or_insert(WantedRead { cause, wait });
        read.wait = read.wait.min(wait);
        if cause == Cause::MayBeActive {
            read.cause = cause;
        }
    }

    pub(super) fn finish(mut self, before: &Holdings) -> Reduction<'a> {
        if let Some(WantedRead { cause, wait }) = self.wanted_read.take() {
            let due_at = self.pay(JOB_COST + ROW_COST * self.held.account.rows().min(2000) as Millis);
            let did = self.held.account.did.clone();
            self.effects.tasks.push(Task::ReadRepo { did, cause, due_at: due_at.max(self.now + wait) });
        }
        if self.wants_location {
            let due_at = self.pay(JOB_COST);
            self.effects.tasks.push(Task::Locate { did: self.held.account.did.clone(), due_at });
        }
        let verified = |held: &Holdings| held.claims.values().filter(|claim| claim.is_verified()).count();
        self.head.verified = self.head.verified.saturating_sub(verified(before)) + verified(&self.held);
        self.head.shared_bytes =
            self.head.shared_bytes.saturating_sub(before.account.shared_bytes()) + self.held.account.shared_bytes();
        Reduction { held: self.held, effects: self.effects }
    }

    /// Charges the account for a job, and says when that may run. Asking again meanwhile puts nothing further off.
    fn pay(&mut self, cost: Millis) -> Millis {
        let paid_until = &mut self.held.account.paid_until;
        let spent = (*paid_until).max(self.now);
        *paid_until = spent.min(self.now + CREDIT) + cost;
        (spent - CREDIT).max(self.now)
    }
}
