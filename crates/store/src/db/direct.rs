//! SQLite connections that the async threads use themselves, for as long as the answers come from memory.

use std::{
    cell::Cell,
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

/// An average above this means that queries wait for the disk, or are large.
const SLOW: Duration = Duration::from_micros(500);
/// Roughly how many queries that average is over.
const MEMORY: u32 = 64;
/// How long a connection is left alone after that, while the work goes to threads that can afford to wait.
const REST: Duration = Duration::from_secs(1);

pub(super) struct Direct<C, T>(Vec<Slot<C, T>>);

/// One connection, and the tasks that wait for it.
pub(super) struct Slot<C, T> {
    timed: Mutex<Timed<C>>,
    waiting: Mutex<Vec<T>>,
}

struct Timed<C> {
    connection: C,
    average: Duration,
    resting_until: Instant,
}

thread_local! {
    /// This thread's connection. Keeping to one keeps its pages in this core's cache, so a thread goes on to the next
    /// only when it finds another thread at its own.
    static PLACE: Cell<usize> = const { Cell::new(0) };
}

impl<C, T> Direct<C, T> {
    pub(super) fn new(connections: Vec<C>) -> Self {
        let slot = |connection| Slot {
            timed: Mutex::new(Timed { connection, average: Duration::ZERO, resting_until: Instant::now() }),
            waiting: Mutex::default(),
        };
        Self(connections.into_iter().map(slot).collect())
    }

    /// Leaves a task at this thread's connection.
    pub(super) fn leave(&self, task: T) -> &Slot<C, T> {
        let slot = &self.0[PLACE.get() % self.0.len()];
        slot.waiting.lock().unwrap_or_else(PoisonError::into_inner).push(task);
        slot
    }
}

impl<C, T> Slot<C, T> {
    /// Runs the tasks that wait, here and now. They are given back if the connection is in use, or has been slow.
    pub(super) fn try_run(&self, run: impl FnOnce(&mut C, Vec<T>)) -> Vec<T> {
        let tasks = std::mem::take(&mut *self.waiting.lock().unwrap_or_else(PoisonError::into_inner));
        if tasks.is_empty() {
            return tasks;
        }
        let Ok(mut timed) = self.timed.try_lock() else {
            PLACE.set(PLACE.get().wrapping_add(1));
            return tasks;
        };
        let began = Instant::now();
        if began < timed.resting_until {
            return tasks;
        }
        let count = tasks.len() as u32;
        run(&mut timed.connection, tasks);
        timed.took(began, began.elapsed(), count);
        Vec::new()
    }
}

impl<C> Timed<C> {
    fn took(&mut self, began: Instant, time: Duration, queries: u32) {
        self.average = (self.average * MEMORY + time) / (MEMORY + queries);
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
                direct.0[0].timed.lock().unwrap().took(later, Duration::from_millis(5), 1);
            }
        };
        waited(1);
        direct.leave("first");
        let left = direct.leave("second").try_run(|(), tasks| {
            assert_eq!(tasks, ["first", "second"]);
            assert_eq!(direct.leave("meanwhile").try_run(|(), _| ()), ["meanwhile"]);
        });
        assert!(left.is_empty());
        waited(7);
        assert_eq!(direct.leave("third").try_run(|(), _| ()), ["third"]);
    }

    #[test]
    fn a_thread_that_finds_its_connection_in_use_keeps_to_another() {
        let direct = Direct::new(vec!["first", "second"]);
        let other_threads = direct.0[0].timed.lock().unwrap();
        assert_eq!(direct.leave(()).try_run(|_, _| ()).len(), 1);
        drop(other_threads);
        let mut used = "";
        direct.leave(()).try_run(|connection, _| used = connection);
        assert_eq!(used, "second");
    }
}
