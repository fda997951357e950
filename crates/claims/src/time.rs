//! The times in claims and keys.

use chrono::{DateTime, Timelike, Utc};
use selfsame_net::syntax::parse_datetime;

const LAST_NANOSECOND: u32 = 999_999_999;

/// A leap second counts as the last instant of the second before it, since few languages can hold one.
pub(crate) fn parse_time(text: &str) -> Option<DateTime<Utc>> {
    let time = parse_datetime(text)?;
    time.with_nanosecond(time.nanosecond().min(LAST_NANOSECOND))
}
