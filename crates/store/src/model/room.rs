//! Keeping a read of a repo to what the index could hold of it.

use super::{
    claim::JudgedRecord,
    quota::{KEY_BYTES, MAX_ATTESTED_BYTES, MAX_OPINION_BYTES, MAX_UNATTESTED_BYTES, ROW_BYTES},
};

/// What one read has taken in so far.
#[doc(hidden)]
#[derive(Default)]
pub struct Room {
    attested: usize,
    unattested: usize,
    opinions: usize,
}

impl Room {
    /// Lets go of the record's text if it does not fit. Says about how much memory the record then takes.
    pub fn fit_claim(&mut self, record: &mut JudgedRecord) -> usize {
        let (taken, most) = match record.may_be_attested() {
            true => (&mut self.attested, MAX_ATTESTED_BYTES),
            false => (&mut self.unattested, MAX_UNATTESTED_BYTES),
        };
        let size = record.text.as_ref().map_or(0, String::len) + KEY_BYTES * record.assessment.keys.len();
        if *taken + size > most {
            record.drop_text();
            return ROW_BYTES;
        }
        *taken += size;
        ROW_BYTES + size
    }

    /// Says whether a LinkedClaims record of this length fits.
    pub fn fit_opinion(&mut self, size: usize) -> bool {
        self.opinions += ROW_BYTES + size;
        self.opinions <= MAX_OPINION_BYTES
    }
}
