//! `selfsame key`: a person's own OpenPGP and SSH keys.

use std::path::PathBuf;

use selfsame_keys::{PublicKey, is_binary, keys_of};
use selfsame_net::Actor;
use selfsame_owner::Owner;
use selfsame_proofs::decode_text;
use serde_json::json;

use crate::{
    input,
    login::As,
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

#[derive(clap::Subcommand)]
pub(crate) enum Key {
    /// Publish a public key in your repo, or a newer copy of one that is there
    Add {
        /// An SSH .pub file or the output of gpg --export; - for standard input
        file: PathBuf,
        /// A name for it
        #[arg(long, env = "SELFSAME_LABEL")]
        label: Option<String>,
        #[command(flatten)]
        account: As,
    },
    /// List an account's keys
    List {
        /// A handle or DID
        #[arg(value_parser = Actor::from_input)]
        actor: Option<Actor>,
        /// Your own handle, if no other is given. No password is needed
        #[arg(long = "as", env = "SELFSAME_AS", value_name = "HANDLE", value_parser = Actor::from_input)]
        own: Option<Actor>,
    },
    /// Say that a key is no longer yours. Statements signed with it stop verifying
    Retract {
        /// Its fingerprint, at-uri or record key
        key: String,
        #[command(flatten)]
        account: As,
    },
}

impl Key {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let net = global.net()?;
        match self {
            Self::Add { file, label, account } => {
                let bytes = input::bytes(&file, input::MAX_KEY_FILE)?;
                let key = PublicKey::parse(&if is_binary(&bytes) { bytes } else { decode_text(&bytes).into() });
                let key = key.map_err(|problem| Failure::usage(format!("{}: {problem}", file.display())))?;
                let uri = Owner::new(&net, &account.log_in(&net).await?).add_key(&key, label.as_deref()).await?;
                global.tell(
                    &json!({ "uri": uri, "fingerprint": key.fingerprint() }),
                    &format!("Published {} at {uri}", key.fingerprint()),
                );
            }
            Self::List { actor, own } => {
                let did = net
                    .did_of(&actor.or(own).ok_or_else(|| {
                        Failure::usage("name an account, as in `selfsame key list alice.bsky.social`")
                    })?)
                    .await?;
                let keys = keys_of(&net, &did).await?;
                if global.json {
                    output::json(&json!({ "did": did, "keys": keys }));
                } else if keys.is_empty() {
                    eprintln!("It has no keys.");
                }
                for key in keys.iter().filter(|_| !global.json) {
                    let name = key.fingerprint.as_ref().unwrap_or(&key.uri);
                    say!(
                        "{:<9} {:<11} {name} {}",
                        key.status.as_str(),
                        key.key_type.unwrap_or_default(),
                        key.label.as_deref().unwrap_or_default()
                    );
                    key.problem.iter().for_each(|problem| say!("  {problem}"));
                }
                return Ok(Exit::yes_if(!keys.is_empty()));
            }
            Self::Retract { key, account } => {
                let uris = Owner::new(&net, &account.log_in(&net).await?).retract_key(&key).await?;
                global.tell(&json!({ "retracted": uris }), &format!("retracted {}", uris.join(" ")));
            }
        }
        Ok(Exit::Yes)
    }
}
