//! The clock that schedules and signatures go by.

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering::SeqCst},
    },
    time::Duration,
};

use chrono::{DateTime, Utc};

/// Milliseconds since 1970.
pub type Millis = i64;

/// The system's clock by default, or one that moves only when told to.
#[derive(Debug, Clone, Default)]
pub struct Clock(Option<Arc<AtomicI64>>);

impl Clock {
    /// A clock that stands at `start`. Clones move together.
    pub fn manual(start: DateTime<Utc>) -> Self {
        Self(Some(Arc::new(start.timestamp_millis().into())))
    }

    /// Moves a manual clock on.
    pub fn advance(&self, by: Duration) {
        if let Some(time) = &self.0 {
            time.fetch_add(millis(by), SeqCst);
        }
    }

    pub fn now(&self) -> Millis {
        self.0.as_ref().map_or_else(|| Utc::now().timestamp_millis(), |time| time.load(SeqCst))
    }
}

/// A duration in the store's unit, capped far short of overflow.
pub fn millis(duration: Duration) -> Millis {
    duration.as_millis().min(1 << 50) as Millis
}

/// A stored time as a date.
pub fn to_time(time: Millis) -> DateTime<Utc> {
    DateTime::from_timestamp_millis(time).unwrap_or_default()
}
