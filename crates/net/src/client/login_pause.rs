//! The wait after a login that failed. A PDS allows an account 30 attempts in five minutes, and some only 100 a day.

use std::time::Duration;

use chrono::Utc;
use serde::{Deserialize, Serialize};
use url::Url;

use super::Error;

/// Three attempts an hour.
const AFTER_REFUSAL: Duration = Duration::from_secs(20 * 60);
const LONGEST_AFTER_OUTAGE: Duration = Duration::from_secs(15 * 60);

/// Keeps a pause where other processes, and later ones, find it.
#[doc(hidden)]
#[async_trait::async_trait]
pub trait PauseKeeper: Send + Sync {
    /// The pause that the latest attempt led to, even if it is over.
    async fn load(&self) -> Option<LoginPause>;

    /// An attempt has failed, with this pause, or has worked.
    async fn save(&self, pause: Option<&LoginPause>);
}

/// Until when nobody may try to log in at one PDS, and why.
#[doc(hidden)]
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LoginPause {
    pub(super) pds: String,
    /// Milliseconds since 1970.
    pub(super) until: i64,
    /// Failures in a row.
    failures: u32,
    cause: Cause,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Cause {
    Refused { status: u16, name: String, message: String },
    Limited,
    Outage(String),
}

impl LoginPause {
    pub(super) fn after(error: &Error, pds: &Url, earlier: Option<&Self>) -> Self {
        let failures = earlier.map_or(0, |pause| pause.failures);
        let doubling = Duration::from_secs(1 << failures.min(20)).min(LONGEST_AFTER_OUTAGE);
        let (cause, wait) = match error.clone() {
            Error::Xrpc { status: status @ (400 | 401), name, message, .. } => {
                (Cause::Refused { status, name, message }, AFTER_REFUSAL)
            }
            Error::Busy { wait, .. } => (Cause::Limited, wait.max(doubling)),
            error => (Cause::Outage(error.to_string()), doubling),
        };
        let until = Utc::now().timestamp_millis() + wait.as_millis() as i64;
        Self { pds: pds.to_string(), until, failures: failures.saturating_add(1), cause }
    }

    /// How much of it is left.
    pub fn remaining(&self) -> Duration {
        Duration::from_millis((self.until - Utc::now().timestamp_millis()).try_into().unwrap_or(0))
    }

    /// What the PDS said, if it refused the password.
    pub fn refusal(&self) -> Option<&str> {
        if let Cause::Refused { message, .. } = &self.cause { Some(message) } else { None }
    }

    /// Refuses another attempt at `pds` while the pause lasts.
    pub(super) fn check(&self, pds: &Url) -> Result<(), Error> {
        if self.pds != pds.as_str() || self.remaining().is_zero() { Ok(()) } else { Err(self.error(pds)) }
    }

    fn error(&self, pds: &Url) -> Error {
        let host = pds.host_str().unwrap_or_default().to_owned();
        match self.cause.clone() {
            Cause::Refused { status, name, message } => {
                let minutes = self.remaining().as_secs().div_ceil(60);
                let message = format!("{message}; this password is not tried again for {minutes} min");
                Error::Xrpc { host, status, name, message }
            }
            Cause::Limited => Error::Busy { host, wait: self.remaining() },
            Cause::Outage(why) => Error::Unreachable(why),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The attempts that fit in a day when each one fails like this.
    fn attempts_a_day(error: &Error) -> usize {
        let pds = "https://pds.example".parse().unwrap();
        let pauses = std::iter::successors(Some(LoginPause::after(error, &pds, None)), |earlier| {
            Some(LoginPause::after(error, &pds, Some(earlier)))
        });
        let times = pauses.scan(Duration::ZERO, |time, pause| {
            *time += pause.remaining();
            Some(*time)
        });
        times.take_while(|time| time.as_secs() < 86_400).count()
    }

    #[test]
    fn no_kind_of_failure_is_tried_more_than_a_few_times_an_hour() {
        let host = String::from("pds.example");
        let refused = Error::Xrpc { host: host.clone(), status: 401, name: String::new(), message: String::new() };
        assert!((71..=72).contains(&attempts_a_day(&refused)));
        for error in [Error::Unreachable("down".into()), Error::Busy { host, wait: Duration::from_secs(1) }] {
            assert!((96..110).contains(&attempts_a_day(&error)), "{error}");
        }
    }
}
