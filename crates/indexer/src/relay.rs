//! What the relay says of one account. A PDS goes on serving an account that the relay has taken down, and the
//! relay's list by collection goes on naming it, so nothing else shows a takedown whose event we did not see.

use std::time::Duration;

use selfsame_net::{Did, Error};
use selfsame_store::Status;

use crate::Indexer;

/// A proxy in front of the relay answers 404 in passing.
const WAITS_AFTER_404: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(1)];

/// No more than this wait at once, so that none waits past its patience for a turn at the relay.
pub(crate) const AT_ONCE: usize = 16;

impl Indexer {
    /// `None` if it does not know the account, does not say, or gives a status that is about its own work, such as
    /// `throttled`. An error means that the relay is down or busy.
    pub(crate) async fn relay_status(&self, did: &Did) -> Result<Option<Status>, Error> {
        let _turn = self.0.relay_turns.acquire().await;
        let relay = self.0.settings.relay_for_takedowns.as_ref().unwrap_or(&self.0.relay);
        let mut reply = self.0.net.repo_status(relay, did).await;
        for wait in WAITS_AFTER_404 {
            if matches!(&reply, Err(Error::Xrpc { status: 404, name, .. }) if name != "RepoNotFound") {
                tokio::time::sleep(wait).await;
                reply = self.0.net.repo_status(relay, did).await;
            }
        }
        let repo = match reply {
            Err(Error::Xrpc { .. } | Error::BadReply(_)) => return Ok(None),
            reply => reply?,
        };
        Ok(match (repo.active, Status::from_word(repo.status.as_deref())) {
            (Some(true), _) => Some(Status::Active),
            (Some(false), status @ (Status::Deleted | Status::Deactivated)) => Some(status),
            (Some(false), status) if status.is_takedown() => Some(status),
            _ => None,
        })
    }
}
