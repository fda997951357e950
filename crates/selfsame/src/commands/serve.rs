//! `selfsame serve`

use std::{net::SocketAddr, sync::Arc, time::Duration};

use clap::Args;
use ipnet::IpNet;
use metrics_exporter_prometheus::PrometheusBuilder;
use selfsame_claims::Verifier;
use selfsame_indexer::Indexer;
use selfsame_net::Login;
use selfsame_server::{Actor, OAuth, Parts};
use selfsame_signer::{Auditor, Schedule, Signer};
use tokio::{net::TcpListener, task::JoinSet};
use tokio_util::sync::CancellationToken;
use url::Url;

use crate::{
    database::Database,
    network::{Account, Streams},
    options::{Global, web_url},
    outcome::{Ending, Exit, Failure},
};

#[derive(Args)]
#[command(
    after_help = "With no flags it indexes the public network and serves reads. The secret that keys are sealed \
    under comes from SELFSAME_SECRET, or is made in the data folder on the first start."
)]
pub struct Serve {
    /// The address to serve on [default: 127.0.0.1:3000, or 0.0.0.0:$PORT if PORT is set]
    #[arg(long, env = "SELFSAME_LISTEN", value_name = "IP:PORT", value_parser = listen_address)]
    listen: Option<SocketAddr>,
    /// The https address at which people reach this server
    #[arg(long, env = "SELFSAME_PUBLIC_URL", value_name = "URL", value_parser = origin)]
    public_url: Option<Url>,
    #[command(flatten)]
    database: Database,
    #[command(flatten)]
    streams: Streams,
    #[command(flatten)]
    account: Account,
    /// Requests a minute from one client, and a tenth of that on routes that fetch; 0 is no limit
    #[arg(long, env = "SELFSAME_RATE_LIMIT", value_name = "N", default_value_t = 600)]
    rate_limit: u32,
    /// A proxy whose X-Forwarded-For is believed; repeatable
    #[arg(long, env = "SELFSAME_TRUSTED_PROXY", value_name = "IP[/BITS]", value_delimiter = ',', value_parser = network)]
    trusted_proxy: Vec<IpNet>,
    /// How often each proof is checked again
    #[arg(long, env = "SELFSAME_RECHECK_INTERVAL", value_name = "TIME", default_value = "24h", value_parser = duration)]
    recheck_interval: Duration,
    /// How long a proof must have been missing, over three checks or more, to be revoked
    #[arg(long, env = "SELFSAME_REVOKE_AFTER", value_name = "TIME", default_value = "48h", value_parser = duration)]
    revoke_after: Duration,
}

impl Serve {
    pub async fn run(self, global: &Global) -> Ending {
        let stop = stop_signal()?;
        let metrics = PrometheusBuilder::new().install_recorder().map_err(Failure::unknown)?;
        let net = global.net()?;
        let mut checker = global.checker(&net)?;
        let (listener, address) = self.bind().await?;
        let store = self.database.create().await?;
        let _lock = self.database.occupy(&store).await?;
        let schedule = Schedule { interval: self.recheck_interval, revoke_after: self.revoke_after };

        let (vault, mut actor) = (self.database.vault(&store).await?, None);
        if let Some(origin) = &self.public_url {
            checker = checker
                .signing_as(Arc::<Actor>::clone(actor.insert(Arc::new(Actor::load(&store, &vault, origin).await?))));
        }

        let (mut trust, mut signer) = (global.trust(), None);
        if let Some(login) = self.account.log_in(&net, &store).await? {
            trust = trust.with(login.did().clone());

            signer = Some(
                Signer::new(
                    store.clone(),
                    net.clone(),
                    Arc::new(login),
                    vault.clone(),
                    checker.catalog().clone(),
                    schedule,
                )
                .await?,
            );
        }
        let verifier = Verifier::new(net.clone(), trust);
        let indexer = Indexer::new(store.clone(), net.clone(), verifier.clone(), self.streams.relay()?).await?;

        let public_url = self
            .public_url
            .map_or_else(|| origin(&format!("127.0.0.1:{}", address.port())), Ok)
            .map_err(Failure::usage)?;
        let mut parts = Parts::new(store.clone(), net.clone(), verifier, checker.clone(), public_url.clone());
        parts.oauth = Some(OAuth::load(net, store.clone(), vault, public_url).await?);
        (parts.signer, parts.indexer, parts.actor) = (signer.clone(), Some(indexer.clone()), actor);
        (parts.rate_limit, parts.trusted_proxies) = (self.rate_limit, self.trusted_proxy);
        parts.metrics = Box::new(move || metrics.render());

        let mut tasks = Tasks { running: JoinSet::new(), stop };
        tasks.graceful(selfsame_server::serve(listener, selfsame_server::router(parts), tasks.stop.clone()));
        let (follower, sources, stop) = (indexer.clone(), self.streams.sources(), tasks.stop.clone());
        tasks.graceful(async move { follower.follow(&sources, stop).await });
        tasks.endless(async move { indexer.run_jobs().await });
        tasks.endless(async move { Auditor::new(store, checker, schedule).run().await });
        if let Some(signer) = signer {
            tracing::info!(signer = %signer.did(), "signing is on");
            tasks.endless(async move { signer.run().await });
        }
        tracing::info!("listening on http://{address}");
        tasks.wait().await
    }

