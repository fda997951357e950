//! SQLite connections that the async threads use themselves, for as long as the answers come from memory.

use std::{
    sync::{
        Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

/// An average above this means that queries wait for the disk, or are large.
const SLOW: Duration = Duration::from_micros(500);
/// Roughly how many queries that average is over.
const MEMORY: u32 = 64;
/// How long a connection is left alone after that, while the work goes to threads that can afford to wait.
const REST: Duration = Duration::from_secs(1);

pub(super) struct Direct<C>(Vec<Mutex<Slot<C>>>);

struct Slot<C> {
    connection: C,
    average: Duration,
    resting_until: Instant,
}

thread_local! {
    /// Keeping to one connection keeps its pages in this core's cache.
    static USUAL_SLOT: usize = {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        THREADS.fetch_add(1, Relaxed)
    };
}

impl<C> Direct<C> {
    pub(super) fn new(connections: Vec<C>) -> Self {
        let slot = |connection| Mutex::new(Slot { connection, average: Duration::ZERO, resting_until: Instant::now() });
        Self(connections.into_iter().map(slot).collect())
    }

    /// Runs `work` here and now, unless no connection is free or the last few queries were slow.
    pub(super) fn try_run<T>(&self, work: impl FnOnce(&C) -> T) -> Option<T> {
        let first = USUAL_SLOT.with(|slot| *slot);
        let count = self.0.len();
        let mut slot = (first..first + count).find_map(|n| self.0[n % count].try_lock().ok())?;
        let began = Some(Instant::now()).filter(|now| *now >= slot.resting_until)?;
        let value = work(&slot.connection);
        slot.took(began, began.elapsed());
        Some(value)
    }
}

impl<C> Slot<C> {
    fn took(&mut self, began: Instant, time: Duration) {
        self.average = (self.average * (MEMORY - 1) + time) / MEMORY;
        if self.average > SLOW {
            self.average = Duration::ZERO;
            self.resting_until = began + time + REST;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_disk_sends_the_work_elsewhere_but_one_hiccup_does_not() {
        let direct = Direct::new(vec![()]);
        let later = Instant::now() + Duration::from_secs(3600);
        let waited = |times| {
            for _ in 0..times {
                direct.0[0].lock().unwrap().took(later, Duration::from_millis(5));
            }
        };
        waited(1);
        assert_eq!(direct.try_run(|()| direct.try_run(|()| ())), Some(None));
        waited(7);
        assert_eq!(direct.try_run(|()| ()), None);
    }
}
