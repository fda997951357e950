//! The examples in the guide and the README. `tests/e2e/guide.test.mjs` checks that they are the same there.

use selfsame_claims::{Claim, Did, Error, KeyState, Keys, NetConfig, Trust, Verdict, Verifier};
use serde_json::Value;

use super::{OWNER, config, vectors};

fn verifier(config: NetConfig, signer: Did) -> Result<Verifier, Error> {
    Verifier::with_config(config, Trust::default().with(signer))
}

async fn verified_accounts(verifier: &Verifier, actor: &str) -> Result<Vec<String>, Error> {
    let report = verifier.claims_for(actor).await?;
    let verified = report.claims.into_iter().filter(|claim| claim.verified);
    Ok(verified.map(|claim| format!("{} on {}", claim.identity.subject, claim.kind)).collect())
}

fn judge(owner: &Did, record: &Value, key_records: &[(&str, &Value)], trust: &Trust) -> Verdict {
    let mut keys = Keys::default();
    for (uri, key_record) in key_records {
        keys.insert(*uri, KeyState::from_record(key_record));
    }
    Claim::parse(record).map_or(Verdict::Invalid, |claim| claim.judge(owner, trust, |src| keys.get(src)).verdict)
}

#[tokio::test]
async fn the_examples_give_what_they_say() {
    let vectors = vectors();
    let signer: Did = vectors["trust"].as_str().unwrap().parse().unwrap();
    let verifier = verifier(config(Default::default()), signer).unwrap();
    assert_eq!(verified_accounts(&verifier, OWNER).await.unwrap()[0], "alice on github");

    let records = &vectors["cases"][0]["records"];
    let keys = [(records[1]["uri"].as_str().unwrap(), &records[1]["value"])];
    let with = |keys| judge(&OWNER.parse().unwrap(), &records[0]["value"], keys, verifier.trust());
    assert_eq!((with(&keys), with(&[])), (Verdict::Verified, Verdict::Unknown));
}
