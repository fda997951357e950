//! Why a request gave no answer.

use std::time::Duration;

/// A failed request. Only [`Error::NotFound`] and [`Error::Inactive`] say anything about what was asked for.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The address is one we never contact.
    #[error("{0}")]
    Refused(String),
    /// The name, account or record does not exist.
    #[error("{0}")]
    NotFound(String),
    /// The account exists but its repo is not being served.
    #[error("the account {did} is {status}")]
    Inactive { did: String, status: String },
    /// No connection, no answer in time, or a name server failure.
    #[error("{0}")]
    Unreachable(String),
    /// The host asked us to slow down, or we are already sending it all we should.
    #[error("{host} is being asked too often; try again in {} s", wait.as_secs().max(1))]
    Busy { host: String, wait: Duration },
    /// An answer that is too large or makes no sense.
    #[error("{0}")]
    BadReply(String),
    /// An XRPC method said no.
    #[error("{host} answered {status} {name}: {message}")]
    Xrpc { host: String, status: u16, name: String, message: String },
}

impl Error {
    pub(super) fn timeout(what: &str, limit: Duration) -> Self {
        Self::Unreachable(format!("{what} did not answer within {} s", limit.as_secs_f32()))
    }

    pub(super) fn inactive(did: &crate::Did, status: Option<&str>) -> Self {
        Self::Inactive { did: did.to_string(), status: status.unwrap_or("deactivated").chars().take(32).collect() }
    }

    /// Whether this is the XRPC error called `wanted`.
    pub fn is_xrpc(&self, wanted: &str) -> bool {
        matches!(self, Self::Xrpc { name, .. } if name == wanted)
    }

    /// How long the host wants to be left alone, if it said.
    pub fn retry_after(&self) -> Option<Duration> {
        if let Self::Busy { wait, .. } = self { Some(*wait) } else { None }
    }
}
