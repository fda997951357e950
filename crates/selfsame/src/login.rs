//! Logging in to an account with an app password.

use std::io::IsTerminal;

use clap::Args;
use selfsame_net::{Actor, Error, Net, Session};

use crate::{input, outcome::Failure};

const VARIABLE: &str = "SELFSAME_APP_PASSWORD";

#[derive(Args)]
pub(crate) struct As {
    /// Your handle or DID. Its app password comes from SELFSAME_APP_PASSWORD, or a prompt
    #[arg(long = "as", env = "SELFSAME_AS", value_name = "HANDLE", value_parser = Actor::from_input)]
    pub actor: Actor,
}

impl As {
    pub(crate) async fn log_in(&self, net: &Net) -> Result<Session, Failure> {
        let did = net.did_of(&self.actor).await.map_err(|error| account_failure(&error))?;
        let password = match input::secret(VARIABLE)? {
            Some(password) => password,
            None if std::io::stdin().is_terminal() => {
                rpassword::prompt_password(format!("App password for {}: ", self.actor))
                    .map_err(Failure::usage)?
                    .trim()
                    .into()
            }
            None => return Err(Failure::usage(format!("put an app password for {} in {VARIABLE}", self.actor))),
        };
        let session = Session::new(net.clone(), did, password);
        session.log_in().await.map_err(|error| login_failure(&self.actor, VARIABLE, &error))?;
        Ok(session)
    }
}

/// An account that the user says is theirs and that does not exist is a mistake in the input.
pub(crate) fn account_failure(error: &Error) -> Failure {
    if matches!(error, Error::NotFound(_)) { Failure::usage(error) } else { Failure::unknown(error) }
}

pub(crate) fn login_failure(actor: &Actor, variable: &str, error: &Error) -> Failure {
    match error {
        Error::Xrpc { status: 400 | 401, message, .. } => Failure::usage(format!(
            "the login as {actor} was refused ({message}); make an app password in the account's settings and put it in {variable}"
        )),
        _ => account_failure(error),
    }
}
