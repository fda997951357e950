//! `selfsame doctor`: what is wrong with a set-up, and how to put it right.

use chrono::{DateTime, Utc};
use clap::builder::FalseyValueParser;
use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTION};
use selfsame_indexer::BackfillStatus;
use selfsame_net::{Did, Error, Net, Request, WithoutProof};
use selfsame_proofs::{Settings, probe::State};
use selfsame_signer::{
    SIGNER_FACT,
    internal::{Outlook, Providers, ensure_can_revoke},
};
use selfsame_store::{KeyStatus, Queue, Store};
use serde::Serialize;

use super::serve::Config;
use crate::{
    login,
    network::{PASSWORD, TOO_MANY_REPOS},
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

/// Service tokens last a minute.
const MAX_SKEW: i64 = 30;
const MAX_LAG: i64 = 600_000;
const MOST_PAUSED_NAMED: usize = 20;

#[derive(clap::Args)]
pub(crate) struct Doctor {
    /// In place of the set-up, try each recipe on a public page of its service
    #[arg(long, env = "SELFSAME_SERVICES", value_parser = FalseyValueParser::new())]
    services: bool,
    #[command(flatten)]
    config: Config,
}

#[derive(Serialize)]
struct Diagnosis {
    check: &'static str,
    /// `ok`, `note` or `failed`.
    state: &'static str,
    detail: String,
}

/// A check either passes, perhaps with something worth knowing, or fails with its cure.
enum Fine {
    Good(String),
    Note(String),
}

type Checked = Result<Fine, Failure>;

impl Doctor {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        if self.services { services(global).await } else { set_up(self.config, global).await }
    }
}

async fn services(global: &Global) -> Ending {
    let probes = global.checker(&global.net()?)?.probe_all().await;
    let count = |state| probes.iter().filter(|probe| probe.state == state).count();
    if global.json {
        output::json(&serde_json::json!({ "services": probes }));
    } else {
        probes.iter().for_each(|probe| say!("{:<7} {:<15} {}", probe.state.as_str(), probe.kind, probe.detail));
        let untried = count(State::Skipped) + count(State::None);
        say!("{} ok, {} failed, {untried} not tried", count(State::Ok), count(State::Failed));
    }
    Ok(Exit::yes_if(count(State::Failed) == 0))
}

async fn set_up(config: Config, global: &Global) -> Ending {
    let (net, mut findings) = (global.net()?, Vec::new());
    let mut add = |check, result: Checked| {
        let (state, detail) = match result {
            Ok(Fine::Good(detail)) => ("ok", detail),
            Ok(Fine::Note(detail)) => ("note", detail),
            Err(failure) => ("failed", failure.message),
        };
        if !global.json {
            say!("{state:<6} {check:<13} {detail}");
        }
        findings.push(Diagnosis { check, state, detail });
    };
    add("configuration", configuration(&config, global, &net));
    let mut store = None;
    add("database", database(&config, &mut store).await);
    if let Some(store) = &store {
        add("re-checks", rechecks(&config, global, &net, store).await);
    }
    add("clock", clock(&net).await);
    let mut did = None;
    add("signer", signer(&config, &net, store.as_ref(), &mut did).await);
    if let Some((did, store)) = did.zip(store.as_ref()) {
        add("key", key(&net, store, &did).await);
    }
    add("stream", stream(&config, &net, store.as_ref()).await);
    add("relay", relay(&config, &net, store.as_ref()).await);
    if global.json {
        output::json(&serde_json::json!({ "checks": findings }));
    }
    Ok(Exit::yes_if(findings.iter().all(|finding| finding.state != "failed")))
}

fn configuration(config: &Config, global: &Global, net: &Net) -> Checked {
    let (checker, address) = (global.checker(net)?, config.address()?);
    let lacking: std::collections::BTreeSet<_> =
        checker.catalog().iter().filter_map(|recipe| checker.lacking(recipe)).collect();
    let mut notes: Vec<_> = lacking
        .iter()
        .map(|name| format!("some proofs cannot be checked until {} is set", Settings::variable(name)))
        .collect();
    match &config.public_url {
        None if !address.ip().is_loopback() => {
            notes.push("people on other machines cannot sign in until --public-url is set".into())
        }
        Some(url) if url.scheme() == "https" && config.trusted_proxy.is_empty() => {
            notes.push("all clients share one rate limit until --trusted-proxy names the proxy".into())
        }
        _ => {}
    }
    notes.extend(net.config().allow_loopback.then(|| {
        "--allow-loopback lets strangers reach this machine's own services; leave it out in production".into()
    }));
    Ok(if notes.is_empty() {
        Fine::Good(format!("{} recipes", checker.catalog().iter().count()))
    } else {
        Fine::Note(notes.join("; "))
    })
}

async fn database(config: &Config, opened: &mut Option<Store>) -> Checked {
    if config.database.is_new() {
        return Ok(Fine::Note("there is none yet; serve makes it. If there should be one, check --data-dir".into()));
    }
    let cure = |failure: Failure| {
        Failure::no(format!(
            "{}; check --data-dir or --database-url, and that the database is running",
            failure.message
        ))
    };
    let store = opened.insert(config.database.open().await.map_err(cure)?);
    config.replica(store).await?;
    if config.needs_secrets()
        && let (Some(secret), true) = (config.database.secret(store).await?, store.has_secret().await?)
    {
        store.vault(&secret).await?;
    }
    Ok(Fine::Good(
        if config.needs_secrets() {
            "it opens, takes writes and matches the secret"
        } else {
            "it opens and takes writes"
        }
        .into(),
    ))
}