    async fn bind(&self) -> Result<(TcpListener, SocketAddr), Failure> {
        let port = std::env::var("PORT").ok().map(|port| listen_address(&format!("0.0.0.0:{}", port.trim())));
        let address = self
            .listen
            .map(Ok)
            .or(port)
            .unwrap_or(Ok(([127, 0, 0, 1], 3000).into()))
            .map_err(|why| Failure::usage(format!("PORT: {why}")))?;
        let unusable = |error| {
            Failure::usage(format!("cannot listen on {address}: {error}; choose another address with --listen"))
        };
        let listener = TcpListener::bind(address).await.map_err(unusable)?;
        let address = listener.local_addr().map_err(unusable)?;
        Ok((listener, address))
    }
}

/// The parts of a running service. If one dies, all stop, so that a supervisor sees it.
struct Tasks {
    running: JoinSet<()>,
    stop: CancellationToken,
}

impl Tasks {
    /// For work that watches the stop signal itself.
    fn graceful(&mut self, work: impl Future<Output = ()> + Send + 'static) {
        self.running.spawn(work);
    }

    /// For work that can be dropped at any point.
    fn endless(&mut self, work: impl Future<Output = ()> + Send + 'static) {
        let stop = self.stop.clone();
        self.graceful(async move { stop.run_until_cancelled(work).await.unwrap_or_default() });
    }

    async fn wait(mut self) -> Ending {
        let mut ending = Ok(Exit::Yes);
        while let Some(ended) = self.running.join_next().await {
            self.stop.cancel();
            ending = ending.and(
                ended
                    .map(|()| Exit::Yes)
                    .map_err(|error| Failure::unknown(format!("a part of the service failed: {error}"))),
            );
        }
        tracing::info!("stopped");
        ending
    }
}

fn stop_signal() -> Result<CancellationToken, Failure> {
    let stop = CancellationToken::new();
    let cancel = stop.clone().drop_guard();
    #[cfg(unix)]
    let mut terminate =
        tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate()).map_err(Failure::unknown)?;
    // Hearing this signal turns a file size limit into a write error, as for a full disk, instead of sudden death.
    #[cfg(unix)]
    drop(tokio::signal::unix::signal(tokio::signal::unix::SignalKind::from_raw(libc::SIGXFSZ)));
    tokio::spawn(async move {
        #[cfg(unix)]
        tokio::select! { _ = terminate.recv() => {}, _ = tokio::signal::ctrl_c() => {} }
        #[cfg(not(unix))]
        drop(tokio::signal::ctrl_c().await);
        drop(cancel);
    });
    Ok(stop)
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
