//! Holding LinkedClaims records, and choosing which of an author's are shown.

use std::collections::HashSet;

use super::state::Reducer;
use crate::{
    hash::short_hash,
    model::{
        head::next,
        opinion::{HeldOpinion, Opinion, Opinions, SHOWN_EACH},
    },
};

impl<'a> Reducer<'a, '_> {
    /// Applies a write or, with no `opinion`, a delete, unless something newer is known.
    pub(super) fn opinion_event(&mut self, rkey: &'a str, rev: &str, opinion: Option<&'a Opinion>) {
        let newest = self.held.opinions.get(rkey).map_or("", |held| &held.rev).max(&self.held.account.opinions_rev);
        if rev > newest && !self.put_opinion(rkey, rev, opinion) {
            self.read_after_overflow();
        }
    }

    /// Applies a full read of the repo. Says whether there was room for all of it.
    pub(super) fn replace_opinions(&mut self, rev: &str, read: &'a Opinions) -> bool {
        if rev < self.held.account.opinions_rev.as_str() {
            return true;
        }
        self.held.account.opinions_rev = rev.into();
        let well_formed = || read.records.iter().filter_map(|(rkey, opinion)| Some((rkey.as_str(), opinion.as_ref()?)));
        let present: HashSet<_> = well_formed().map(|(rkey, _)| rkey).collect();
        let covered = self.held.opinions.range(read.oldest_covered().to_owned()..);
        let gone = covered.filter(|(rkey, held)| held.rev.as_str() <= rev && !present.contains(rkey.as_str()));
        for rkey in gone.map(|(rkey, _)| rkey.clone()).collect::<Vec<_>>() {
            if !self.held.opinions[&rkey].about.is_empty() {
                self.plan_second_read();
            }
            self.remove_opinion(&rkey);
        }

        let mut has_room = true;
        // Oldest first, so that ids rise with age as they do from the stream.
        for (rkey, opinion) in well_formed().rev() {
            let is_current = |held: &HeldOpinion| held.rev.as_str() > rev || held.digest == digest_of(opinion);
            if !self.held.opinions.get(rkey).is_some_and(is_current) {
                has_room &= self.put_opinion(rkey, rev, Some(opinion));
            }
        }
        has_room
    }

    /// So that no author can crowd the others out. A trusted signer's mirrors are all shown.
    pub(super) fn show_newest_opinions(&mut self) {
        let is_signer = self.held.account.is_signer;
        let is_affected = |held: &&mut HeldOpinion| held.size > 0 && self.changed_subjects.contains(&held.about);
        let mut affected: Vec<_> = self.held.opinions.values_mut().filter(is_affected).collect();
        affected.sort_by(|a, b| (&b.about, &b.rev, b.id).cmp(&(&a.about, &a.rev, a.id)));
        for on_subject in affected.chunk_by_mut(|a, b| a.about == b.about) {
            for (place, held) in on_subject.iter_mut().enumerate() {
                held.is_shown = is_signer || place < SHOWN_EACH;
            }
        }
    }

    /// Says whether there was room. If not, what the record said before is gone too.
    fn put_opinion(&mut self, rkey: &'a str, rev: &str, opinion: Option<&'a Opinion>) -> bool {
        let mut row = HeldOpinion { rev: rev.into(), ..HeldOpinion::default() };
        if let Some(opinion) = opinion {
            row.about = short_hash(&[&opinion.subject]);
            row.digest = digest_of(opinion);
            row.size = opinion.record.len();
        }
        let held = self.held.opinions.get(rkey).cloned();
        if !self.make_room(held.as_ref().map(HeldOpinion::usage).unwrap_or_default(), row.usage()) {
            self.remove_opinion(rkey);
            return false;
        }
        row.id = held.as_ref().map_or_else(|| next(&mut self.head.last_opinion), |held| held.id);
        self.changed_subjects.extend(held.map(|held| held.about));
        self.changed_subjects.insert(row.about.clone());
        self.effects.opinions.extend(opinion.map(|opinion| (rkey, opinion)));
        self.held.opinions.insert(rkey.into(), row);
        true
    }

    fn remove_opinion(&mut self, rkey: &str) {
        if let Some(held) = self.held.opinions.remove(rkey) {
            self.free(held.usage());
            self.changed_subjects.insert(held.about);
        }
    }
}

fn digest_of(opinion: &Opinion) -> String {
    short_hash(&[&opinion.subject, &opinion.kind, &opinion.record])
}
