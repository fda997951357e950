//! `selfsame lookup`

use selfsame_server::Matches;

use crate::{
    client::Server,
    options::Global,
    outcome::{Ending, Exit},
    output::{self, say},
};

/// A server holds at most 2,000 matches for one lookup.
const MAX_PAGES: usize = 50;

#[derive(clap::Args)]
#[command(
    after_help = "Examples: selfsame lookup github alice; selfsame lookup @alice@social.example; selfsame lookup example.com"
)]
pub(crate) struct Lookup {
    /// TYPE:SUBJECT, @name@host, a domain or a profile URL; or the type, if a subject follows
    account: String,
    /// The account's name on that service
    subject: Option<String>,
    /// Show only owners whose proof is in this state
    #[arg(long, env = "SELFSAME_PROOF", value_name = "STATE", value_parser = ["confirmed", "missing", "unchecked"], ignore_case = true)]
    proof: Option<String>,
    #[command(flatten)]
    server: Server,
}

impl Lookup {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let net = global.net()?;
        let mut query = match &self.subject {
            Some(subject) => vec![("type", self.account.as_str()), ("subject", subject)],
            None => vec![("q", self.account.as_str())],
        };
        query.extend(self.proof.as_deref().map(|proof| ("proof", proof)));
        let mut found: Matches = self.server.get(&net, "/api/lookup", &query).await?;
        for _ in 0..MAX_PAGES {
            let Some(cursor) = found.cursor.take() else { break };
            let page: Matches =
                self.server.get(&net, "/api/lookup", &[&query[..], &[("cursor", &cursor)]].concat()).await?;
            found.matches.extend(page.matches);
            found.cursor = page.cursor;
        }
        if global.json {
            output::json(&found);
        } else if found.matches.is_empty() {
            eprintln!("Nobody has a verified claim to that account.");
        } else {
            for owner in &found.matches {
                say!("{}{}", owner.did, owner.handle.as_ref().map_or(String::new(), |handle| format!(" @{handle}")));
                say!(
                    "  {} {}, verified {} by {}; proof {}",
                    owner.kind,
                    owner.subject,
                    owner.verified_at,
                    owner.signer,
                    owner.proof
                );
            }
        }
        Ok(Exit::yes_if(!found.matches.is_empty()))
    }
}
