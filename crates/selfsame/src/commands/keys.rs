//! `selfsame keys`

use serde_json::json;

use super::revoke::PUBLISHED_SOON;
use crate::{
    database::Database,
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

#[derive(clap::Args)]
pub struct Keys {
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
    pub async fn run(self, global: &Global) -> Ending {
        let store = self.database.open().await?;
        let mut keys = store.day_keys().await?;
        if let Action::Revoke { day } = &self.action {
            let chosen = |key: &selfsame_store::DayKey| [&key.day, &key.id].iter().any(|name| *name == day.trim());
            if !keys.iter().any(chosen) {
                return Err(Failure::no(format!("there is no key for {day:?}; `selfsame keys list` shows them")));
            }
            keys.retain(chosen);
            for key in &mut keys {
                store.withdraw_key(&key.id).await?;
                store.day_key(&key.id).await?.into_iter().for_each(|(withdrawn, _)| *key = withdrawn);
            }
            eprintln!("{PUBLISHED_SOON}");
        }
        if global.json {
            let row = |key: &selfsame_store::DayKey| json!({ "id": key.id, "day": key.day, "state": key.status.as_str(), "signed": key.signed, "revoked": key.revoked, "privateKeyHeld": key.sealed_key.is_some() });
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
