//! Jetstream hosts of both versions over one log of events, with duplicates and junk. A host dates an event when it
//! gets to it, and one of them is minutes behind.

use fastrand::Rng;
use selfsame_net::syntax::format_datetime;
use selfsame_store::to_time;
use serde_json::{Value, json};
use url::Url;

use crate::Source;

pub(super) const COUNT: usize = HOSTS.len();
/// Each host's address, and how many milliseconds after an event it dates it: its lag, and its clock's error.
const HOSTS: [(&str, i64); 4] = [
    ("wss://a.example", 0),
    ("wss://b.example", 3000),
    ("wss://c.example/xrpc/events", -2000),
    ("wss://d.example", 120_000),
];
const V2: usize = 2;
const JUNK: [&str; 5] = ["", "{", "[1]", r#"{"did":7}"#, r#"{"did":"x","time_us":1,"kind":"commit"}"#];

#[derive(Default)]
pub(super) struct Log {
    events: Vec<(i64, String, &'static str, Value)>,
    /// The first that can still be replayed.
    oldest: usize,
    /// Whether the next event is lost, with no sign of it on any host.
    pub loses_next: bool,
    /// The accounts whose events have been lost.
    pub lost: Vec<String>,
}

pub(super) struct Connection {
    host: usize,
    first: usize,
    next: usize,
}

pub(super) fn source(host: usize) -> Source {
    Source::jetstream(HOSTS[host].0).unwrap()
}

impl Log {
    pub(super) fn push(&mut self, time: i64, did: &str, kind: &'static str, fields: Value) {
        if std::mem::take(&mut self.loses_next) {
            self.lost.push(did.into());
        } else {
            self.events.push((time, did.into(), kind, fields));
        }
    }

    /// Notes that the network has been busy, with an event that shows each host's lag.
    pub(super) fn push_stranger(&mut self, time: i64) {
        let fields = json!({ "did": "did:plc:stranger", "time": format_datetime(to_time(time)) });
        self.events.push((time, "did:plc:stranger".into(), "identity", fields));
    }

    pub(super) fn forget(&mut self) {
        self.oldest = self.events.len();
    }

    /// A time that is too old is moved forward in silence, and a sequence number is refused.
    pub(super) fn connect(&self, host: usize, url: &Url) -> Option<Connection> {
        let next = match url
            .query_pairs()
            .find(|(name, _)| name == "cursor")
            .map(|(_, value)| value.parse::<i64>().unwrap())
        {
            None => self.events.len(),
            Some(seq) if host == V2 && seq < 10_i64.pow(15) => Some(seq as usize).filter(|seq| *seq >= self.oldest)?,
            Some(time) => self.events.partition_point(|event| (event.0 + HOSTS[host].1) * 1000 < time).max(self.oldest),
        };
        Some(Connection { host, first: next, next })
    }

    fn frame(&self, host: usize, seq: usize) -> String {
        let (time, did, kind, fields) = &self.events[seq];
        let time = time + HOSTS[host].1;
        // Hosts differ in the order of their fields, and only one order can be skimmed.
        if host != V2 && seq.is_multiple_of(2) {
            return format!(r#"{{"did":"{did}","time_us":{},"kind":"{kind}","{kind}":{fields}}}"#, time * 1000);
        }
        if host != V2 {
            return json!({ "did": did, "time_us": time * 1000, "kind": kind, *kind: fields }).to_string();
        }
        let mut payload = if *kind == "commit" { fields.clone() } else { json!({ *kind: fields }) };
        payload["$type"] = format!("network.bsky.jetstream.subscribeEvents#{kind}").into();
        (payload["seq"], payload["did"], payload["time"]) =
            (seq.into(), did.as_str().into(), format_datetime(to_time(time)).into());
        json!({ "$type": "message", "payload": payload }).to_string()
    }
}

impl Connection {
    pub(super) fn is_drained(&self, log: &Log) -> bool {
        self.next == log.events.len()
    }

    /// The next few frames. Only a connection with nothing to send sends none.
    pub(super) fn frames(&mut self, log: &Log, rng: &mut Rng) -> Vec<String> {
        let mut frames = Vec::new();
        for _ in 0..rng.usize(1..6).min(log.events.len() - self.next) {
            frames.push(log.frame(self.host, self.next));
            self.next += 1;
            match rng.u8(..8) {
                0 => frames.push(log.frame(self.host, rng.usize(self.first..self.next))),
                1 => frames.push(JUNK[rng.usize(..JUNK.len())].into()),
                _ => {}
            }
        }
        frames
    }
}
