//! `selfsame revoke` and `selfsame resume`: the operator overrules the re-checks.

use selfsame_claims::Claim;
use selfsame_net::{AtUri, registrable_domain, syntax::trim_input};
use selfsame_proofs::host_of_proof;
use selfsame_signer::internal::{Providers, is_domain};
use selfsame_store::{Millis, Proof, ProofKey, Store, reason};
use serde_json::json;

use crate::{
    database::Database,
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

pub(super) const PUBLISHED_SOON: &str =
    "A running signer publishes this within seconds, and a stopped one when it next starts.";
const VOUCH_FOR: Millis = 86_400_000;

#[derive(clap::Args)]
pub(crate) struct Revoke {
    /// The claim's at-uri, or the address of its proof as it was signed
    claim_uri: String,
    #[command(flatten)]
    database: Database,
}

#[derive(clap::Args)]
#[command(after_help = "Use it when the proofs really have gone. The service will not be paused again for a day.")]
pub(crate) struct Resume {
    /// The service's type, such as github, or a server's domain
    service: String,
    #[command(flatten)]
    database: Database,
}

impl Revoke {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let (store, address) = (self.database.open().await?, trim_input(&self.claim_uri));
        let mut proofs = store.signed_proofs(address).await?;
        if proofs.is_empty() && address.starts_with("at://") {
            proofs.extend(from_repo(global, &store, &address.parse()?).await?);
        }
        if proofs.is_empty() {
            return Err(Failure::no(
                "this signer has not signed that; give the claim's at-uri, which `selfsame verify HANDLE` shows",
            ));
        }
        let mut revoked = 0;
        for proof in &proofs {
            let count = store.revoke(proof.id.clone(), Millis::MAX, reason::OPERATOR).await?;
            revoked += count;
            if !global.json {
                say!(
                    "{} {} {} of {}",
                    if count > 0 { "revoked" } else { "already revoked:" },
                    proof.kind,
                    proof.subject,
                    proof.did
                );
            }
        }
        if global.json {
            output::json(&json!({ "revoked": revoked }));
        }
        eprintln!("{PUBLISHED_SOON}");
        Ok(Exit::Yes)
    }
}

/// For a claim that the index does not hold, or one that is named by handle.
async fn from_repo(global: &Global, store: &Store, uri: &AtUri) -> Result<Option<Proof>, Failure> {
    let (net, Some((collection, rkey))) = (global.net()?, uri.collection().zip(uri.rkey())) else { return Ok(None) };
    let did = net.did_of(uri.authority()).await?;
    let Some(claim) = net.get_record(&did, collection, rkey).await?.and_then(|record| Claim::parse(&record.value).ok())
    else {
        return Ok(None);
    };
    let key = ProofKey {
        did: did.as_str(),
        kind: &claim.kind,
        subject: &claim.identity.subject,
        claim_uri: &claim.claim_uri,
    };
    Ok(store.proof(key.id()).await?.filter(|proof| proof.signed_at.is_some()))
}

impl Resume {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let store = self.database.open().await?;
        let (name, providers) = self.providers(global, &store).await?;
        for provider in &providers {
            store.resume_service(provider, store.now() + VOUCH_FOR).await?;
        }
        global.tell(&json!({ "resumed": name }), &format!("Re-checks of {name} have resumed."));
        Ok(Exit::Yes)
    }

    /// What was named, and its providers. For a type that many run, those are the domains that are paused.
    async fn providers(&self, global: &Global, store: &Store) -> Result<(String, Vec<String>), Failure> {
        let checker = global.checker(&global.net()?)?;
        let typed = trim_input(&self.service);
        if let Some(domain) = domain_in(typed).filter(|_| is_domain(typed)) {
            if !Providers(store).has_proofs_at(&domain).await? {
                return Err(Failure::no(format!(
                    "no proof that we check is at {domain}; /status names what is paused"
                )));
            }
            return Ok((domain.clone(), vec![domain]));
        }
        let recipe = checker.catalog().named(typed).map_err(Failure::usage)?;
        let providers = match recipe.has_one_operator() {
            true => vec![checker.provider_named(recipe, &recipe.kind).name],
            false => Providers(store).paused_for(&recipe.kind).await?,
        };
        Ok((recipe.kind.clone(), providers))
    }
}

/// The registrable domain of a host, a link or `name@host`.
fn domain_in(text: &str) -> Option<String> {
    Some(registrable_domain(&format!("https://{}", host_of_proof(text)?).parse().ok()?))
}
