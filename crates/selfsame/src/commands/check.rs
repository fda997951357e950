//! `selfsame check`

use std::path::{Path, PathBuf};

use selfsame_net::Actor;

use crate::{
    login,
    options::Global,
    outcome::{Ending, Failure},
    output,
};

#[derive(clap::Args)]
#[command(after_help = "Example: selfsame check https://gist.github.com/alice/0123abcd --did did:plc:...")]
pub(crate) struct Check {
    #[command(flatten)]
    proof: Proof,
    /// The DID that the proof should hold, or that account's handle
    #[arg(long, env = "SELFSAME_DID", value_parser = Actor::from_input)]
    did: Actor,
    /// Save the replies in this file, without secrets, as an example for the recipe or for a report of a fault
    #[arg(long, env = "SELFSAME_RECORD", value_name = "FILE")]
    record: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(super) struct Proof {
    /// The link to the proof, a domain, or @name@host
    #[arg(value_name = "PROOF")]
    pub address: String,
    /// The service, if the address leaves it open; see `selfsame services`
    #[arg(long = "type", env = "SELFSAME_TYPE", value_name = "TYPE")]
    pub kind: Option<String>,
}

impl Check {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let net = global.net()?;
        let (checker, did) =
            (global.checker(&net)?, net.did_of(&self.did).await.map_err(|error| login::account_failure(&error))?);
        let check = selfsame_proofs::Check::link(&self.proof.address, &did, self.proof.kind.as_deref());
        let report = match &self.record {
            Some(path) => {
                let (report, example) = checker.record(check).await?;
                save(path, &example, report.kind.as_deref())?;
                report
            }
            None => checker.check(check).await,
        };
        if global.json {
            output::json(&report)
        } else {
            output::check(&report)
        }
        Ok(report.outcome.into())
    }
}

fn save(path: &Path, example: &serde_json::Value, kind: Option<&str>) -> Result<(), Failure> {
    std::fs::write(path, format!("{example:#}\n"))
        .map_err(|error| Failure::usage(format!("cannot write {}: {error}; check the path", path.display())))?;
    eprintln!(
        "Saved {}. Read it before you share it. To make it a test, set the outcome that it should have, and add it to \
        examples.checks in {}.",
        path.display(),
        kind.map_or("the service's recipe".into(), |kind| format!("{kind}.json"))
    );
    Ok(())
}