async fn rechecks(config: &Config, global: &Global, net: &Net, store: &Store) -> Checked {
    let mut notes = Outlook::survey(store, &global.checker(net)?, config.recheck_interval).await?.warnings();
    let paused = Providers(store).paused(MOST_PAUSED_NAMED).await?;
    if !paused.is_empty() {
        notes.push(format!("re-checks of {} are paused; mend the recipe, or run `selfsame resume`", paused.join(", ")));
    }
    Ok(if notes.is_empty() {
        Fine::Good("every allowance is enough, and nothing is paused".into())
    } else {
        Fine::Note(notes.join(" "))
    })
}

async fn clock(net: &Net) -> Checked {
    let plc = &net.config().plc_url;
    let reply = net
        .send(Request::get(plc.clone()).trusted())
        .await
        .map_err(|error| Failure::no(format!("{error}; check --plc-url, DNS and the firewall")))?;
    let Some(theirs) = reply.header("date").and_then(|date| DateTime::parse_from_rfc2822(date).ok()) else {
        return Ok(Fine::Note(format!("{plc} gave no time to compare with")));
    };
    match (Utc::now() - theirs.to_utc()).num_seconds().abs() {
        ..=MAX_SKEW => Ok(Fine::Good(format!("it agrees with {plc}"))),
        skew => Err(Failure::no(format!(
            "it is {skew} s away from that of {plc}, so tokens and signatures will be refused; turn on NTP"
        ))),
    }
}

async fn signer(config: &Config, net: &Net, store: Option<&Store>, found: &mut Option<Did>) -> Checked {
    let Some(actor) = &config.account.signer else {
        return Ok(Fine::Note("there is none, so this server only answers lookups; add --signer to sign".into()));
    };
    let did = found.insert(net.did_of(actor).await?);
    if let Some(store) = store
        && let Some(other) = store.fact(SIGNER_FACT).await?.filter(|other| other != did.as_str())
    {
        return Err(selfsame_signer::Error::OtherSigner(other).into());
    }
    if !config.needs_secrets() {
        return Ok(Fine::Good(format!("it is {did}; a node that only indexes does not log in")));
    }
    for session in config.account.session(net, Some(did))?.iter() {
        session.log_in().await.map_err(|error| login::login_failure(actor, PASSWORD, &error))?;
    }
    Ok(Fine::Good(format!("logged in as {did}")))
}

async fn key(net: &Net, store: &Store, did: &Did) -> Checked {
    ensure_can_revoke(store).await?;
    let today = Utc::now().date_naive().to_string();
    let key = store
        .day_keys()
        .await?
        .into_iter()
        .find(|key| key.day == today && matches!(key.status, KeyStatus::Stored | KeyStatus::Published));
    let Some(key) = key else {
        return Ok(Fine::Note("there is none for today yet; serve makes one when it starts".into()));
    };
    if !net
        .record_unless_absent(did, KEY_COLLECTION, &key.id, WithoutProof::ReadWholeRepo)
        .await?
        .is_some_and(|record| key.is_in(&record))
    {
        return Err(Failure::no(format!(
            "{} is not in the signer's repo; a running signer publishes one within a minute, so start it or read its log",
            key.id
        )));
    }
    match store.depth(Queue::Outbox).await?.1 {
        0 => Ok(Fine::Good(format!("{} is published", key.id))),
        stuck => Err(Failure::no(format!(
            "{stuck} key records have revocations that the PDS has not taken; the server's log says why"
        ))),
    }
}

async fn stream(config: &Config, net: &Net, store: Option<&Store>) -> Checked {
    let sources = config.streams.sources();
    let connect = async |source: &selfsame_indexer::Source| {
        net.subscribe(&source.subscription(None)).await.err().map(|error| error.to_string())
    };
    let faults: Vec<_> = futures::future::join_all(sources.iter().map(connect)).await.into_iter().flatten().collect();
    if faults.len() == sources.len() {
        return Err(Failure::no(format!(
            "{}; check --jetstream or --firehose, and that the firewall lets WebSockets out",
            faults.join("; ")
        )));
    }
    if let Some(store) = store
        && let Some(time) = store.position().await?.and_then(|position| position.time_us)
        && let lag @ MAX_LAG.. = store.now() - time / 1000 + store.host_lag().await?.usual
    {
        return Ok(Fine::Note(format!(
            "the newest event is {} minutes old; unless the network is quiet, check that an indexer is running, and \
            that its host is not behind",
            lag / 60_000
        )));
    }
    Ok(if faults.is_empty() {
        Fine::Good("it accepts our subscription".into())
    } else {
        Fine::Note(format!("some hosts are down: {}", faults.join("; ")))
    })
}

async fn relay(config: &Config, net: &Net, store: Option<&Store>) -> Checked {
    let url = config.streams.relay()?;
    let cure = |error| Failure::no(format!("{error}; check --relay-url"));
    match net.list_repos(&url, Some(CLAIM_COLLECTION), None).await {
        Ok(_) => return Ok(Fine::Good(format!("{url} lists its repos"))),
        Err(Error::Xrpc { .. }) => net.list_repos(&url, None, None).await.map_err(cure)?,
        Err(error) => return Err(cure(error)),
    };
    if let Some(store) = store.filter(|_| !config.streams.read_all_repos)
        && BackfillStatus::read(store).await?.too_many_repos
    {
        return Err(Failure::no(TOO_MANY_REPOS));
    }
    Ok(Fine::Note(format!("{url} cannot list by collection, so a backfill has to read every repo that it has")))
}
