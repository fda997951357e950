//! A batch of events, of which most have only been skimmed.

use std::ops::Range;

use crate::frame::{self, Event};

/// Room for a full batch of skimmed messages.
const CAPACITY: usize = 1200 << 10;

/// Events in the order of the stream. Skimmed messages are copied end to end, because holding on to them would
/// cost the socket its buffer.
#[derive(Default)]
pub(crate) struct Events {
    read: Vec<Event>,
    skimmed: Vec<Skimmed>,
    text: Vec<u8>,
}

struct Skimmed {
    /// How many of the events that were read came before it.
    after: usize,
    message: Range<usize>,
    did: Range<usize>,
}

impl Events {
    pub(crate) fn push(&mut self, event: Event) {
        self.read.push(event);
    }

    /// Adds a version 1 message about the account whose DID is at `did` in it.
    pub(crate) fn push_skimmed(&mut self, message: &[u8], did: Range<usize>) {
        let at = self.text.len();
        self.text.reserve(CAPACITY.saturating_sub(at));
        self.text.extend_from_slice(message);
        self.skimmed.push(Skimmed {
            after: self.read.len(),
            message: at..self.text.len(),
            did: at + did.start..at + did.end,
        });
    }

    /// How many have only been skimmed.
    pub(crate) fn skimmed(&self) -> usize {
        self.skimmed.len()
    }

    /// Those that have been read in full.
    pub(crate) fn read(&self) -> &[Event] {
        &self.read
    }

    pub(crate) fn read_mut(&mut self) -> &mut [Event] {
        &mut self.read
    }

    /// Whether any matters only if we hold something of its account.
    pub(crate) fn has_conditional(&self) -> bool {
        !self.skimmed.is_empty() || self.read.iter().any(|event| event.conditional().is_some())
    }

    /// All of them, read in full, less those that matter only for an account which is not `held`.
    pub(crate) fn sift(self, held: impl Fn(&[u8]) -> bool) -> Vec<Event> {
        let mut skimmed = self.skimmed.iter().filter(|skimmed| held(&self.text[skimmed.did.clone()])).peekable();
        let mut kept = Vec::with_capacity(self.read.len());
        for (place, event) in self.read.into_iter().map(Some).chain([None]).enumerate() {
            while let Some(earlier) = skimmed.next_if(|skimmed| skimmed.after == place) {
                kept.extend(frame::read_v1(&self.text[earlier.message.clone()]).and_then(|frame| frame.event));
            }
            kept.extend(event.filter(|event| event.conditional().is_none_or(&held)));
        }
        kept
    }
}

#[test]
fn sifting_keeps_the_order_and_drops_only_strangers() {
    let mut events = Events::default();
    for (n, name) in "abcxxdefx".chars().enumerate() {
        let text = format!(r#"{{"did":"did:plc:{name}","time_us":1,"kind":"identity"}}"#).into_bytes();
        match n % 3 {
            1 => events.push(frame::read_v1(&text).unwrap().event.unwrap()),
            _ => events.push_skimmed(&text, frame::skim_v1(&text).unwrap().did.unwrap()),
        }
    }
    let kept = events.sift(|did| did != b"did:plc:x");
    let names: Vec<_> = kept.iter().filter_map(|event| event.conditional()?.last().copied()).collect();
    assert_eq!(names, b"abcdef");
}
