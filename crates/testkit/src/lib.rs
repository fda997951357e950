//! For the tests that need a clock they can turn, or thousands of runs: a network in memory, and a second signer.
//! Everything else is tested against the reference PDS, in `tests/e2e`.

mod commit;
mod menace;
mod network;
mod signer;

#[doc(hidden)]
pub use menace::Menace;
pub use network::{Network, PDS, RELAY, Repo, State};
pub use signer::TestKey;

use selfsame_store::{Clock, Store, to_time};

/// 2026-06-01T12:00:00Z.
pub const NOON: i64 = 1_780_315_200_000;

/// A database that is thrown away when this is dropped.
pub struct Scratch {
    pub clock: Clock,
    pub folder: tempfile::TempDir,
    postgres: Option<String>,
}

impl Scratch {
    /// A SQLite database, with a clock that stands at [`NOON`].
    pub fn sqlite() -> Self {
        Self {
            clock: Clock::manual(to_time(NOON)),
            folder: tempfile::tempdir().expect("a temporary folder"),
            postgres: None,
        }
    }

    /// A new database on the PostgreSQL server that `tests/run` starts, and names in `SELFSAME_TEST_POSTGRES`.
    pub async fn postgres() -> Option<Self> {
        let (url, scratch) = (std::env::var("SELFSAME_TEST_POSTGRES").ok()?, Self::sqlite());
        let name = scratch.folder.path().file_name()?.to_str()?.to_owned();
        run_sql(&url, &format!("CREATE DATABASE \"{name}\"")).await;
        Some(Self { postgres: Some(format!("{}/{name}", url.rsplit_once('/')?.0)), ..scratch })
    }

    /// Runs SQL on its PostgreSQL database, behind the store's back.
    pub async fn on_postgres(&self, sql: &str) {
        run_sql(self.postgres.as_deref().expect("a PostgreSQL database"), sql).await;
    }

    /// Opens it as one more process would.
    pub async fn open(&self) -> Store {
        let store = match &self.postgres {
            Some(url) => Store::postgres(url, None, self.clock.clone()).await,
            None => Store::sqlite(&self.folder.path().join("selfsame.db"), self.clock.clone()).await,
        };
        store.expect("the database opens")
    }
}

async fn run_sql(url: &str, sql: &str) {
    let (client, connection) =
        tokio_postgres::connect(url, tokio_postgres::NoTls).await.expect("PostgreSQL is running");
    tokio::spawn(connection);
    client.batch_execute(sql).await.expect("the SQL runs");
}

/// Makes each of these functions, which take a [`Scratch`], a test for each engine.
#[doc(hidden)]
#[macro_export]
macro_rules! on_each_engine {
    ($($case:ident),* $(,)?) => {$(
        mod $case {
            #[tokio::test(flavor = "multi_thread")]
            async fn sqlite() {
                super::$case(&$crate::Scratch::sqlite()).await;
            }

            #[tokio::test(flavor = "multi_thread")]
            async fn postgres() {
                match $crate::Scratch::postgres().await {
                    Some(scratch) => super::$case(&scratch).await,
                    None => eprintln!("skipped: run tests/run"),
                }
            }
        }
    )*};
}
