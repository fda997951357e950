//! `selfsame verify`

mod records;

use std::path::PathBuf;

use clap::builder::FalseyValueParser;
use futures::{StreamExt, stream};
use selfsame_claims::{ClaimReport, Report, Step, Verdict, Verifier};
use selfsame_net::Did;
use selfsame_proofs::{Check, Checker, Outcome};
use serde_json::{Value, json};

use crate::{
    options::Global,
    outcome::{Ending, Exit},
    output::{self, say},
};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("source").required(true))]
pub(crate) struct Verify {
    /// A handle, DID or Bluesky profile link
    #[arg(group = "source")]
    actor: Option<String>,
    /// Judge the records in a file, or - for standard input: {records: [{uri, value}]}, a list, one record or JSON
    /// Lines. Key records in it are taken as given
    #[arg(long, env = "SELFSAME_RECORDS", value_name = "FILE", group = "source")]
    records: Option<PathBuf>,
    /// Check a file from `selfsame export`, with no network
    #[arg(long, env = "SELFSAME_BUNDLE", value_name = "FILE", group = "source")]
    bundle: Option<PathBuf>,
    /// Also confirm the bundle's DID documents against the network
    #[arg(long, env = "SELFSAME_ONLINE", value_parser = FalseyValueParser::new(), conflicts_with_all = ["actor", "records", "offline"])]
    online: bool,
    /// The owner of any record in the file that has no uri
    #[arg(long, env = "SELFSAME_DID", value_parser = Did::from_input)]
    did: Option<Did>,
    /// Fetch nothing: a key that is not in the file makes its claim unknown
    #[arg(long, env = "SELFSAME_OFFLINE", value_parser = FalseyValueParser::new(), conflicts_with_all = ["actor", "recheck"])]
    offline: bool,
    /// Also look for each claim's proof now
    #[arg(long, env = "SELFSAME_RECHECK", value_parser = FalseyValueParser::new())]
    recheck: bool,
}

impl Verify {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let net = global.net()?;
        let verifier = Verifier::new(net.clone(), global.trust()?);
        let (mut report, basis, notes) = match (&self.records, &self.bundle) {
            (Some(path), _) => {
                (records::judge(path, self.did.as_ref(), &verifier, self.offline).await?, Value::Null, Vec::new())
            }
            (_, Some(path)) => match super::bundle::judge(global, &net, path, self.online).await? {
                Ok(judged) => judged,
                Err(fault) => {
                    global.tell(
                        &json!({ "error": "BundleInvalid", "message": fault.to_string(), "failed": fault }),
                        &format!("Do not rely on this bundle: {fault}."),
                    );
                    return Ok(Exit::No);
                }
            },
            _ => (verifier.claims_for(self.actor.as_deref().unwrap_or_default()).await?, Value::Null, Vec::new()),
        };
        let mut rechecks = Vec::new();
        if self.recheck {
            let checker = global.checker(&net)?;
            rechecks = stream::iter(&mut report.claims)
                .map(|claim| recheck(&checker, &report.did, claim))
                .buffered(4)
                .collect()
                .await;
        }
        if global.json {
            let mut value = json!(report);
            rechecks.iter().enumerate().for_each(|(n, (_, check))| value["claims"][n]["recheck"] = check.clone());
            if !basis.is_null() {
                value["bundle"] = basis;
            }
            output::json(&value);
        } else {
            print(&report);
            notes.iter().for_each(|note| output::line(note));
        }
        let verdicts = report
            .claims
            .iter()
            .map(|claim| if claim.verdict == Verdict::Unknown { Exit::Unknown } else { Exit::yes_if(claim.verified) });
        Ok(Exit::of_all(verdicts.chain(rechecks.iter().map(|(exit, _)| *exit))))
    }
}

/// Adds a step for the proof. The verdict stays as it is: it is about signatures.
async fn recheck(checker: &Checker, fallback: &Did, claim: &mut ClaimReport) -> (Exit, Value) {
    let owner = records::owner_in(&claim.uri).unwrap_or_else(|| fallback.clone());
    let report = checker
        .check(Check::again(&claim.claim_uri, &owner, &claim.kind).following(claim.identity.account.as_deref()))
        .await;
    let moved = checker.catalog().is_another_account(&claim.kind, &claim.identity.subject, &claim.claim_uri, &report);
    let failed = |why: &str| Step::failed("recheck_proof", why);
    let (exit, step) = match (report.outcome, &report.seen) {
        (Outcome::Confirmed | Outcome::Missing, Some(seen)) if moved => {
            (Exit::No, failed(&format!("the proof belongs to {} now", seen.subject)))
        }
        (Outcome::Confirmed, _) => (Exit::Yes, Step::passed("recheck_proof", "the proof is still there")),
        (outcome, _) => (
            if outcome == Outcome::Missing { Exit::No } else { Exit::Unknown },
            failed(report.advice.as_ref().map(|advice| &advice.cause).or(report.hint.as_ref()).map_or("", |why| why)),
        ),
    };
    claim.steps.push(step);
    (exit, json!(report))
}

fn print(report: &Report) {
    say!("{}{}", report.did, report.handle.as_ref().map_or(String::new(), |handle| format!(" @{handle}")));
    for claim in &report.claims {
        say!("");
        say!("{}: {} {}", claim.verdict, claim.kind, claim.identity.subject);
        say!("  {}", claim.uri);
        output::steps(&claim.steps);
    }
    say!("");
    match report.summary.total {
        0 => say!("It has no claims."),
        total => say!("{} of {total} verified.", report.summary.verified),
    }
    if report.claims.iter().any(|claim| claim.verdict == Verdict::Untrusted && claim.claim["sigs"][0].is_object()) {
        eprintln!("To believe another signer, add --trust with its DID.");
    }
}
