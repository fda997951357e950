//! Which claims of other signers count only once we have seen their proof for ourselves.

use std::{collections::BTreeSet, fmt};

use crate::{Catalog, Recipe, template::host_of};

/// The part of the recipes that says so. As text it is stored with the index, which is judged again if it changes.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OwnChecks {
    /// Our own signer, whose word is enough. Empty if there is none.
    own: String,
    /// The types of which every claim waits.
    always: BTreeSet<String>,
    /// Those of which a claim waits if its subject names a host other than the one that holds the proof.
    hosted: BTreeSet<String>,
}

impl OwnChecks {
    pub fn new(catalog: &Catalog, own_signer: Option<&str>) -> Self {
        let kinds = |has: fn(&Recipe) -> bool| {
            catalog.iter().filter(|recipe| has(recipe)).map(|recipe| recipe.kind.clone()).collect()
        };
        Self {
            own: own_signer.unwrap_or_default().into(),
            always: kinds(|recipe| recipe.subject.confirm_first),
            hosted: kinds(|recipe| recipe.subject.hosted),
        }
    }

    /// Finds its own words among others.
    pub fn from_text(text: &str) -> Option<Self> {
        let word = |prefix: &str| text.split(' ').find_map(|word| word.strip_prefix(prefix));
        let kinds = |prefix| Some(word(prefix)?.split_terminator(',').map(Into::into).collect());
        Some(Self { own: word("own:")?.into(), always: kinds("always:")?, hosted: kinds("hosted:")? })
    }

    /// Give `claim_uri` only if it is signed.
    pub fn is_needed(&self, signer: &str, kind: &str, subject: &str, claim_uri: &str) -> bool {
        let is_hosted_elsewhere = || {
            let named_host = subject.trim_start_matches('@').split_once('@').map(|(_, host)| host.to_lowercase());
            named_host.is_some_and(|host| Some(host) != host_of(claim_uri))
        };
        let is_own = !self.own.is_empty() && signer == self.own;
        !is_own && (self.always.contains(kind) || self.hosted.contains(kind) && is_hosted_elsewhere())
    }
}

impl fmt::Display for OwnChecks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |kinds: &BTreeSet<String>| kinds.iter().cloned().collect::<Vec<_>>().join(",");
        write!(f, "own:{} always:{} hosted:{}", self.own, list(&self.always), list(&self.hosted))
    }
}

#[test]
fn it_is_read_back_from_among_other_words() {
    for own in [None, Some("did:plc:own")] {
        let checks = OwnChecks::new(&Catalog::built_in(), own);
        assert_eq!(OwnChecks::from_text(&format!("did:plc:a=dns {checks}")), Some(checks));
    }
    assert_eq!(OwnChecks::from_text("did:plc:a=dns"), None);
}
