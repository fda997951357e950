//! `selfsame backfill`

use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use selfsame_claims::Verifier;
use selfsame_indexer::{BackfillStatus, Indexer, ReadError, Settings};
use selfsame_net::{Actor, Did};
use selfsame_store::{Queue, Store};
use serde_json::json;

use crate::{
    database::Database,
    network::{Streams, TOO_MANY_REPOS, servers_relay},
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

#[derive(clap::Args)]
#[command(
    after_help = "It is safe beside a running server, which shares the work. If it is stopped, the server or the next run carries on."
)]
pub(crate) struct Backfill {
    /// Read only this account's repo
    #[arg(value_parser = Actor::from_input)]
    actor: Option<Actor>,
    #[command(flatten)]
    database: Database,
    #[command(flatten)]
    streams: Streams,
}

impl Backfill {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        if self.database.is_new() {
            eprintln!("Starting a new index. To mend a server's, give the --data-dir or --database-url that it uses.");
        }
        let (net, store) = (global.net()?, self.database.create().await?);
        let stored = Indexer::stored_trust(&store).await?;
        if let Some((stored, given)) = stored.as_ref().zip(global.given_trust()?)
            && !given.rules().all(|rule| stored.rules().any(|known| known == rule))
        {
            return Err(Failure::usage(
                "this index was built with other --trust; change it by restarting serve, and leave it out here",
            ));
        }
        let verifier = Verifier::new(net.clone(), stored.unwrap_or(global.trust()?));
        // Another relay may list the repos, but it cannot lift the takedowns of the server's own.
        let relay_for_takedowns = servers_relay(&store).await?;
        let relay =
            self.streams.given_relay().or(relay_for_takedowns.clone()).map_or_else(|| self.streams.relay(), Ok)?;
        let settings = Settings {
            compare_interval: None,
            read_all_repos: self.streams.read_all_repos,
            relay_for_takedowns,
            own_checks: None,
        };
        let indexer = Indexer::with_settings(store.clone(), net.clone(), verifier, relay, settings).await?;
        let work = async {
            match &self.actor {
                Some(actor) => one(&indexer, &store, &net.did_of(actor).await?, global.json).await,
                None => all(&indexer, &store, global.json).await,
            }
        };
        tokio::select! {
            ending = work => ending,
            () = indexer.run_jobs() => Ok(Exit::Unknown),
        }
    }
}

async fn one(indexer: &Indexer, store: &Store, did: &Did, json: bool) -> Ending {
    let claims = indexer.read_repo(did).await.map_err(|error| match error {
        ReadError::Net(error) => Failure::from(error),
        error => Failure::unknown(error),
    })?;
    settle(indexer, store).await?;
    let verified = store.listings_of(did.as_str()).await?.len();
    if json {
        output::json(&json!({ "did": did, "claims": claims, "verified": verified }))
    } else {
        say!("{did}: {claims} claims read, {verified} verified")
    }
    Ok(Exit::Yes)
}

async fn all(indexer: &Indexer, store: &Store, json: bool) -> Ending {
    let before = BackfillStatus::read(store).await?;
    if !before.listing || before.relay_failing || before.too_many_repos {
        indexer.request_backfill().await?;
    }
    let bar = ProgressBar::no_length()
        .with_style(ProgressStyle::with_template("{bar:40} {pos}/{len} repos, {eta} left").map_err(Failure::unknown)?);
    let mut ticks = 0_u32;
    let status = loop {
        tokio::time::sleep(Duration::from_millis(200)).await;
        let status = BackfillStatus::read(store).await?;
        if status.relay_failing {
            return Err(Failure::unknown("the relay did not list its repos; check --relay-url"));
        }
        if status.too_many_repos {
            return Err(Failure::usage(TOO_MANY_REPOS));
        }
        if !status.listing && status.queued == 0 {
            break status;
        }
        bar.set_length(status.listed);
        bar.set_position(status.listed.saturating_sub(status.queued as u64));
        if bar.is_hidden() && ticks.is_multiple_of(25) {
            eprintln!("{} repos listed, {} to read", status.listed, status.queued);
        }
        ticks += 1;
    };
    bar.finish_and_clear();
    settle(indexer, store).await?;
    let verified = store.verified_count().await?;
    if json {
        output::json(&json!({ "repos": status.listed, "unreachable": status.retrying, "verified": verified }));
    } else {
        say!("{} repos listed; the index holds {verified} verified claims", status.listed);
    }
    if status.retrying > 0 {
        eprintln!("{} repos could not be read just now; a running server will keep trying", status.retrying);
        return Ok(Exit::Unknown);
    }
    Ok(Exit::Yes)
}

/// Waits until the keys that new claims need have been asked for, and those claims judged with them.
async fn settle(indexer: &Indexer, store: &Store) -> Result<(), Failure> {
    while store.depth(Queue::Keys).await?.0 > 0 {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    while indexer.rejudge().await? {}
    Ok(())
}
