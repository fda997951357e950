//! What PostgreSQL's errors mean to us.

use tokio_postgres::error::SqlState;

use crate::error::Error;

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        let cause = std::error::Error::source(&error).map_or(String::new(), |cause| format!(": {cause}"));
        let words = error.as_db_error().map_or(format!("{error}{cause}"), |error| error.message().into());
        match error.code() {
            // The last three are what two processes see when they make the same row or table at once.
            Some(
                &(SqlState::T_R_SERIALIZATION_FAILURE
                | SqlState::T_R_DEADLOCK_DETECTED
                | SqlState::UNIQUE_VIOLATION
                | SqlState::DUPLICATE_TABLE
                | SqlState::DUPLICATE_OBJECT),
            ) => Self::Contended(words),
            _ if is_misconfigured(&error) => {
                Self::Address(format!("the database cannot be used: {words}; check its URL and password"))
            }
            Some(&SqlState::DISK_FULL) => Self::Full(words),
            _ => Self::Database(words),
        }
    }
}

/// Whether trying again cannot help: the login, the database's name or the certificate is wrong.
fn is_misconfigured(error: &tokio_postgres::Error) -> bool {
    let Some(refusal) = error.as_db_error() else {
        let io = std::error::Error::source(error).and_then(|cause| cause.downcast_ref::<std::io::Error>());
        return matches!(io.and_then(|io| io.get_ref()?.downcast_ref()), Some(rustls::Error::InvalidCertificate(_)));
    };
    match *refusal.code() {
        SqlState::INVALID_PASSWORD | SqlState::INVALID_AUTHORIZATION_SPECIFICATION | SqlState::INVALID_CATALOG_NAME => {
            true
        }
        // PgBouncer has one code for everything.
        SqlState::PROTOCOL_VIOLATION => {
            ["authentication failed", "no such "].iter().any(|words| refusal.message().contains(words))
        }
        _ => false,
    }
}
