//! Why the store could not do what was asked.

/// The target of log lines that a person should see even from a command that otherwise logs only errors.
#[doc(hidden)]
pub const NOTICE: &str = "selfsame::notice";

/// After any of these, the transaction has left no trace.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(
        "the database cannot be written because its disk is full or failing ({0}); free some space, \
        and work resumes with nothing lost"
    )]
    Full(String),
    #[error("the database is at version {found}, but this program knows only up to {known}; run a newer selfsame")]
    TooNew { found: i64, known: i64 },
    #[error("another process has taken over the event stream")]
    Fenced,
    #[error(
        "the secret does not match this database; supply the one it was made with, \
        in SELFSAME_SECRET or the file named secret in the data folder"
    )]
    WrongSecret,
    /// Transactions collided. It is returned only after many tries.
    #[error("the database is too busy ({0}); try again")]
    Contended(String),
    #[error("{0}")]
    Address(String),
    #[error("{0}")]
    Backup(String),
    #[error("database error: {0}")]
    Database(String),
    #[error("{0} could not be generated; check that the system has a source of randomness")]
    KeyGeneration(&'static str),
    /// The store was asked for something that makes no sense, or is over a limit.
    #[error("{0}")]
    Refused(String),
    #[error("the work could not be run: {0}")]
    Worker(String),
}

impl Error {
    pub(crate) fn abandoned() -> Self {
        Self::Database("the query was abandoned".into())
    }
}
