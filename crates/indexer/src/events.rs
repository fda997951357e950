//! A batch of events, of which most have only been skimmed.

use std::{
    ops::Range,
    sync::{Mutex, PoisonError},
};

use crate::frame::{self, Event};

/// Room for a full batch of skimmed messages.
const CAPACITY: usize = 1200 << 10;
const MAX_SPARE: usize = 8;

/// Buffers for the next batches. A freed one goes back to the system, and faulting it in again slows the stream.
static SPARE: Mutex<Vec<Buffer>> = Mutex::new(Vec::new());

/// Events in the order of the stream. Skimmed messages are copied end to end, because holding on to them would
/// cost the socket its buffer.
#[derive(Default)]
pub(crate) struct Events {
    read: Vec<Event>,
    buffer: Buffer,
}

#[derive(Default)]
struct Buffer {
    skimmed: Vec<Skimmed>,
    text: Vec<u8>,
}

struct Skimmed {
    /// How many of the events that were read came before it.
    after: usize,
    message: Range<usize>,
    did: Range<usize>,
}

impl Buffer {
    fn take_spare() -> Self {
        let spare = SPARE.lock().unwrap_or_else(PoisonError::into_inner).pop();
        spare.unwrap_or_else(|| Self { skimmed: Vec::new(), text: Vec::with_capacity(CAPACITY) })
    }

    fn give_back(mut self) {
        let mut spare = SPARE.lock().unwrap_or_else(PoisonError::into_inner);
        if self.text.capacity() == CAPACITY && spare.len() < MAX_SPARE {
            self.skimmed.clear();
            self.text.clear();
            spare.push(self);
        }
    }
}

impl Events {
    pub(crate) fn push(&mut self, event: Event) {
        self.read.push(event);
    }

    /// Adds a version 1 message about the account whose DID is at `did` in it.
    pub(crate) fn push_skimmed(&mut self, message: &[u8], did: Range<usize>) {
        if self.buffer.skimmed.is_empty() {
            self.buffer = Buffer::take_spare();
        }
        let Buffer { skimmed, text } = &mut self.buffer;
        let at = text.len();
        text.extend_from_slice(message);
        skimmed.push(Skimmed { after: self.read.len(), message: at..text.len(), did: at + did.start..at + did.end });
    }

    /// How many have only been skimmed.
    pub(crate) fn skimmed(&self) -> usize {
        self.buffer.skimmed.len()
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
        self.skimmed() > 0 || self.read.iter().any(|event| event.conditional().is_some())
    }

    /// All of them, read in full, less those that matter only for an account which is not `held`.
    pub(crate) fn sift(self, held: impl Fn(&[u8]) -> bool) -> Vec<Event> {
        let Buffer { skimmed, text } = &self.buffer;
        let mut skimmed = skimmed.iter().filter(|skimmed| held(&text[skimmed.did.clone()])).peekable();
        let mut kept = Vec::with_capacity(self.read.len());
        for (place, event) in self.read.into_iter().map(Some).chain([None]).enumerate() {
            while let Some(earlier) = skimmed.next_if(|skimmed| skimmed.after == place) {
                kept.extend(frame::read_v1(&text[earlier.message.clone()]).and_then(|frame| frame.event));
            }
            kept.extend(event.filter(|event| event.conditional().is_none_or(&held)));
        }
        self.buffer.give_back();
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

    let next = Buffer::take_spare();
    assert_eq!((next.skimmed.len(), next.text.len(), next.text.capacity()), (0, 0, CAPACITY));
}
