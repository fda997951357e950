//! A server's place on the network: the streams it follows, and the account it signs as.

use std::sync::Arc;

use clap::{Args, builder::FalseyValueParser};
use selfsame_indexer::{DEFAULT_JETSTREAMS, DEFAULT_JETSTREAMS_V2, DEFAULT_RELAY, Source};
use selfsame_net::{Actor, Did, Error, Net, Session};
use selfsame_signer::{SIGNER_FACT, StoredPause};
use selfsame_store::{Store, Vault};
use url::Url;

use crate::{input, login, options::web_url, outcome::Failure};

pub(crate) const PASSWORD: &str = "SELFSAME_SIGNER_PASSWORD";
/// The fact that names the relay of the server that follows the stream.
const RELAY_FACT: &str = "relay";
pub(crate) const TOO_MANY_REPOS: &str = "the relay cannot list by collection, and has too many repos to read them all; name \
    another with --relay-url, or allow it with --read-all-repos";

#[derive(Args)]
pub(crate) struct Streams {
    /// A Jetstream to follow; repeat it for failover. A path under /xrpc/ means v2 [default: the public hosts, v2 first]
    #[arg(long, env = "SELFSAME_JETSTREAM", value_name = "URL", value_delimiter = ',', value_parser = Source::jetstream)]
    jetstream: Vec<Source>,
    /// A relay or PDS whose signed firehose to follow, in place of Jetstream
    #[arg(long, env = "SELFSAME_FIREHOSE", value_name = "URL", value_parser = Source::firehose, conflicts_with = "jetstream")]
    firehose: Option<Source>,
    /// The relay or PDS behind the stream, which lists repos and says who is taken down [default: the --firehose
    /// host, or else the public relay]
    #[arg(long, env = "SELFSAME_RELAY_URL", value_name = "URL", value_parser = web_url)]
    relay_url: Option<Url>,
    /// If the relay cannot list by collection, read every repo that it has, even beyond 5,000
    #[arg(long, env = "SELFSAME_READ_ALL_REPOS", value_parser = FalseyValueParser::new())]
    pub read_all_repos: bool,
}

#[derive(Args)]
pub(crate) struct Account {
    /// The account to sign as, which turns signing on. Its app password comes from SELFSAME_SIGNER_PASSWORD
    #[arg(long, env = "SELFSAME_SIGNER", value_name = "HANDLE", value_parser = Actor::from_input)]
    pub signer: Option<Actor>,
}

impl Streams {
    pub(crate) fn sources(&self) -> Vec<Source> {
        let given: Vec<_> = self.jetstream.iter().chain(&self.firehose).cloned().collect();
        let public = DEFAULT_JETSTREAMS_V2.into_iter().chain(DEFAULT_JETSTREAMS);
        if given.is_empty() { public.flat_map(Source::jetstream).collect() } else { given }
    }

    pub(crate) fn relay(&self) -> Result<Url, Failure> {
        self.given_relay().map_or_else(|| web_url(DEFAULT_RELAY).map_err(Failure::usage), Ok)
    }

    pub(crate) fn given_relay(&self) -> Option<Url> {
        self.relay_url.clone().or(self.firehose.as_ref().and_then(Source::relay))
    }

    /// The relay, noted as the one whose takedowns count in this index.
    pub(crate) async fn settle_relay(&self, store: &Store) -> Result<Url, Failure> {
        let relay = self.relay()?;
        store.set_fact(RELAY_FACT, relay.to_string()).await?;
        Ok(relay)
    }
}

/// The relay of the server that keeps this index, if one has.
pub(crate) async fn servers_relay(store: &Store) -> Result<Option<Url>, Failure> {
    Ok(store.fact(RELAY_FACT).await?.and_then(|url| url.parse().ok()))
}

impl Account {
    /// The DID to trust as our own. With no --signer, or during an outage, it is the one that the database remembers.
    pub(crate) async fn did(&self, net: &Net, store: &Store) -> Result<Option<Did>, Failure> {
        let known: Option<Did> = store.fact(SIGNER_FACT).await?.map(|did| did.parse()).transpose()?;
        let Some(actor) = &self.signer else { return Ok(known) };
        match net.did_of(actor).await {
            // Whoever holds the handle now must get neither our trust nor our password.
            Ok(did) => match known.filter(|known| *known != did) {
                Some(known) => Err(selfsame_signer::Error::OtherSigner(known.into()).into()),
                None => Ok(Some(did)),
            },
            Err(error) => match &known {
                Some(did) if !matches!(error, Error::NotFound(_)) || may_be_called(net, did, actor).await => Ok(known),
                _ => Err(login::account_failure(&error)),
            },
        }
    }

    /// The signer's login, not yet tried.
    pub(crate) fn session(&self, net: &Net, did: Option<&Did>) -> Result<Option<Session>, Failure> {
        let Some((actor, did)) = self.signer.as_ref().zip(did) else { return Ok(None) };
        Ok(Some(Session::new(net.clone(), did.clone(), password(actor)?)))
    }

    /// A refused password that has never worked stops the start. Nothing else does, since lookups need no login.
    pub(crate) async fn log_in(
        &self,
        net: &Net,
        did: Option<&Did>,
        store: &Store,
        vault: &Vault,
    ) -> Result<Option<Session>, Failure> {
        let (Some(actor), Some(session)) = (&self.signer, self.session(net, did)?) else { return Ok(None) };
        let keeper = Arc::new(StoredPause::new(store.clone(), vault.clone(), password(actor)?));
        let session = session.with_keeper(keeper.clone());
        match session.log_in().await {
            Err(error @ Error::Xrpc { status: 400 | 401, .. }) if !keeper.has_been_accepted().await => {
                return Err(login::login_failure(actor, PASSWORD, &error));
            }
            Err(error) => tracing::warn!("the signer cannot log in yet: {error}"),
            Ok(()) => {}
        }
        Ok(Some(session))
    }
}

fn password(actor: &Actor) -> Result<String, Failure> {
    input::secret(PASSWORD)?
        .ok_or_else(|| Failure::usage(format!("--signer needs the app password of {actor} in {PASSWORD}")))
}

/// A handle that does not resolve is a mistake in the settings only if the account itself goes by another. A
/// supervisor does not restart after a mistake.
async fn may_be_called(net: &Net, did: &Did, actor: &Actor) -> bool {
    match (actor, net.document(did).await) {
        (Actor::Handle(handle), Ok(document)) => document.asserted_handle.as_ref() == Some(handle),
        _ => true,
    }
}

#[test]
fn version_2_comes_first_among_the_public_streams() {
    let streams = Streams { jetstream: Vec::new(), firehose: None, relay_url: None, read_all_repos: false };
    let is_v2 = |source: &Source| source.subscription(None).query().unwrap().starts_with("collections=");
    assert_eq!(streams.sources().iter().map(is_v2).collect::<Vec<_>>(), [true, true, false, false, false, false]);
}
