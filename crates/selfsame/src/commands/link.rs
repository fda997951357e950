//! `selfsame link`

use std::io::{IsTerminal, stderr, stdin};

use selfsame_claims::{CLAIM_COLLECTION, Trust, TrustRule, Verdict, Verifier};
use selfsame_net::{Did, Login, syntax::printable};
use selfsame_owner::Owner;
use selfsame_proofs::Report;
use serde::Deserialize;
use serde_json::{Value, json};

use super::check::Proof;
use crate::{
    client::Server,
    login::As,
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

#[derive(clap::Args)]
#[command(
    after_help = "Post the proof first; `selfsame services TYPE` says how. Linking the same account again renews its claim."
)]
pub(crate) struct Link {
    #[command(flatten)]
    proof: Proof,
    #[command(flatten)]
    account: As,
    #[command(flatten)]
    server: Server,
}

#[derive(Deserialize)]
struct SignerInfo {
    did: Did,
}

#[derive(Deserialize)]
struct FailedCheck {
    check: Report,
}

impl Link {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let (net, catalog) = (global.net()?, global.catalog()?);
        let SignerInfo { did: signer } = self.server.get(&net, "/api/signer", &[]).await?;
        let session = self.account.log_in(&net).await?;
        let attest = async |expiring: &str| {
            let token = session.service_auth_at(&signer, selfsame_server::SERVICE_ID, CLAIM_COLLECTION).await?;
            let asked = json!({ "claimUri": self.proof.address, "type": self.proof.kind, "expiring": expiring });
            self.server.post(&net, "/api/attestations", &asked, Some(&token)).await
        };
        let mut response = attest("ask").await?;
        if let Some(warning) = response.json().ok().and_then(|FailedCheck { check }| check.expiry_warning()) {
            accept(&warning)?;
            response = attest("sign").await?;
        }
        if let Ok(FailedCheck { check }) = response.json() {
            if global.json {
                output::json(&check)
            } else {
                output::check(&check)
            }
            eprintln!("selfsame: nothing was linked");
            return Ok(check.outcome.into());
        }

        let fresh: Value = self.server.read(&response)?;
        let verifier = Verifier::new(net.clone(), Trust::from_iter([TrustRule::from(signer.clone())]));
        let claim = verifier.verify_record(session.did(), fresh).await;
        if !matches!(claim.verdict, Verdict::Verified | Verdict::Unknown) {
            return Err(Failure::unknown(format!(
                "the server's claim does not hold ({}), so it was not written",
                claim.error.unwrap_or_default()
            )));
        }
        let linked = Owner::new(&net, &session).link(&catalog, &claim.claim, None).await?;
        if global.json {
            output::json(&json!({
                "outcome": "confirmed", "uri": linked.uri, "updated": linked.updated, "type": claim.kind, "claimUri": claim.claim_uri,
                "identity": claim.identity, "signer": signer, "record": linked.record,
            }));
        } else {
            say!(
                "{} {} {} to {}",
                if linked.updated { "Renewed the link from" } else { "Linked" },
                claim.kind,
                claim.identity.subject,
                self.account.actor
            );
            say!("  {}", linked.uri);
        }
        Ok(Exit::Yes)
    }
}

/// Warns, and lets a person at a terminal think again. A script goes on.
fn accept(warning: &str) -> Result<(), Failure> {
    eprintln!("selfsame: {}", printable(warning));
    let mut answer = String::new();
    if stdin().is_terminal() && stderr().is_terminal() {
        eprint!("Link it anyway? [Y/n] ");
        stdin().read_line(&mut answer).map_err(Failure::usage)?;
    }
    if answer.trim_start().starts_with(['n', 'N']) { Err(Failure::no("nothing was linked")) } else { Ok(()) }
}
