//! `selfsame retract` and `selfsame unlink`

use selfsame_owner::Owner;
use serde_json::json;

use crate::{
    login::As,
    options::Global,
    outcome::{Ending, Exit},
    output::{self, say},
};

#[derive(clap::Args)]
pub(crate) struct Chosen {
    /// An account, for all its records: TYPE SUBJECT, TYPE:SUBJECT or the link to the profile or proof. Or one
    /// record: its at-uri or record key
    #[arg(required = true, num_args = 1..=2)]
    claim: Vec<String>,
    #[command(flatten)]
    account: As,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Act {
    Retract,
    Delete,
}

impl Chosen {
    pub(crate) async fn run(self, global: &Global, act: Act) -> Ending {
        let (net, catalog) = (global.net()?, global.catalog()?);
        let session = self.account.log_in(&net).await?;
        let owner = Owner::new(&net, &session);
        let (claims, done) = (
            owner.claims_named(&catalog, &self.claim.join(":")).await?,
            if act == Act::Retract { "retracted" } else { "deleted" },
        );
        for claim in &claims {
            if act == Act::Retract {
                owner.retract(claim).await?
            } else {
                owner.unlink(claim).await?
            }
            if !global.json {
                say!("{done} {}", claim.uri);
            }
        }
        if global.json {
            output::json(&json!({ done: claims.iter().map(|claim| &claim.uri).collect::<Vec<_>>() }));
        }
        if let [claim] = claims.as_slice()
            && let Ok((others, account)) = owner.others_like(&catalog, claim).await
            && !others.is_empty()
        {
            let records = if others.len() == 1 { "record" } else { "records" };
            let account = selfsame_net::syntax::printable(&account);
            eprintln!("That account has {} other {records}. To cover all, name it as {account}", others.len());
        }
        Ok(Exit::Yes)
    }
}
