//! What is listed, and the log of changes to that. Only a batch's net effect is logged.

use std::collections::BTreeSet;

use super::{
    account::has_few_claims,
    state::{Holdings, Reducer},
};
use crate::model::{
    account::{Account, Status},
    block::Blocks,
    claim::Claim,
    head::next,
    proof::Findings,
    standing::{Candidate, Standing},
    task::Task,
};

/// PostgreSQL's limit on an index entry is a little over this.
const MAX_LISTING_BYTES: usize = 2500;

impl Reducer<'_, '_> {
    /// Brings each loaded claim's copy of its last check, its listing and its mirror up to date.
    pub(super) fn relist(&mut self, before: &Holdings) {
        let held = &mut self.held;
        // Copies of what is listed hold the handle too.
        let has_new_handle = self.effects.forgets_handle && has_few_claims(&before.account);
        for (rkey, claim) in &mut held.claims {
            claim.last_check = held.proofs.get(&claim.proof_id).map(|proof| proof.last_check.clone());
            let unchanged = before.claims.get(rkey).filter(|old| old.looks_like(claim) && !has_new_handle);
            let unchanged = unchanged.and_then(|old| old.change);
            let is_listed = is_listed(&held.account, rkey, claim, &held.findings, self.blocks);
            claim.change = is_listed.then(|| unchanged.unwrap_or_else(|| next(&mut self.head.last_change)));
        }
        for (rkey, old) in &before.claims {
            if old.change.is_some() && held.claims.get(rkey).is_none_or(|claim| claim.change.is_none()) {
                self.effects.removals.insert(rkey.clone(), next(&mut self.head.last_change));
            }
        }
        self.refresh_mirrors(before);
    }

    /// A mirror is made from its claim's record and verdict.
    fn refresh_mirrors(&mut self, before: &Holdings) {
        let mut mirrors = BTreeSet::new();
        for (these, those) in [(&before.claims, &self.held.claims), (&self.held.claims, &before.claims)] {
            for (rkey, claim) in these {
                let is_same = |other: &Claim| other.verdict == claim.verdict && other.digest() == claim.digest();
                if !those.get(rkey).is_some_and(is_same) {
                    mirrors.extend(before.proofs.get(&claim.proof_id).and_then(|proof| proof.mirror.clone()));
                }
            }
        }
        let did = &self.held.account.did;
        self.effects.tasks.extend(mirrors.into_iter().map(|mirror| Task::Mirror { did: did.clone(), mirror }));
    }
}

fn is_listed(account: &Account, rkey: &str, claim: &Claim, findings: &Findings, blocks: &Blocks) -> bool {
    let Some(verified) = &claim.verified else { return false };
    let candidate = Candidate {
        proof: verified.assertion.proof_of(account.did.as_str()),
        uri_signed: verified.vouch.uri_signed,
        needs_check: verified.vouch.needs_check,
        last_check: claim.last_check.as_ref(),
    };
    let indexed = [account.did.as_str(), rkey, &verified.name, &verified.assertion.kind, &verified.vouch.signer];
    account.status == Status::Active
        && !account.is_blocked
        && candidate.standing(findings, blocks) == Standing::Listed
        && indexed.iter().map(|text| text.len()).sum::<usize>() <= MAX_LISTING_BYTES
}
