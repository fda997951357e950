//! How a command ends.

use selfsame_net::syntax::printable;
use selfsame_proofs::Outcome;

/// The exit codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Exit {
    Yes = 0,
    No = 1,
    Usage = 2,
    Unknown = 3,
}

/// An end with no result to show.
#[derive(Debug)]
pub(crate) struct Failure {
    pub exit: Exit,
    pub message: String,
}

pub(crate) type Ending = Result<Exit, Failure>;

impl Exit {
    /// The answer to "do they all hold?". One definite no settles it, whatever else could not be told.
    pub(crate) fn of_all(exits: impl Iterator<Item = Self>) -> Self {
        exits.min_by_key(|exit| (*exit != Self::No, *exit != Self::Unknown)).unwrap_or(Self::No)
    }

    pub(crate) fn yes_if(yes: bool) -> Self {
        if yes { Self::Yes } else { Self::No }
    }
}

impl From<Outcome> for Exit {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Confirmed => Self::Yes,
            Outcome::Missing => Self::No,
            Outcome::Unsupported => Self::Usage,
            Outcome::Unreachable => Self::Unknown,
        }
    }
}

impl Failure {
    pub(crate) fn no(message: impl ToString) -> Self {
        Self { exit: Exit::No, message: message.to_string() }
    }

    pub(crate) fn usage(message: impl ToString) -> Self {
        Self { exit: Exit::Usage, message: message.to_string() }
    }

    pub(crate) fn unknown(cause: impl ToString) -> Self {
        let cause = cause.to_string();
        Self {
            exit: Exit::Unknown,
            message: if cause.to_lowercase().contains("try again") {
                cause
            } else {
                format!("{cause}; try again later")
            },
        }
    }

    /// Tells the person on stderr, and a program on stdout.
    pub(crate) fn report(self, json: bool) -> Exit {
        eprintln!("selfsame: {}", printable(&self.message.replace('\n', " ")));
        if json {
            let error = ["", "NotFound", "InvalidRequest", "Unreachable"][self.exit as usize];
            crate::output::json(&serde_json::json!({ "error": error, "message": self.message }));
        }
        self.exit
    }
}

impl From<selfsame_net::SyntaxError> for Failure {
    fn from(error: selfsame_net::SyntaxError) -> Self {
        Self::usage(error)
    }
}

impl From<selfsame_net::Error> for Failure {
    fn from(error: selfsame_net::Error) -> Self {
        selfsame_claims::Error::from(error).into()
    }
}

impl From<selfsame_claims::Error> for Failure {
    fn from(error: selfsame_claims::Error) -> Self {
        match error {
            selfsame_claims::Error::Input(error) => Self::usage(error),
            selfsame_claims::Error::NoAccount(error) => Self::no(error),
            error => Self::unknown(error),
        }
    }
}

impl From<selfsame_store::Error> for Failure {
    fn from(error: selfsame_store::Error) -> Self {
        match error {
            selfsame_store::Error::Database(_)
            | selfsame_store::Error::Full(_)
            | selfsame_store::Error::KeyGeneration(_)
            | selfsame_store::Error::Worker(_)
            | selfsame_store::Error::Contended(_) => Self { exit: Exit::Unknown, message: error.to_string() },
            _ => Self::usage(error),
        }
    }
}

impl From<selfsame_signer::Error> for Failure {
    fn from(error: selfsame_signer::Error) -> Self {
        match error {
            selfsame_signer::Error::Store(error) => error.into(),
            selfsame_signer::Error::OtherSigner(_) => Self::usage(error),
            selfsame_signer::Error::CannotRevoke(_) | selfsame_signer::Error::KeyRevoked => Self::no(error),
            _ => Self::unknown(error),
        }
    }
}

impl From<selfsame_owner::Error> for Failure {
    fn from(error: selfsame_owner::Error) -> Self {
        match error {
            selfsame_owner::Error::Input(_) => Self::usage(error),
            selfsame_owner::Error::NotFound(_) => Self::no(error),
            _ => Self::unknown(error),
        }
    }
}
