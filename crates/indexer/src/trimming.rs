//! Keeping the tables that nothing else empties within their bounds.

use std::time::Duration;

use tokio::time::sleep;

use crate::Indexer;

const LOG_INTERVAL: Duration = Duration::from_secs(60);
const EMPTY_ACCOUNTS_KEPT: usize = 1_000_000;
/// Finding those goes through every account, so it is done seldom, and not while the process is starting.
const ACCOUNTS_INTERVAL: Duration = Duration::from_secs(6 * 3600);

impl Indexer {
    pub(crate) async fn run_log_trimming(&self) {
        loop {
            if let Err(error) = self.0.store.trim_log().await {
                tracing::debug!("the log of changes cannot be trimmed: {error}");
            }
            sleep(LOG_INTERVAL).await;
        }
    }

    pub(crate) async fn run_forgetting(&self) {
        // Then most repos have none of our records, and the daily pass would read again each that was forgotten.
        if self.0.settings.read_all_repos {
            return;
        }
        loop {
            sleep(ACCOUNTS_INTERVAL).await;
            if let Err(error) = self.0.store.forget_empty_accounts(EMPTY_ACCOUNTS_KEPT).await {
                tracing::debug!("empty accounts cannot be forgotten: {error}");
            }
        }
    }
}
