//! For the tests that need a clock they can turn, or thousands of runs: a network in memory, and a second signer.
//! Everything else is tested against the reference PDS, in `tests/e2e`.

mod network;
mod signer;

pub use network::{Network, PDS, Repo, State};
pub use signer::TestKey;

use selfsame_store::{Clock, Store, to_time};

/// 2026-06-01T12:00:00Z.
pub const NOON: i64 = 1_780_315_200_000;

/// A database that is thrown away when this is dropped.
pub struct Scratch {
    pub clock: Clock,
    pub folder: tempfile::TempDir,
}

impl Scratch {
    /// A SQLite database, with a clock that stands at [`NOON`].
    pub fn sqlite() -> Self {
        Self { clock: Clock::manual(to_time(NOON)), folder: tempfile::tempdir().expect("a temporary folder") }
    }

    /// Opens it as one more process would.
    pub async fn open(&self) -> Store {
        Store::sqlite(&self.folder.path().join("selfsame.db"), self.clock.clone()).await.expect("the database opens")
    }
}
