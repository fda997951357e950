//! `selfsame import keyoxide`

use std::path::Path;

use selfsame_net::Actor;
use selfsame_proofs::{
    Outcome,
    keyoxide::{Error, MAX_CLAIMS, Source},
};

use crate::{
    input,
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

#[derive(clap::Subcommand)]
pub(crate) enum Import {
    /// Check the claims in an OpenPGP key or a signature profile, and say what to post to link each. Nothing is written
    Keyoxide {
        /// A fingerprint, an e-mail address, an aspe: address, a Keyoxide link or a file
        profile: String,
        /// Your DID or handle, for the proofs to post
        #[arg(long, env = "SELFSAME_DID", value_parser = Actor::from_input)]
        did: Option<Actor>,
    },
}

impl Import {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let (Self::Keyoxide { profile, did }, net) = (self, global.net()?);
        let did = match did {
            Some(actor) => Some(net.did_of(&actor).await?),
            None => None,
        };
        let file = Some(Path::new(&profile))
            .filter(|path| path.exists() || *path == "-")
            .map(|path| input::bytes(path, input::MAX_KEY_FILE))
            .transpose()?;
        let source = file.as_deref().map_or(Source::Name(&profile), Source::File);
        let profile =
            global.checker(&net)?.import_keyoxide(source, did.as_ref()).await.map_err(|error| match error {
                Error::Input(_) => Failure::usage(error),
                Error::NotFound(_) => Failure::no(error),
                error => Failure::unknown(error),
            })?;
        if global.json {
            output::json(&profile);
        } else {
            say!("{} names {} accounts", profile.uri, profile.claims.len() + profile.skipped);
            profile.hint.iter().for_each(|hint| say!("  {hint}"));
        }
        for claim in profile.claims.iter().filter(|_| !global.json) {
            say!("");
            say!("{}: {}", claim.outcome.as_str(), claim.uri);
            claim.kind.iter().zip(&claim.subject).for_each(|(kind, subject)| say!("  the account is {kind} {subject}"));
            claim.hint.iter().for_each(|hint| say!("  {hint}"));
            if let Some(proof) = &claim.proof {
                say!(
                    "  To link it, post this {}: {}",
                    claim.proof_location.as_deref().unwrap_or("there"),
                    proof.replace('\n', " ")
                );
            }
        }
        if profile.skipped > 0 {
            eprintln!("Only the first {MAX_CLAIMS} were checked.");
        }
        // A service that we have no recipe for says nothing either way.
        Ok(Exit::of_all(
            profile
                .claims
                .iter()
                .filter(|claim| claim.outcome != Outcome::Unsupported)
                .map(|claim| claim.outcome.into()),
        ))
    }
}
