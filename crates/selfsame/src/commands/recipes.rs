//! `selfsame services` and `selfsame recipe test`

use std::{path::PathBuf, sync::Arc};

use selfsame_proofs::{Catalog, examples};
use selfsame_server::ServiceInfo;
use serde_json::json;

use crate::{
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

#[derive(clap::Args)]
pub(crate) struct Services {
    /// Show how to link an account of this type
    #[arg(value_name = "TYPE")]
    service: Option<String>,
}

#[derive(clap::Subcommand)]
pub(crate) enum Recipe {
    /// Check a recipe file, and run its examples against their own canned replies
    Test {
        /// The recipe, as JSON
        file: PathBuf,
    },
}

impl Services {
    pub(crate) fn run(self, global: &Global) -> Ending {
        let checker = global.checker(&global.net()?)?;
        let one = self.service.map(|kind| checker.catalog().named(&kind)).transpose().map_err(Failure::usage)?;
        let services =
            one.map_or_else(|| ServiceInfo::all(&checker), |recipe| vec![ServiceInfo::new(recipe, &checker)]);
        if global.json {
            output::json(&json!({ "services": services }));
            return Ok(Exit::Yes);
        }
        for service in services {
            let lacking = service.lacking.map_or(String::new(), |setting| format!("  (needs {setting})"));
            say!("{:<15} {:<22} {}{lacking}", service.kind, service.display_name, service.example.unwrap_or_default());
            if let Some(recipe) = one {
                service.description.iter().for_each(|description| output::line(description));
                service.instructions.iter().zip(1..).for_each(|(step, n)| say!("  {n}. {step}"));
                say!("The proof:");
                service.proof_template.lines().for_each(|line| say!("  {line}"));
                recipe.instructions.open.iter().for_each(|open| say!("{}: {}", open.label, open.url("")));
                if !service.aliases.is_empty() {
                    say!("Also called: {}", service.aliases.join(", "));
                }
            }
        }
        Ok(Exit::Yes)
    }
}

impl Recipe {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let Self::Test { file } = self;
        let recipe = selfsame_proofs::Recipe::load(&file).map_err(Failure::usage)?;
        let kind = recipe.kind.clone();
        let trials = examples::run(&Arc::new(Catalog::from_iter([recipe])), &kind).await;
        if trials.is_empty() {
            return Err(Failure::no(format!(
                "{} is well formed, but has no examples to run; add some under \"examples\"",
                file.display()
            )));
        }
        let failed = trials.iter().filter(|trial| trial.error.is_some()).count();
        if global.json {
            output::json(
                &json!({ "type": kind, "passed": trials.len() - failed, "failed": failed, "examples": trials }),
            );
        } else {
            for trial in &trials {
                trial
                    .error
                    .as_ref()
                    .map_or_else(|| say!("✓ {}", trial.name), |error| say!("✗ {}: {error}", trial.name));
            }
            say!("{} passed, {failed} failed", trials.len() - failed);
        }
        Ok(Exit::yes_if(failed == 0))
    }
}
