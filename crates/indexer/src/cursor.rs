//! Picking a stream up where it was left, and noticing when that has not worked.

use selfsame_store::{Millis, Position};
use url::Url;

use crate::{
    Source,
    events::Events,
    frame::{self, Event, Frame, Glance},
    source::Protocol,
};

/// Each host dates events by its own clock.
const REWIND_US: i64 = 10_000_000;
/// A time further ahead than this would skip real events if it were used as a cursor.
const MAX_LEAD: Millis = 600_000;

/// The reading of one connection.
pub(crate) struct Cursor {
    source: Source,
    asked: Option<i64>,
    /// Cursors are inclusive, so the first event must come no later than this. If it does, some were dropped.
    first_by: Option<Mark>,
    seq: Option<i64>,
    time_us: Option<i64>,
    gap: bool,
    /// The host has refused what was asked, so there is no use in asking again.
    pub refused: bool,
}

#[derive(Clone, Copy)]
enum Mark {
    Seq(i64),
    Time(i64),
}

impl Cursor {
    pub fn new(source: &Source, left_at: Option<&Position>) -> Self {
        let same_host = left_at.is_some_and(|position| position.source == source.url.as_str());
        let (seq, time) =
            left_at.map_or((None, None), |position| (position.seq.filter(|_| same_host), position.time_us));
        let (asked, first_by) = match (source.protocol, seq, time) {
            // A firehose says so when it cannot go back far enough.
            (Protocol::Firehose, ..) => (seq, None),
            (Protocol::JetstreamV2, Some(seq), _) => (Some(seq), Some(Mark::Seq(seq))),
            (_, _, Some(time)) if same_host => (Some(time), Some(Mark::Time(time))),
            (_, _, Some(time)) => (Some((time - REWIND_US).max(0)), Some(Mark::Time(time))),
            _ => (None, None),
        };
        Self { source: source.clone(), asked, first_by, seq: None, time_us: None, gap: asked.is_none(), refused: false }
    }

    pub fn url(&self) -> Url {
        self.source.subscription(self.asked)
    }

    /// Reads a message, moves past it and adds its event to `events`. Says whether it is about our collections.
    #[inline]
    pub fn read(&mut self, bytes: &[u8], now: Millis, events: &mut Events) -> bool {
        if matches!(self.source.protocol, Protocol::JetstreamV1)
            && let Some(Glance { time_us, did }) = frame::skim_v1(bytes)
        {
            self.pass(None, Some(time_us), now);
            did.into_iter().for_each(|did| events.push_skimmed(bytes, did));
            return false;
        }
        let Some(event) = self.read_in_full(bytes, now) else { return false };
        let ours = matches!(event, Event::Record { .. } | Event::Commit { .. });
        events.push(event);
        ours
    }

    fn read_in_full(&mut self, bytes: &[u8], now: Millis) -> Option<Event> {
        let frame = match self.source.protocol {
            Protocol::JetstreamV1 => frame::read_v1(bytes),
            Protocol::JetstreamV2 => frame::read_v2(bytes),
            Protocol::Firehose => frame::read_firehose(bytes),
        };
        let Some(Frame { seq, time_us, event }) = frame else {
            metrics::counter!("selfsame_malformed_frames_total").increment(1);
            return None;
        };
        if let Some(Event::Notice(name)) = &event {
            tracing::warn!(source = %self.source.url, "the stream says {name}");
            self.gap |= name == "OutdatedCursor";
            self.refused |= name == "FutureCursor";
            return None;
        }
        self.pass(seq, time_us, now);
        event
    }

    fn pass(&mut self, seq: Option<i64>, time_us: Option<i64>, now: Millis) {
        self.gap |= match self.first_by.take() {
            Some(Mark::Seq(by)) => seq.is_none_or(|seq| seq > by),
            Some(Mark::Time(by)) => time_us.is_none_or(|time| time > by),
            None => false,
        };
        self.seq = seq.or(self.seq);
        self.time_us = self.time_us.max(time_us.filter(|time| (0..now + MAX_LEAD).contains(&(time / 1000))));
    }

    /// Nothing has come for a while. If a replay was due, the host no longer has it.
    pub fn quiet(&mut self) {
        self.gap |= self.first_by.take().is_some();
    }

    /// Whether events may have been missed since this was last asked.
    pub fn take_gap(&mut self) -> bool {
        std::mem::take(&mut self.gap)
    }

    /// The place of the last event read.
    pub fn position(&self) -> Option<Position> {
        self.seq.or(self.time_us).map(|_| Position {
            source: self.source.url.to_string(),
            seq: self.seq,
            time_us: self.time_us,
        })
    }
}
