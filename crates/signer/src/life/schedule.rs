//! The time limits of a proof's life.

use std::time::Duration;

use selfsame_store::{Millis, millis};

/// Wrong replies that last for less than this revoke nothing.
const LONGEST_GLITCH: Millis = 600_000;
const INTERVALS_UNTIL_STALE: Millis = 7;
const INTERVALS_UNTIL_UNREADABLE: Millis = 60;
/// A revoked proof is looked for during this many intervals. Coming back takes a person's attention, which a short
/// interval does not speed up, so it is never less than [`SECOND_CHANCE`].
const INTERVALS_OF_SECOND_CHANCE: Millis = 30;
pub(crate) const SECOND_CHANCE: Millis = 30 * 86_400_000;
/// The last look of a second chance is due as it ends. It may be late, or have to be tried again, for this long.
const INTERVALS_FOR_LAST_LOOK: Millis = 3;

/// How often proofs are checked, and how long one may be missing.
#[derive(Debug, Clone, Copy)]
pub struct Schedule {
    pub interval: Duration,
    pub revoke_after: Duration,
}

/// What a [`Schedule`] comes to, for one step.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Periods {
    pub interval: Millis,
    /// The wait until an ordinary check. It is a little under the interval.
    pub routine: Millis,
    /// Between the two looks that must both find another owner.
    pub glitch: Millis,
    /// How long a proof may be missing, or its claim be gone.
    pub grace: Millis,
    pub between_misses: Millis,
    /// How long a proof may be unread before lookups say so, and before it is revoked.
    pub until_stale: Millis,
    pub until_unreadable: Millis,
    pub second_chance: Millis,
    pub last_look: Millis,
}

impl Default for Schedule {
    fn default() -> Self {
        Self { interval: Duration::from_secs(24 * 3600), revoke_after: Duration::from_secs(48 * 3600) }
    }
}

impl Schedule {
    /// The wait until a proof's next check, varied so that those signed together drift apart.
    pub(crate) fn next_check(&self) -> Millis {
        millis(self.interval.mul_f64(0.8 + fastrand::f64() / 5.0))
    }

    pub(crate) fn periods(&self) -> Periods {
        let interval = millis(self.interval);
        let glitch = LONGEST_GLITCH.min(interval);
        let grace = millis(self.revoke_after).max(glitch);
        Periods {
            interval,
            routine: self.next_check(),
            glitch,
            grace,
            between_misses: interval.min(grace / 2),
            until_stale: INTERVALS_UNTIL_STALE * interval,
            until_unreadable: (INTERVALS_UNTIL_UNREADABLE * interval).max(grace),
            second_chance: (INTERVALS_OF_SECOND_CHANCE * interval).max(SECOND_CHANCE),
            last_look: INTERVALS_FOR_LAST_LOOK * interval,
        }
    }
}
