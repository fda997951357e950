//! `selfsame lookup`

mod list;

use std::path::PathBuf;

use selfsame_proofs::{BareName, Catalog, Sought};
use selfsame_server::{Match, Matches};

use crate::{
    client::Server,
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

/// More than a server has for one lookup.
const MAX_PAGES: usize = 50;

const EXAMPLES: &str = "Examples:
  selfsame lookup alice
  selfsame lookup github alice
  selfsame lookup @alice@social.example
  selfsame lookup --file following_accounts.csv --csv my-people.csv";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Lookup {
    /// A name to find on every service; TYPE:SUBJECT, @name@host, a domain or a profile URL; or the service, if a
    /// subject follows
    #[arg(required_unless_present = "file")]
    account: Option<String>,
    /// The account's name on that service
    subject: Option<String>,
    /// Look up everybody in a list: Mastodon's following_accounts.csv, an X archive's following.js, or names and
    /// links, one on each line; - for standard input. At most 10,000 accounts and 4 MiB
    #[arg(long, env = "SELFSAME_FILE", value_name = "FILE")]
    file: Option<PathBuf>,
    /// Save the result for a list in this file, as CSV; - for standard output
    #[arg(long, env = "SELFSAME_CSV", value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Show only owners whose proof is in this state
    #[arg(long, env = "SELFSAME_PROOF", value_name = "STATE", value_parser = ["confirmed", "missing", "unchecked"], ignore_case = true)]
    proof: Option<String>,
    #[command(flatten)]
    server: Server,
}

impl Lookup {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        match (&self.account, &self.file, &self.csv) {
            (Some(account), None, None) => self.find_one(global, account).await,
            (None, Some(file), _) => list::run(&self, global, file).await,
            (_, Some(_), _) => Err(Failure::usage("give an account or --file, not both")),
            (_, None, _) => Err(Failure::usage("--csv saves the result for a list; give the list with --file")),
        }
    }

    async fn find_one(&self, global: &Global, account: &str) -> Ending {
        let (net, catalog) = (global.net()?, global.catalog()?);
        let both = format!("{account}:{}", self.subject.as_deref().unwrap_or_default());
        let mut query = match &self.subject {
            // `mastodon alice` leaves the server open, which only `q` does.
            Some(_) if matches!(catalog.sought(&both), Ok(Sought::Name(_))) => vec![("q", both.as_str())],
            Some(subject) => vec![("type", account), ("subject", subject)],
            None => vec![("q", account)],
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
        } else {
            self.remark_on(&catalog, &found, account);
            found.matches.iter().for_each(print);
        }
        Ok(Exit::yes_if(!found.matches.is_empty()))
    }

    fn remark_on(&self, catalog: &Catalog, found: &Matches, account: &str) {
        match (found.matches.is_empty(), found.same_name) {
            (false, false) => {}
            (false, true) => eprintln!("These accounts only share a name, and may be different people."),
            (true, true) => eprintln!("Nobody has a verified account of that name."),
            (true, false) => {
                eprintln!("Nobody has a verified claim to that account.");
                self.other_way(catalog, account).iter().for_each(|advice| eprintln!("{advice}"));
            }
        }
    }

    /// How to ask for what may have been meant.
    fn other_way(&self, catalog: &Catalog, account: &str) -> Option<String> {
        let text = self.subject.as_ref().map_or(account.into(), |subject| format!("{account}:{subject}"));
        if let Some(name) = catalog.on_any_server(&text) {
            return Some(format!("Give its server too, or try every server: selfsame lookup '{}'", name.spelling()));
        }
        let BareName { name, .. } = BareName::read(&text)?;
        Some(format!(
            "That was taken for a domain. For a user name, give its service: selfsame lookup instagram {name}"
        ))
    }
}

fn print(owner: &Match) {
    let Match { did, handle, kind, subject, verified_at, signer, proof, .. } = owner;
    say!("{did}{}", handle.as_ref().map_or(String::new(), |handle| format!(" @{handle}")));
    say!("  {kind} {subject}, verified {verified_at} by {signer}; proof {proof}");
}
