//! The flags of a server, which `doctor` takes too.

use std::{net::SocketAddr, time::Duration};

use clap::{Args, ValueEnum};
use ipnet::IpNet;
use selfsame_store::Store;
use url::Url;

use crate::{
    database::{self, Database},
    input,
    network::{Account, Streams},
    options::web_url,
    outcome::Failure,
};

#[derive(Args)]
#[command(
    after_help = "With no flags it indexes the public network, serves reads, and audits the proofs of indexed claims \
    at their services; --role web,indexer leaves the audits out. The secret that keys are sealed \
    under comes from SELFSAME_SECRET, or is made in the data folder on the first start."
)]
pub(crate) struct Config {
    /// The address to serve on [default: 127.0.0.1:3000, or 0.0.0.0:$PORT if PORT is set]
    #[arg(long, env = "SELFSAME_LISTEN", value_name = "IP:PORT", value_parser = listen_address)]
    pub listen: Option<SocketAddr>,
    /// The https address at which people reach this server
    #[arg(long, env = "SELFSAME_PUBLIC_URL", value_name = "URL", value_parser = origin)]
    pub public_url: Option<Url>,
    #[command(flatten)]
    pub database: Database,
    /// A read-only copy of the PostgreSQL database, for lookups
    #[arg(long, env = "SELFSAME_READ_DATABASE_URL", value_name = "URL", hide_env_values = true)]
    pub read_database_url: Option<String>,
    /// What this process does, when several share one PostgreSQL database
    #[arg(
        long,
        env = "SELFSAME_ROLE",
        value_name = "ROLE,ROLE",
        value_delimiter = ',',
        default_value = "web,indexer,checker",
        ignore_case = true
    )]
    pub role: Vec<Role>,
    #[command(flatten)]
    pub streams: Streams,
    #[command(flatten)]
    pub account: Account,
    /// Requests a minute from one client, and a tenth of that on routes that fetch; 0 is no limit
    #[arg(long, env = "SELFSAME_RATE_LIMIT", value_name = "N", default_value_t = 600)]
    pub rate_limit: u32,
    /// A proxy whose X-Forwarded-For is believed; repeatable
    #[arg(long, env = "SELFSAME_TRUSTED_PROXY", value_name = "IP[/BITS]", value_delimiter = ',', value_parser = network)]
    pub trusted_proxy: Vec<IpNet>,
    /// How often each proof is checked again
    #[arg(long, env = "SELFSAME_RECHECK_INTERVAL", value_name = "TIME", default_value = "24h", value_parser = duration)]
    pub recheck_interval: Duration,
    /// How long a proof must have been missing, over three checks or more, or its claim deleted, to be revoked
    #[arg(long, env = "SELFSAME_REVOKE_AFTER", value_name = "TIME", default_value = "48h", value_parser = duration)]
    pub revoke_after: Duration,
    /// How often each indexed repo is compared with its PDS, which mends any event that the stream lost
    #[arg(long, env = "SELFSAME_COMPARE_INTERVAL", value_name = "TIME", default_value = "7d", value_parser = duration)]
    pub compare_interval: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Role {
    /// Serve the API and the pages, and sign
    Web,
    /// Follow the stream, and backfill
    Indexer,
    /// Re-check proofs, and write to the signer's repo
    Checker,
}

impl Config {
    /// A process that only indexes needs no password and no secret.
    pub(crate) fn needs_secrets(&self) -> bool {
        self.role.iter().any(|role| *role != Role::Indexer)
    }

    pub(crate) fn address(&self) -> Result<SocketAddr, Failure> {
        let port = std::env::var("PORT").ok().map(|port| listen_address(&format!("0.0.0.0:{}", port.trim())));
        self.listen
            .map(Ok)
            .or(port)
            .unwrap_or(Ok(([127, 0, 0, 1], 3000).into()))
            .map_err(|why| Failure::usage(format!("PORT: {why}")))
    }

    /// The public URL, or else this machine's own address for the port.
    pub(crate) fn origin(&self, port: u16) -> Result<Url, Failure> {
        self.public_url.clone().map_or_else(|| origin(&format!("127.0.0.1:{port}")), Ok).map_err(Failure::usage)
    }

    /// Where lookups are read from.
    pub(crate) async fn replica(&self, store: &Store) -> Result<Store, Failure> {
        match self.read_database_url.as_deref().map(str::trim).filter(|url| !url.is_empty()) {
            None => Ok(store.clone()),
            Some(url) if store.is_shared() => {
                Ok(store.replica(url, input::secret(database::PASSWORD)?.as_deref()).await?)
            }
            Some(_) => Err(Failure::usage("--read-database-url needs a PostgreSQL --database-url")),
        }
    }
}

fn listen_address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.trim().replace("localhost", "127.0.0.1");
    let port = text.trim_start_matches(':').parse::<u16>().map(|port| ([127, 0, 0, 1], port).into());
    port.or_else(|_| text.parse()).map_err(|_| "give an address such as 127.0.0.1:3000")
}

/// OAuth allows plain http only at a loopback address, and there only by number.
fn origin(text: &str) -> Result<Url, String> {
    let url = web_url(&text.replace("http://localhost", "http://127.0.0.1"))?;
    let usable = url.path() == "/"
        && url.query().is_none()
        && (url.scheme() == "https" || matches!(url.host_str(), Some("127.0.0.1" | "[::1]")));
    usable
        .then_some(url)
        .ok_or("give https and the host alone, such as https://id.example.com, or else http://127.0.0.1:PORT".into())
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    text.parse()
        .or_else(|_| text.parse::<std::net::IpAddr>().map(IpNet::from))
        .map_err(|_| "give an address or a range, such as 10.0.0.0/8")
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let year = Duration::from_secs(366 * 86_400);
    let read =
        humantime::parse_duration(text.trim()).ok().filter(|time| (Duration::from_secs(1)..=year).contains(time));
    read.ok_or("give a time from a second to a year, such as 90s or 24h")
}
