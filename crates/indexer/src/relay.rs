//! What the relay says of one account. A PDS goes on serving an account that the relay has taken down, and the
//! relay's list by collection goes on naming it, so nothing else shows a takedown whose event we did not see.

use selfsame_net::{Did, Error};
use selfsame_store::{DELETED, is_takedown};

use crate::Indexer;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum RelayStatus {
    Active,
    /// With the relay's word for it.
    TakenDown(String),
    Deleted,
    Deactivated,
    /// It knows of no takedown, but passes on no events, as when it throttles the account's host.
    NotRelayed,
    /// It does not know the account, or does not say.
    Unknown,
}

impl RelayStatus {
    /// Whether it has said that there is no takedown.
    pub fn clears(&self) -> bool {
        !matches!(self, Self::TakenDown(_) | Self::Unknown)
    }
}

impl Indexer {
    /// An error means that the relay is down or busy.
    pub(crate) async fn relay_status(&self, did: &Did) -> Result<RelayStatus, Error> {
        let ask = || self.0.net.repo_status(&self.0.relay, did);
        let reply = match ask().await {
            // A proxy in front of the relay gives this in passing.
            Err(Error::Xrpc { status: 404, name, .. }) if name != "RepoNotFound" => ask().await,
            reply => reply,
        };
        let repo = match reply {
            Err(Error::Xrpc { .. } | Error::BadReply(_)) => return Ok(RelayStatus::Unknown),
            reply => reply?,
        };
        Ok(match (repo.active, repo.status.as_deref()) {
            (None, _) => RelayStatus::Unknown,
            (Some(true), _) => RelayStatus::Active,
            (_, Some(status)) if is_takedown(status) => RelayStatus::TakenDown(status.into()),
            (_, Some(DELETED)) => RelayStatus::Deleted,
            (_, Some("deactivated")) => RelayStatus::Deactivated,
            _ => RelayStatus::NotRelayed,
        })
    }
}
