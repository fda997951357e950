//! `selfsame block`, `unblock` and `blocks`

use selfsame_net::{
    Actor,
    syntax::{format_datetime, trim_input},
};
use selfsame_store::{Block as Stored, Target, to_time};
use serde_json::json;

use crate::{
    database::Database,
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

const MAX_REASON: usize = 500;

#[derive(clap::Args)]
#[command(
    after_help = "A blocked account leaves lookups and pages, and is not signed for. A domain takes in the names \
    under it: claims to them, proofs on them, and accounts whose DID, handle or PDS is there. Nothing is revoked."
)]
pub(crate) struct Block {
    /// A DID, an @handle or a domain
    target: String,
    /// A note for yourself, which only `selfsame blocks` shows
    #[arg(long, env = "SELFSAME_REASON", value_name = "TEXT")]
    reason: Option<String>,
    #[command(flatten)]
    database: Database,
}

#[derive(clap::Args)]
pub(crate) struct Unblock {
    /// A DID, an @handle or a domain
    target: String,
    #[command(flatten)]
    database: Database,
}

#[derive(clap::Args)]
pub(crate) struct Blocks {
    #[command(flatten)]
    database: Database,
}

impl Block {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let reason = self.reason.as_deref().unwrap_or_default().trim();
        if reason.chars().count() > MAX_REASON {
            return Err(Failure::usage(format!("the reason is too long; keep it to {MAX_REASON} characters")));
        }
        let target = target(global, &self.target).await?;
        let unlisted = self.database.open().await?.block(target.clone(), reason.into()).await?;
        let name = target.as_str();
        let line = format!("Blocked {name}. Claims that are no longer listed: {unlisted}.");
        global.tell(&json!({ "blocked": name, "unlisted": unlisted }), &line);
        if matches!(target, Target::Domain(_)) {
            eprintln!("Accounts whose handle or PDS is there follow as a running indexer looks them up.");
        }
        Ok(Exit::Yes)
    }
}

impl Unblock {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let target = target(global, &self.target).await?;
        let name = target.as_str();
        let Some(listed) = self.database.open().await?.unblock(target.clone()).await? else {
            return Err(Failure::no(format!("there is no block on {name}; `selfsame blocks` lists those there are")));
        };
        let line = format!("Unblocked {name}. Claims that are listed again: {listed}.");
        global.tell(&json!({ "unblocked": name, "listed": listed }), &line);
        Ok(Exit::Yes)
    }
}

impl Blocks {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let blocks = self.database.open().await?.block_list().await?;
        let time = |block: &Stored| format_datetime(to_time(block.blocked_at));
        if global.json {
            let row = |block: &Stored| json!({ "target": block.target, "reason": block.reason, "since": time(block) });
            output::json(&json!({ "blocks": blocks.iter().map(row).collect::<Vec<_>>() }));
        } else if blocks.is_empty() {
            say!("Nothing is blocked.");
        } else {
            for block in &blocks {
                say!("{}  {:<32}  {}", time(block), block.target, block.reason);
            }
        }
        Ok(Exit::Yes)
    }
}

/// A handle is told from a domain by its `@`, or by being in a link to a profile.
async fn target(global: &Global, text: &str) -> Result<Target, Failure> {
    let text = trim_input(text);
    let lower = text.to_lowercase();
    let names_account = lower.starts_with('@') || lower.starts_with("at://") || lower.contains("/profile/");
    let unclear = || Failure::usage(format!("{text:?} is not a DID, an @handle or a domain, such as spam.example"));
    match Actor::from_input(text.trim_start_matches("*.")) {
        Ok(Actor::Did(did)) => Ok(Target::Account(did)),
        Ok(handle) if names_account => Ok(Target::Account(global.net()?.did_of(&handle).await?)),
        Ok(Actor::Handle(domain)) => Ok(Target::Domain(domain)),
        // A link to one page is refused too: it may mean one user of a large site.
        Err(_) => Err(unclear()),
    }
}
