//! Picking a stream up where it was left, and noticing when that has not worked.

use selfsame_store::{Bookmark, HostLag, Millis, Position};
use url::Url;

use crate::{
    Source,
    events::Events,
    frame::{self, Event, Frame, Skim},
    lag::LagMeter,
    source::Protocol,
};

/// Each host dates events by its own clock.
const REWIND_US: i64 = 10_000_000;
/// Every host is about this far behind the network, the next one too.
const NORMAL_LAG: Millis = 1000;
/// A time further ahead than this would skip real events if it were used as a cursor.
const MAX_LEAD: Millis = 600_000;
/// A firehose numbers every event, and skips only the few that have been taken down or deleted.
const MAX_FIREHOSE_STEP: u64 = 1000;
/// Jetstream's numbers also count what our filter leaves out. This is many minutes of the whole network's events.
const MAX_JETSTREAM_STEP: u64 = 1_000_000;
/// How many skimmed messages of a batch are read in full, for the lag that they show.
const SAMPLES_A_BATCH: usize = 8;

/// The reading of one connection.
pub(crate) struct Cursor {
    source: Source,
    asked: Option<i64>,
    /// Where the first event must come. No host can be relied on to say that it has started elsewhere.
    first_by: Option<Mark>,
    seq: Option<i64>,
    time_us: Option<i64>,
    gap: bool,
    meter: LagMeter,
    /// The lag to go by until the meter has a sample.
    earlier_lag: HostLag,
    /// The host has refused what was asked, so there is no use in asking again.
    pub refused: bool,
}

#[derive(Clone, Copy)]
enum Mark {
    /// This very event.
    Seq(i64),
    /// One of the next few after this.
    Near(i64),
    Time(i64),
}

impl Cursor {
    pub(crate) fn new(source: &Source, left_at: Option<&Bookmark>) -> Self {
        let same_host = left_at.is_some_and(|at| at.position.source == source.url.as_str());
        let seq = left_at.and_then(|at| at.position.seq).filter(|_| same_host);
        let time = left_at.and_then(|at| at.position.time_us);
        let lag = left_at.map(|at| at.lag).unwrap_or_default();
        let (asked, first_by) = match (source.protocol, seq, time) {
            (Protocol::Firehose, ..) => (seq, seq.map(Mark::Near)),
            (Protocol::JetstreamV2, Some(seq), _) => (Some(seq), Some(Mark::Seq(seq))),
            (_, _, Some(time)) if same_host => (Some(time), Some(Mark::Time(time))),
            (_, _, Some(time)) => {
                let reached = time - (lag.usual - NORMAL_LAG).max(0) * 1000;
                (Some((time - lag.rewind * 1000 - REWIND_US).max(0)), Some(Mark::Time(reached)))
            }
            _ => (None, None),
        };
        Self {
            source: source.clone(),
            asked,
            first_by,
            seq: None,
            time_us: None,
            gap: asked.is_none(),
            meter: LagMeter::default(),
            earlier_lag: if same_host { lag } else { HostLag::default() },
            refused: false,
        }
    }

    pub(crate) fn url(&self) -> Url {
        self.source.subscription(self.asked)
    }

    /// Reads a message, moves past it and adds its event to `events`. Says whether it is about our collections.
    #[inline]
    pub(crate) fn read(&mut self, bytes: &[u8], now: Millis, events: &mut Events) -> bool {
        if matches!(self.source.protocol, Protocol::JetstreamV1)
            && let Some(Skim { time_us, did }) = frame::skim_v1(bytes)
        {
            self.pass(None, Some(time_us), now);
            if let Some(did) = did {
                events.push_skimmed(bytes, did);
                if events.skimmed() <= SAMPLES_A_BATCH {
                    self.sample(Some(time_us), frame::read_v1(bytes).and_then(|frame| frame.origin_us));
                }
            }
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
        let Some(Frame { seq, time_us, origin_us, event }) = frame else {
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
        self.sample(time_us, origin_us);
        event
    }

    fn sample(&mut self, time_us: Option<i64>, origin_us: Option<i64>) {
        if let Some((time_us, origin_us)) = time_us.zip(origin_us) {
            self.meter.note(time_us / 1000, origin_us / 1000);
        }
    }

    fn pass(&mut self, seq: Option<i64>, time_us: Option<i64>, now: Millis) {
        let most = if self.source.protocol == Protocol::Firehose { MAX_FIREHOSE_STEP } else { MAX_JETSTREAM_STEP };
        let jumps = |from: i64| seq.is_some_and(|seq| seq.abs_diff(from) > most);
        self.gap |= match self.first_by.take() {
            Some(Mark::Seq(by)) => seq != Some(by),
            Some(Mark::Near(by)) => jumps(by) || seq.is_some_and(|seq| seq < by),
            Some(Mark::Time(by)) => time_us.is_none_or(|time| time > by),
            None => self.seq.is_some_and(jumps),
        };
        self.seq = seq.or(self.seq);
        self.time_us = self.time_us.max(time_us.filter(|time| (0..now + MAX_LEAD).contains(&(time / 1000))));
    }

    /// Nothing has come for a while. If a replay was due, the host no longer has it.
    pub(crate) fn quiet(&mut self) {
        // A firehose does not repeat the event at its cursor.
        self.gap |= self.first_by.take_if(|mark| !matches!(mark, Mark::Near(_))).is_some();
    }

    /// Whether events may have been missed since this was last asked.
    pub(crate) fn take_gap(&mut self) -> bool {
        std::mem::take(&mut self.gap)
    }

    /// The place of the last event read.
    pub(crate) fn bookmark(&self) -> Option<Bookmark> {
        self.seq.or(self.time_us)?;
        let position = Position { source: self.source.url.to_string(), seq: self.seq, time_us: self.time_us };
        Some(Bookmark { position, lag: self.meter.read().unwrap_or(self.earlier_lag) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether a gap is noticed in events with these numbers, after the one numbered 5,000,000.
    fn has_gap(source: &Source, offsets: &[i64]) -> bool {
        let position = Position { source: source.url.to_string(), seq: Some(5_000_000), time_us: None };
        let mut cursor = Cursor::new(source, Some(&Bookmark { position, lag: HostLag::default() }));
        for offset in offsets {
            cursor.pass(Some(5_000_000 + offset), None, 0);
        }
        cursor.quiet();
        cursor.take_gap()
    }

    #[test]
    fn a_jump_in_the_numbers_is_a_gap_at_the_start_or_later() {
        let firehose = Source::firehose("relay.example").unwrap();
        let v2 = Source::jetstream("host.example/xrpc/events").unwrap();
        for (source, offsets, expected) in [
            (&firehose, &[][..], false),
            (&firehose, &[0, 1], false),
            (&firehose, &[1, 2, 40], false),
            (&firehose, &[200_000_000], true),
            (&firehose, &[-5], true),
            (&firehose, &[1, 5000], true),
            (&firehose, &[1, -5000], true),
            (&v2, &[0, 5000], false),
            (&v2, &[-5], true),
            (&v2, &[0, 200_000_000], true),
        ] {
            assert_eq!(has_gap(source, offsets), expected, "{:?} {offsets:?}", source.protocol);
        }
    }
}
