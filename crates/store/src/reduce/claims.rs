//! Holding claims: the order of revisions, tombstones, old verdicts, and room.

use selfsame_claims::Verdict;

use super::state::Reducer;
use crate::{
    hash::short_hash,
    model::{
        claim::{Assessment, Claim, JudgedRecord, KeptRecord, Verified, is_worth_keeping},
        head::next,
        quota::MAX_REMOVALS,
        task::{Task, key_list_of},
    },
};

/// How much of a claim there was room for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kept {
    Whole,
    /// Without its record, it cannot be judged again until its repo is read.
    VerdictOnly,
    Nothing,
}

impl<'a> Reducer<'a, '_> {
    /// Applies a write or a delete from the stream, unless something newer is known.
    pub(super) fn claim_event(&mut self, rkey: &'a str, rev: &str, record: Option<&'a JudgedRecord>) {
        let newest = self.held.claims.get(rkey).map_or("", |held| &held.rev).max(&self.held.account.claims_rev);
        if rev <= newest {
            return;
        }
        self.note_commit();
        match record {
            Some(record) => {
                let kept = self.put_record(rkey, rev, record);
                self.follow_up(kept, &record.assessment);
            }
            // It may have made room for something that was left out.
            None if !self.bury(rkey, rev) || self.held.account.is_incomplete => self.read_now(),
            None => {}
        }
    }

    /// Applies a fresh verdict, unless another record has taken the place of the one that was judged.
    pub(super) fn rejudge(&mut self, rkey: &'a str, digest: Option<&str>, assessment: &'a Assessment) {
        let held = self.held.claims.get(rkey).filter(|held| held.verdict.is_some() && held.digest() == digest);
        let Some(Claim { rev, record, .. }) = held.cloned() else { return };
        if record.is_none() {
            return self.read_soon();
        }
        let kept = self.put(rkey, &rev, record, assessment);
        self.follow_up(kept, assessment);
    }

    pub(super) fn put_record(&mut self, rkey: &'a str, rev: &str, record: &'a JudgedRecord) -> Kept {
        let Some(text) = record.text.as_deref() else { return self.put(rkey, rev, None, &record.assessment) };
        let digest = short_hash(&[text]);
        let same = self.held.claims.get(rkey).and_then(|held| held.record.clone()).filter(|held| held.digest == digest);
        let kept = same.unwrap_or_else(|| {
            self.effects.claim_texts.insert(rkey, text);
            KeptRecord { digest, size: text.len(), stored_at: self.now }
        });
        self.put(rkey, rev, Some(kept), &record.assessment)
    }

    pub(super) fn remove_claim(&mut self, rkey: &str) -> Option<Claim> {
        let held = self.held.claims.remove(rkey)?;
        self.free(held.usage());
        Some(held)
    }

    fn follow_up(&mut self, kept: Kept, assessment: &Assessment) {
        match kept {
            Kept::Whole => {}
            // By then its key should be known.
            Kept::VerdictOnly if assessment.verdict == Verdict::Unknown => {
                self.held.account.is_incomplete = true;
                self.read_soon();
            }
            Kept::VerdictOnly => self.held.account.is_incomplete = true,
            Kept::Nothing => self.read_after_overflow(),
        }
    }

    fn put(&mut self, rkey: &'a str, rev: &str, record: Option<KeptRecord>, assessment: &'a Assessment) -> Kept {
        let held = self.held.claims.get(rkey).filter(|held| held.verdict.is_some());
        let is_new = held.is_none();
        let turn = held.map_or(self.held.account.usage.claims, |held| held.turn);
        let is_rewritten = held.and_then(Claim::digest) != record.as_ref().map(|record| record.digest.as_str());
        let bare = Claim { rev: rev.into(), turn, ..self.judged(held, assessment) };
        let is_attested = bare.is_attested();
        self.ask_for_keys(assessment);
        if is_new && self.held.removals >= MAX_REMOVALS {
            return Kept::Nothing;
        }
        self.confirm_retraction(rkey, &bare, is_rewritten);

        let record = record.filter(|record| is_worth_keeping(assessment.verdict, record.size));
        let whole = Claim { record, key_count: assessment.keys.len(), ..bare };
        let refused = if whole.record.is_some() { self.place(rkey, whole) } else { Some(whole) };
        let Some(refused) = refused else {
            self.effects.claim_keys.insert(rkey, &assessment.keys);
            return Kept::Whole;
        };
        self.effects.claim_keys.insert(rkey, &[]);
        // An attested claim is never held without its record, since a revocation could not reach it.
        if !is_attested && self.place(rkey, Claim { record: None, key_count: 0, ..refused }).is_none() {
            return Kept::VerdictOnly;
        }
        if !is_new {
            self.bury(rkey, rev);
        }
        Kept::Nothing
    }

    /// The part of a row that comes from its verdict.
    fn judged(&self, held: Option<&Claim>, assessment: &Assessment) -> Claim {
        let did = self.held.account.did.as_str();
        let proof_id = assessment.assertion.as_ref().map(|said| said.proof_of(did).id()).unwrap_or_default();
        // "Could not tell" drops nobody: a claim stays verified while it says what it said before, and an attestation
        // in it still holds under the keys that we have.
        let stands = assessment.verdict == Verdict::Unknown
            && assessment.vouch.is_some()
            && held.is_some_and(|held| held.is_verified() && held.proof_id == proof_id);
        let verdict = if stands { Verdict::Verified } else { assessment.verdict };
        let vouched = assessment.assertion.as_ref().zip(assessment.vouch.as_ref());
        let verified = match vouched {
            Some((_, vouch)) if stands && vouch.signer.is_empty() => held.and_then(|held| held.verified.clone()),
            Some((assertion, vouch)) if verdict == Verdict::Verified => Verified::new(assertion, vouch),
            _ => None,
        };
        let inconclusive = assessment.inconclusive || stands;
        Claim { verdict: Some(verdict), inconclusive, verified, proof_id, ..Claim::default() }
    }

    /// Leaves a tombstone at this address, or else nothing. Says whether there was room for one.
    fn bury(&mut self, rkey: &'a str, rev: &str) -> bool {
        self.effects.claim_keys.insert(rkey, &[]);
        let has_room = self.place(rkey, Claim { rev: rev.into(), ..Claim::default() }).is_none();
        if !has_room {
            self.remove_claim(rkey);
        }
        has_room
    }

    /// Puts a row at this address, in place of any other. It is given back if there is no room for it.
    fn place(&mut self, rkey: &str, claim: Claim) -> Option<Claim> {
        let held = self.held.claims.get(rkey).map(|held| (held.id, held.usage()));
        if !self.make_room(held.map(|(_, usage)| usage).unwrap_or_default(), claim.usage()) {
            return Some(claim);
        }
        let id = held.map_or_else(|| next(&mut self.head.last_claim), |(id, _)| id);
        self.held.claims.insert(rkey.into(), Claim { id, ..claim });
        None
    }

    /// One job for each signer, however many keys the claim names. It is asked for even if they are known, since
    /// they may have been forgotten since the claim was judged.
    fn ask_for_keys(&mut self, assessment: &Assessment) {
        for key in &assessment.keys {
            let signer = key_list_of(&key.src).into();
            let task = Task::ListKeys { signer, wanted: key.version == 0 && assessment.verdict == Verdict::Unknown };
            if !self.effects.tasks.contains(&task) {
                self.effects.tasks.push(task);
            }
        }
    }

    /// A revoked claim's verdict hides a retraction, so any rewriting of one that could be restored is looked into.
    fn confirm_retraction(&mut self, rkey: &str, claim: &Claim, is_rewritten: bool) {
        let Some(proof) = self.held.proofs.get(&claim.proof_id) else { return };
        let may_be_retracted = match claim.verdict {
            Some(Verdict::Retracted) => proof.is_ours || proof.is_restorable,
            Some(Verdict::Revoked) => is_rewritten && (proof.is_ours || proof.is_restorable),
            _ => false,
        };
        if may_be_retracted {
            self.effects.tasks.push(Task::ConfirmRetraction { did: self.held.account.did.clone(), rkey: rkey.into() });
        }
    }
}
