//! How an AppView shows a person's verified accounts.
//!
//! `cargo run -p selfsame-claims --example appview -- alice.bsky.social [TRUSTED-SIGNER-DID...]`

use selfsame_claims::{Error, NetConfig, Trust, TrustRule, Verdict, Verifier};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut args = std::env::args().skip(1);
    let actor = args.next().ok_or("give a handle or DID")?;
    let mut trust = Trust::default();
    for rule in args {
        trust = trust.with(rule.parse::<TrustRule>()?);
    }

    // Make one at start-up and clone it into your handlers: clones share the key cache.
    let verifier = Verifier::with_config(NetConfig::default(), trust)?;

    let report = match verifier.claims_for(&actor).await {
        Ok(report) => report,
        Err(Error::Unreachable(error)) => return Err(format!("keep showing what you had: {error}").into()),
        Err(error) => return Err(error.into()),
    };
    for claim in &report.claims {
        // The text comes from the user's repo: escape it for wherever it is going.
        let account = format!("{}: {}", claim.kind, claim.identity.subject);
        match claim.verdict {
            Verdict::Verified => println!("{} is verified", account.escape_debug()),
            Verdict::Unknown => println!("{} cannot be checked just now", account.escape_debug()),
            _ => {}
        }
    }
    Ok(())
}
