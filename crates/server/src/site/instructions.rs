//! A recipe's instructions as the pages show them.

use selfsame_net::Did;
use selfsame_proofs::{Recipe, recipe::STANDARD_PROOF};

use crate::oauth::Viewer;

pub(super) struct Instructions {
    pub steps: Vec<Vec<Words>>,
    /// For a visitor who is signed out, it has a placeholder for their DID.
    pub proof: String,
    pub shortcut: Option<Shortcut>,
}

/// A part of a step.
#[derive(Debug, PartialEq)]
pub(super) enum Words {
    Text(String),
    Address(String),
}

pub(super) struct Shortcut {
    pub label: String,
    pub url: String,
}

impl Instructions {
    /// With no recipe, there is only the proof that most services take.
    pub(super) fn new(recipe: Option<&Recipe>, viewer: Option<&Viewer>) -> Self {
        let did = viewer.map_or_else(Did::placeholder, |viewer| viewer.did.clone());
        let Some(recipe) = recipe else {
            return Self { steps: Vec::new(), proof: STANDARD_PROOF.replace("{did}", did.as_str()), shortcut: None };
        };
        let proof = recipe.proof_text(&did, viewer.and_then(|viewer| viewer.name.parse().ok()).as_ref());
        let shortcut = recipe.instructions.open.as_ref().map(|open| Shortcut {
            label: open.label.clone(),
            // Nobody should post the placeholder.
            url: open.url(if viewer.is_some() { &proof } else { "" }),
        });
        Self { steps: recipe.steps_for(&did).iter().map(|step| with_links(step)).collect(), proof, shortcut }
    }
}

fn with_links(mut step: &str) -> Vec<Words> {
    let mut words = Vec::new();
    while let Some(start) = step.find("https://") {
        let (before, rest) = step.split_at(start);
        let word = rest.split(char::is_whitespace).next().unwrap_or_default();
        let address = word.trim_end_matches(['.', ',', ';', ':', ')', '"', '!', '?']);
        let part = if url::Url::parse(address).is_ok() { Words::Address } else { Words::Text };
        words.extend([Words::Text(before.into()), part(address.into())]);
        step = &rest[address.len()..];
    }
    words.push(Words::Text(step.into()));
    words
}

#[test]
fn an_address_ends_before_the_punctuation_that_follows_it() {
    let [text, address] = [Words::Text, Words::Address].map(|part| move |words: &str| part(words.into()));
    let expected = [text("Open ("), address("https://a.example/b"), text("). Or "), text("https://"), text(" it.")];
    assert_eq!(with_links("Open (https://a.example/b). Or https:// it."), expected);
}
