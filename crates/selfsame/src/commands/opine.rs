//! `selfsame endorse` and `selfsame dispute`

use clap::builder::FalseyValueParser;
use selfsame_linked::Stance;
use selfsame_owner::Owner;
use serde_json::json;

use crate::{
    login::As,
    options::Global,
    outcome::{Ending, Exit},
};

#[derive(clap::Args)]
#[command(
    after_help = "It is your opinion, in your repo, and changes no verdict. It replaces any that you gave of the same claim."
)]
pub(crate) struct Opine {
    /// The claim's at-uri
    claim: String,
    /// Your reason, which will be public
    #[arg(long, env = "SELFSAME_STATEMENT", value_name = "TEXT", default_value = "", hide_default_value = true)]
    statement: String,
    /// Delete your opinion of this claim instead
    #[arg(long, env = "SELFSAME_WITHDRAW", value_parser = FalseyValueParser::new())]
    withdraw: bool,
    #[command(flatten)]
    account: As,
}

impl Opine {
    pub(crate) async fn run(self, global: &Global, stance: Stance) -> Ending {
        let net = global.net()?;
        let session = self.account.log_in(&net).await?;
        let owner = Owner::new(&net, &session);
        let (done, uri) = match self.withdraw {
            true => ("Deleted", owner.withdraw_opinion(&self.claim).await?),
            false => ("Published", owner.opine(stance, &self.claim, &self.statement).await?),
        };
        global.tell(&json!({ "uri": uri }), &format!("{done} {uri}"));
        Ok(Exit::Yes)
    }
}
