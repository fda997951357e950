//! `selfsame serve`: wiring the parts together.

mod config;
mod tasks;

use std::sync::Arc;

use metrics_exporter_prometheus::PrometheusBuilder;
use selfsame_claims::Verifier;
use selfsame_indexer::{Indexer, Settings};
use selfsame_net::Did;
use selfsame_proofs::OwnChecks;
use selfsame_server::{Actor, OAuth, Parts};
use selfsame_signer::{Auditor, Schedule, Signer};
use tokio::net::TcpListener;

pub(super) use config::Config;
use config::Role;
use tasks::Tasks;

use crate::{
    options::Global,
    outcome::{Ending, Failure},
};

pub(super) async fn run(config: Config, global: &Global) -> Ending {
    let (mut tasks, metrics) = (Tasks::new()?, PrometheusBuilder::new().install_recorder().map_err(Failure::unknown)?);
    let address = config.address()?;
    let unusable =
        |error| Failure::usage(format!("cannot listen on {address}: {error}; choose another address with --listen"));
    let listener = TcpListener::bind(address).await.map_err(unusable)?;
    let address = listener.local_addr().map_err(unusable)?;

    let schedule = Schedule { interval: config.recheck_interval, revoke_after: config.revoke_after };
    let (mut parts, _lock) = assemble(&config, global, address.port(), schedule).await?;
    parts.metrics = Box::new(move || metrics.render());

    if let Some(indexer) = parts.indexer.clone() {
        let (follower, sources, stop) = (indexer.clone(), config.streams.sources(), tasks.stop.clone());
        tasks.graceful(async move { follower.follow(&sources, stop).await });
        tasks.endless(async move { indexer.run_jobs().await });
    }
    if let Some(signer) = parts.signer.clone() {
        tracing::info!(signer = %signer.did(), "signing is on");
        tasks.endless(async move { signer.keep_key().await });
    }
    if config.role.contains(&Role::Checker) {
        let auditor = Auditor::new(parts.store.clone(), parts.checker.clone(), schedule);
        tasks.endless(async move { auditor.run().await });
        if let Some(signer) = parts.signer.clone() {
            tasks.endless(async move { signer.run_queues().await });
        }
    }
    let router = if config.role.contains(&Role::Web) {
        selfsame_server::router(parts)
    } else {
        selfsame_server::health_router(parts)
    };
    tasks.graceful(selfsame_server::serve(listener, router, tasks.stop.clone()));
    tracing::info!("listening on http://{address}");
    tasks.wait().await
}

async fn assemble(
    config: &Config,
    global: &Global,
    port: u16,
    schedule: Schedule,
) -> Result<(Parts, Option<std::fs::File>), Failure> {
    let net = global.net()?;
    let (checker, store) = (global.checker(&net)?, config.database.create().await?);
    let (lock, own) = (config.database.occupy(&store).await?, config.account.did(&net, &store).await?);
    let verifier = Verifier::new(net.clone(), own.iter().cloned().fold(global.trust()?, |trust, did| trust.with(did)));
    let mut parts = Parts::new(store.clone(), net.clone(), verifier.clone(), checker, config.origin(port)?);
    (parts.replica, parts.rate_limit, parts.trusted_proxies) =
        (config.replica(&store).await?, config.rate_limit, config.trusted_proxy.clone());

    if config.needs_secrets() {
        // The signer and the indexer each have their own turns at a host, so that visitors cannot use them up.
        let signers_net = net.with_own_pace();
        let vault = config.database.vault(&store).await?;
        if let Some(login) = config.account.log_in(&signers_net, own.as_ref(), &store, &vault).await? {
            parts.signer = Some(
                Signer::new(
                    store.clone(),
                    signers_net,
                    Arc::new(login),
                    vault.clone(),
                    parts.checker.catalog().clone(),
                    schedule,
                )
                .await?,
            );
        }
        if let Some(origin) = &config.public_url {
            let actor = Arc::new(Actor::load(&store, &vault, origin).await?);
            (parts.checker, parts.actor) = (parts.checker.signing_as(actor.clone()), Some(actor));
        }
        parts.oauth = Some(OAuth::load(net.clone(), store.clone(), vault, parts.public_url.clone()).await?);
    }
    if config.role.contains(&Role::Indexer) {
        let settings = Settings {
            compare_interval: Some(config.compare_interval),
            read_all_repos: config.streams.read_all_repos,
            relay_for_takedowns: None,
            own_checks: Some(OwnChecks::new(parts.checker.catalog(), own.as_ref().map(Did::as_str))),
        };
        let relay = config.streams.settle_relay(&store).await?;
        parts.indexer = Some(Indexer::with_settings(store, net.with_own_pace(), verifier, relay, settings).await?);
    }
    Ok((parts, lock))
}
