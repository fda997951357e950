//! Which stream host to try next, and when.

use std::time::Duration;

use selfsame_store::backoff;

/// A host is left after this many failures in a row. Its own cursor is exact, and another host's is an estimate.
const TRIES: usize = 4;
const LONGEST_WAIT: Duration = Duration::from_secs(15);

/// How a connection ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Failure {
    Broken,
    /// Finding that out is slow, so it counts twice.
    Silent,
    /// It was no fault of the host's.
    Ours,
}

pub(crate) struct Turns {
    hosts: usize,
    current: usize,
    strikes: usize,
    /// Failures since any host last worked.
    failures: usize,
}

impl Turns {
    pub(crate) fn new(hosts: usize, first: usize) -> Self {
        Self { hosts, current: first, strikes: 0, failures: 0 }
    }

    /// The place of the host to try.
    pub(crate) fn current(&self) -> usize {
        self.current
    }

    /// Notes the end of a connection, which may have `worked` until then. Returns the wait before the next.
    pub(crate) fn fail(&mut self, failure: Failure, worked: bool) -> Duration {
        if worked {
            self.strikes = 0;
            self.failures = 0;
        }
        self.failures += 1;
        self.strikes += match failure {
            Failure::Broken => 1,
            Failure::Silent => 2,
            Failure::Ours => 0,
        };
        if self.strikes >= TRIES {
            self.current = (self.current + 1) % self.hosts;
            self.strikes = 0;
        }
        let has_tried_all = self.failures > TRIES * self.hosts;
        backoff(if has_tried_all { self.failures } else { self.strikes.max(1) }, LONGEST_WAIT * 4) / 4
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hosts_tried(ends: &[(Failure, bool)]) -> Vec<usize> {
        let mut turns = Turns::new(2, 1);
        let mut next = |&(failure, worked): &(Failure, bool)| {
            turns.fail(failure, worked);
            turns.current()
        };
        ends.iter().map(&mut next).collect()
    }

    #[test]
    fn a_host_is_left_only_after_it_has_failed_again() {
        assert_eq!(hosts_tried(&[(Failure::Broken, false); 8]), [1, 1, 1, 0, 0, 0, 0, 1]);
        assert_eq!(hosts_tried(&[(Failure::Silent, true), (Failure::Silent, false)]), [1, 0]);
        assert_eq!(hosts_tried(&[(Failure::Broken, true); 8]), [1; 8]);
        assert_eq!(hosts_tried(&[(Failure::Ours, false); 8]), [1; 8]);
    }

    #[test]
    fn the_wait_grows_once_every_host_has_failed() {
        let mut turns = Turns::new(2, 0);
        let waits: Vec<_> = (0..12).map(|_| turns.fail(Failure::Broken, false)).collect();
        assert!(waits[..8].iter().all(|wait| wait.as_secs() <= 2));
        assert!(waits[8..].iter().all(|wait| (11..=15).contains(&wait.as_secs())));
    }
}
