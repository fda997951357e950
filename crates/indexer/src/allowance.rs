//! How much of the stream's time one account may take.
//!
//! Judging and storing a record take time in step with its length, so that is what is counted. Each account has a
//! small allowance of its own, and beyond it draws on one that all share. An event that neither covers is not read:
//! its repo is, later, in the account's turn.

use std::{
    hash::BuildHasher,
    sync::{Mutex, PoisonError},
};

use foldhash::quality::RandomState;
use selfsame_net::Did;
use selfsame_store::Millis;

const OWN: Rate = Rate { burst: 32 << 10, each_milli: 1 };
const SHARED: Rate = Rate { burst: 3 << 20, each_milli: 128 };
/// What any event counts for.
const LEAST: usize = 256;
/// Accounts are hashed into this many allowances, so that any number of them takes the same memory.
const SLOTS: usize = 1 << 16;

/// In bytes.
struct Rate {
    burst: i64,
    each_milli: i64,
}

pub(crate) struct Allowances {
    hasher: RandomState,
    spent: Mutex<Spent>,
}

/// For each allowance, how many bytes it had been given since 1970 when it would be whole again.
struct Spent {
    own: Vec<i64>,
    shared: i64,
}

impl Allowances {
    pub(crate) fn new() -> Self {
        Self { hasher: RandomState::default(), spent: Mutex::new(Spent { own: vec![0; SLOTS], shared: 0 }) }
    }

    /// Charges the account for an event of this length, and says whether it may be read.
    pub(crate) fn admit(&self, did: &Did, bytes: usize, now: Millis) -> bool {
        let cost = bytes.max(LEAST) as i64;
        let slot = self.hasher.hash_one(did) as usize % SLOTS;
        let mut spent = self.spent.lock().unwrap_or_else(PoisonError::into_inner);
        OWN.charge(&mut spent.own[slot], cost, now) || SHARED.charge(&mut spent.shared, cost, now)
    }
}

impl Rate {
    fn charge(&self, whole_at: &mut i64, cost: i64, now: Millis) -> bool {
        let given = now * self.each_milli;
        // The upper bound is for a clock that has been set back.
        let after = (*whole_at).clamp(given, given + self.burst) + cost;
        let is_covered = after <= given + self.burst;
        if is_covered {
            *whole_at = after;
        }
        is_covered
    }
}

#[test]
fn a_flood_uses_up_what_is_shared_and_leaves_others_their_own() {
    let allowances = Allowances::new();
    let flooder: Did = "did:plc:flooder".parse().unwrap();
    let admitted = |now| std::iter::repeat(()).take_while(|()| allowances.admit(&flooder, 1024, now)).count();
    assert_eq!(admitted(1000), 32 + 3 * 1024);
    assert_eq!(admitted(2024), 1 + 128);

    let others = (0..100).map(|n| format!("did:plc:other{n}").parse().unwrap());
    assert!(others.filter(|did| allowances.admit(did, 1500, 2024)).count() >= 98);
}
