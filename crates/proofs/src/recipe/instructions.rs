//! What a recipe tells people to do.

use selfsame_net::{Did, Handle};
use serde::Deserialize;

use super::{Recipe, STANDARD_PROOF, owner_value};
use crate::template::{Syntax, Template, escape_for_query};

/// Stands for the proof in a [`Shortcut`]'s address.
pub(super) const PROOF: &str = "{proof}";

/// How to post the proof.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct Instructions {
    pub steps: Vec<String>,
    pub(crate) proof_template: Option<Template>,
    pub proof_location: Option<String>,
    #[doc(hidden)]
    pub open: Option<Shortcut>,
}

/// The service's own page for writing a post or editing a profile.
#[doc(hidden)]
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Shortcut {
    pub label: String,
    pub(super) url: String,
}

impl Shortcut {
    /// Its address, with this proof filled in if the service takes one.
    pub fn url(&self, proof: &str) -> String {
        self.url.replace(PROOF, &escape_for_query(proof))
    }
}

impl Recipe {
    /// The text to post, with its placeholders.
    pub fn proof_template(&self) -> &str {
        self.instructions.proof_template.as_ref().map_or(STANDARD_PROOF, Template::source)
    }

    /// The text that this account should post.
    pub fn proof_text(&self, did: &Did, handle: Option<&Handle>) -> String {
        let value = |name: &str| Some(owner_value(name, did, handle).unwrap_or_else(|| format!("<{name}>")));
        let own = self.instructions.proof_template.as_ref().and_then(|text| text.fill(Syntax::Text, value).ok());
        own.unwrap_or_else(|| STANDARD_PROOF.replace("{did}", did.as_str()))
    }

    /// The instructions, as this account should follow them.
    pub fn steps_for(&self, did: &Did) -> Vec<String> {
        let fill = |step: &String| {
            ["did", "claimId"].iter().fold(step.clone(), |step, name| {
                step.replace(&format!("{{{name}}}"), &owner_value(name, did, None).unwrap_or_default())
            })
        };
        self.instructions.steps.iter().map(fill).collect()
    }
}
