//! `selfsame signer keys`

use selfsame_claims::KEY_COLLECTION;
use selfsame_signer::SIGNER_FACT;
use selfsame_store::{DayKey, Store};
use serde_json::json;

use super::revoke::PUBLISHED_SOON;
use crate::{
    database::Database,
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

const MAX_KEYS: usize = 20_000;

#[derive(clap::Subcommand)]
pub(crate) enum Signer {
    /// List or withdraw the signer's keys
    Keys(Keys),
}

#[derive(clap::Args)]
pub(crate) struct Keys {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    database: Database,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the signer's keys, newest first
    List,
    /// Delete a day's keys from the signer's repo, which withdraws everything they signed. It cannot be undone
    Revoke {
        /// A day, such as 2026-06-01, or one key of it, such as 2026-06-01.2
        day: String,
    },
}

impl Keys {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let store = self.database.open().await?;
        let keys = match &self.action {
            Action::List => store.day_keys().await?,
            Action::Revoke { day } => revoke(global, &store, day.trim()).await?,
        };
        if global.json {
            let row = |key: &DayKey| json!({ "id": key.id, "day": key.day, "state": key.status.as_str(), "signed": key.signed, "revoked": key.revoked, "privateKeyHeld": key.sealed_key.is_some() });
            output::json(&json!({ "keys": keys.iter().map(row).collect::<Vec<_>>() }));
        } else {
            say!("{:<14} {:<10} {:>6} {:>7}  private key", "key", "state", "signed", "revoked");
            for key in &keys {
                say!(
                    "{:<14} {:<10} {:>6} {:>7}  {}",
                    key.id,
                    key.status.as_str(),
                    key.signed,
                    key.revoked,
                    if key.sealed_key.is_some() { "held" } else { "erased" }
                );
            }
        }
        Ok(Exit::yes_if(!keys.is_empty()))
    }
}

async fn revoke(global: &Global, store: &Store, name: &str) -> Result<Vec<DayKey>, Failure> {
    // What is known goes first, so that an outage of the PDS delays none of it.
    withdraw(store, name).await?;
    let adopted = adopt(global, store, name).await;
    let keys = withdraw(store, name).await?;
    match adopted {
        Err(failure) if keys.is_empty() => return Err(failure),
        Ok(()) if keys.is_empty() => {
            return Err(Failure::no(format!("there is no key for {name:?}; `selfsame signer keys list` shows them")));
        }
        Err(failure) => eprintln!(
            "The signer's repo could not be read ({}). If this database came from a backup, run this again later.",
            failure.message
        ),
        Ok(()) => {}
    }
    eprintln!("{PUBLISHED_SOON}");
    Ok(keys)
}

async fn withdraw(store: &Store, name: &str) -> Result<Vec<DayKey>, Failure> {
    let mut keys = Vec::new();
    for key in store.day_keys().await?.iter().filter(|key| key.day == name || key.id == name) {
        store.withdraw_key(&key.id).await?;
        keys.extend(store.day_key(&key.id).await?.map(|(withdrawn, _)| withdrawn));
    }
    Ok(keys)
}

/// A restored database does not know the keys that were made after its backup, but the signer's repo does.
async fn adopt(global: &Global, store: &Store, name: &str) -> Result<(), Failure> {
    let Some(signer) = store.fact(SIGNER_FACT).await? else { return Ok(()) };
    for record in global.net()?.list_records(&signer.parse()?, KEY_COLLECTION, MAX_KEYS).await? {
        let (id, jwk) = (record.rkey(), record.value["publicJwk"].as_str());
        let day = id.split_once('.').map_or(id, |(day, _)| day);
        if let Some(jwk) = jwk.filter(|_| day == name || id == name) {
            store.adopt_key(id.into(), day.into(), jwk.into()).await?;
        }
    }
    Ok(())
}
