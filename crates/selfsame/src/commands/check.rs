//! `selfsame check`

use selfsame_net::Actor;

use crate::{login, options::Global, outcome::Ending, output};

#[derive(clap::Args)]
#[command(after_help = "Example: selfsame check https://gist.github.com/alice/0123abcd --did did:plc:...")]
pub struct Check {
    #[command(flatten)]
    proof: Proof,
    /// The DID that the proof should hold, or that account's handle
    #[arg(long, env = "SELFSAME_DID", value_parser = Actor::from_input)]
    did: Actor,
}

#[derive(clap::Args)]
pub struct Proof {
    /// The link to the proof, a domain, or @name@host
    #[arg(value_name = "PROOF")]
    pub address: String,
    /// The service, if the address leaves it open; see `selfsame services`
    #[arg(long = "type", env = "SELFSAME_TYPE", value_name = "TYPE")]
    pub kind: Option<String>,
}

impl Check {
    pub async fn run(self, global: &Global) -> Ending {
        let net = global.net()?;
        let (checker, did) =
            (global.checker(&net)?, net.did_of(&self.did).await.map_err(|error| login::account_failure(&error))?);
        let report =
            checker.check(selfsame_proofs::Check::link(&self.proof.address, &did, self.proof.kind.as_deref())).await;
        if global.json {
            output::json(&report)
        } else {
            output::check(&report)
        }
        Ok(report.outcome.into())
    }
}
