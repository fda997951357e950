//! A server's place on the network: the streams it follows, and the account it signs as.

use clap::Args;
use selfsame_indexer::{DEFAULT_JETSTREAMS, DEFAULT_RELAY, Source};
use selfsame_net::{Actor, Did, Error, Net, Session};
use selfsame_signer::SIGNER_FACT;
use selfsame_store::Store;
use url::Url;

use crate::{
    input, login,
    options::web_url,
    outcome::{Exit, Failure},
};

pub const PASSWORD: &str = "SELFSAME_SIGNER_PASSWORD";

#[derive(Args)]
pub struct Streams {
    /// A Jetstream to follow; repeat it for failover. A path under /xrpc/ means v2 [default: the four public hosts]
    #[arg(long, env = "SELFSAME_JETSTREAM", value_name = "URL", value_delimiter = ',', value_parser = Source::jetstream)]
    jetstream: Vec<Source>,
    /// A relay or PDS whose signed firehose to follow, in place of Jetstream
    #[arg(long, env = "SELFSAME_FIREHOSE", value_name = "URL", value_parser = Source::firehose, conflicts_with = "jetstream")]
    firehose: Option<Source>,
    /// The relay or PDS that lists repos for a backfill [default: the --firehose host, or else the public relay]
    #[arg(long, env = "SELFSAME_RELAY_URL", value_name = "URL", value_parser = web_url)]
    relay_url: Option<Url>,
}

#[derive(Args)]
pub struct Account {
    /// The account to sign as, which turns signing on. Its app password comes from SELFSAME_SIGNER_PASSWORD
    #[arg(long, env = "SELFSAME_SIGNER", value_name = "HANDLE", value_parser = Actor::from_input)]
    pub signer: Option<Actor>,
}

impl Streams {
    pub fn sources(&self) -> Vec<Source> {
        let given: Vec<_> = self.jetstream.iter().chain(&self.firehose).cloned().collect();
        if given.is_empty() { DEFAULT_JETSTREAMS.into_iter().flat_map(Source::jetstream).collect() } else { given }
    }

    pub fn relay(&self) -> Result<Url, Failure> {
        let given = self.relay_url.clone().or(self.firehose.as_ref().and_then(Source::relay));
        given.map_or_else(|| web_url(DEFAULT_RELAY).map_err(Failure::usage), Ok)
    }
}

impl Account {
    /// The DID to trust as our own. With no --signer, or during an outage, it is the one that the database remembers.
    pub async fn did(&self, net: &Net, store: &Store) -> Result<Option<Did>, Failure> {
        let known: Option<Did> = store.fact(SIGNER_FACT).await?.map(|did| did.parse()).transpose()?;
        let Some(actor) = &self.signer else { return Ok(known) };
        match net.did_of(actor).await {
            // Whoever holds the handle now must get neither our trust nor our password.
            Ok(did) => match known.filter(|known| *known != did) {
                Some(known) => Err(selfsame_signer::Error::OtherSigner(known.into()).into()),
                None => Ok(Some(did)),
            },
            Err(error) if known.is_some() && !matches!(error, Error::NotFound(_)) => Ok(known),
            Err(error) => Err(login::account_failure(&error)),
        }
    }

    /// The signer's login, not yet tried.
    pub fn session(&self, net: &Net, did: Option<&Did>) -> Result<Option<Session>, Failure> {
        let Some((actor, did)) = self.signer.as_ref().zip(did) else { return Ok(None) };
        let password = input::secret(PASSWORD)?
            .ok_or_else(|| Failure::usage(format!("--signer needs the app password of {actor} in {PASSWORD}")))?;
        Ok(Some(Session::new(net.clone(), did.clone(), password)))
    }

    /// A wrong password stops the start. An outage does not, since lookups need no login.
    pub async fn log_in(&self, net: &Net, did: Option<&Did>) -> Result<Option<Session>, Failure> {
        let (Some(actor), Some(session)) = (&self.signer, self.session(net, did)?) else { return Ok(None) };
        match session.log_in().await.map_err(|error| login::login_failure(actor, PASSWORD, &error)) {
            Err(failure) if failure.exit == Exit::Usage => return Err(failure),
            Err(failure) => tracing::warn!("the signer cannot log in yet: {}", failure.message),
            Ok(()) => {}
        }
        Ok(Some(session))
    }
}
