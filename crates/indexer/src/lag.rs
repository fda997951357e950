//! How far a Jetstream host is behind the network.
//!
//! A host dates an event when it gets round to it, so its own times always look current. Identity and account events
//! also carry the time at which they happened. That comes from the account's PDS, and anybody can run one, so no
//! single event is believed.

use std::collections::VecDeque;

use selfsame_store::{HostLag, Millis};

const SAMPLES: usize = 15;
/// The usual lag is that of the samples this close to the newest.
const RECENT: Millis = 10_000;
/// A relay keeps events no longer than this, so a host cannot be further behind.
const BELIEVABLE: Millis = 72 * 3_600_000;
/// A greater lag is believed only if three quarters of the samples show it.
const MAX_FOR_A_FEW: Millis = 3_600_000;

/// The latest samples from one connection.
#[derive(Default)]
pub(crate) struct LagMeter(VecDeque<Sample>);

struct Sample {
    host_time: Millis,
    lag: Millis,
}

impl LagMeter {
    /// Notes that the host gave `host_time` to something that happened at `origin_time`.
    pub(crate) fn note(&mut self, host_time: Millis, origin_time: Millis) {
        let lag = host_time.saturating_sub(origin_time).max(0);
        if lag <= BELIEVABLE {
            self.0.truncate(SAMPLES - 1);
            self.0.push_front(Sample { host_time, lag });
        }
    }

    /// `None` until there is a sample.
    pub(crate) fn read(&self) -> Option<HostLag> {
        let newest = self.0.front()?.host_time;
        let recent = self.0.iter().filter(|sample| newest.saturating_sub(sample.host_time) <= RECENT);
        let sorted = |mut lags: Vec<Millis>| {
            lags.sort_unstable();
            lags
        };
        let recent = sorted(recent.map(|sample| sample.lag).collect());
        let all = sorted(self.0.iter().map(|sample| sample.lag).collect());
        let usual = recent[recent.len() / 2].min(all[all.len() / 4].max(MAX_FOR_A_FEW));
        let worst = all[all.len() - 1];
        Some(HostLag { usual, rewind: usual.max(worst.min(MAX_FOR_A_FEW)) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Millis = 1_780_000_000_000;

    fn after(lags: &[Millis]) -> Option<(Millis, Millis)> {
        let mut meter = LagMeter::default();
        for lag in lags {
            meter.note(NOW, NOW - lag);
        }
        meter.read().map(|lag| (lag.usual, lag.rewind))
    }

    #[test]
    fn a_few_false_times_neither_hide_a_lag_nor_make_up_a_large_one() {
        assert_eq!(after(&[300_000, -500_000, 300_000, 300_000, 0]), Some((300_000, 300_000)));
        assert_eq!(after(&[50, 50, 20 * MAX_FOR_A_FEW, 50]), Some((50, MAX_FOR_A_FEW)));
        assert_eq!(after(&[NOW]), None);
        let burst = [[50; 6].as_slice(), &[20 * MAX_FOR_A_FEW; 9]].concat();
        assert_eq!(after(&burst), Some((MAX_FOR_A_FEW, MAX_FOR_A_FEW)));
    }

    #[test]
    fn a_long_lag_is_allowed_for_in_full_and_forgotten_when_it_is_over() {
        let long = [5 * MAX_FOR_A_FEW; SAMPLES];
        assert_eq!(after(&long), Some((long[0], long[0])));
        assert_eq!(after(&[long, [7; SAMPLES]].concat()), Some((7, 7)));
    }
}
