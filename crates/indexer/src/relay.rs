//! What the relay says of one account. A PDS goes on serving an account that the relay has taken down, and the
//! relay's list by collection goes on naming it, so nothing else shows a takedown whose event we did not see.

use std::time::Duration;

use selfsame_net::{Did, Error};
use selfsame_store::{DEACTIVATED, DELETED, is_takedown};

use crate::Indexer;

/// A proxy in front of the relay answers 404 in passing.
const WAITS_AFTER_404: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(1)];

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum RelayStatus {
    Active,
    /// With the relay's word for it.
    TakenDown(String),
    Deleted,
    Deactivated,
    /// It does not know the account, does not say, or gives a status that is about its own work, such as `throttled`.
    Unknown,
}

impl Indexer {
    /// An error means that the relay is down or busy.
    pub(crate) async fn relay_status(&self, did: &Did) -> Result<RelayStatus, Error> {
        let relay = self.0.settings.relay_for_takedowns.as_ref().unwrap_or(&self.0.relay);
        let mut reply = self.0.net.repo_status(relay, did).await;
        for wait in WAITS_AFTER_404 {
            if matches!(&reply, Err(Error::Xrpc { status: 404, name, .. }) if name != "RepoNotFound") {
                tokio::time::sleep(wait).await;
                reply = self.0.net.repo_status(relay, did).await;
            }
        }
        let repo = match reply {
            Err(Error::Xrpc { .. } | Error::BadReply(_)) => return Ok(RelayStatus::Unknown),
            reply => reply?,
        };
        Ok(match (repo.active, repo.status.as_deref()) {
            (None, _) => RelayStatus::Unknown,
            (Some(true), _) => RelayStatus::Active,
            (_, Some(status)) if is_takedown(status) => RelayStatus::TakenDown(status.into()),
            (_, Some(DELETED)) => RelayStatus::Deleted,
            (_, Some(DEACTIVATED)) => RelayStatus::Deactivated,
            _ => RelayStatus::Unknown,
        })
    }
}
