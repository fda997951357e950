//! Which signers are believed, and about what.

use std::{collections::BTreeSet, fmt, str::FromStr};

use selfsame_net::{Actor, Did};

/// The account that keytrace.dev signs as.
pub const KEYTRACE_DID: &str = "did:plc:hcwfdlmprcc335oixyfsw7u3";

/// A set of [`TrustRule`]s. The default trusts keytrace.dev for every type.
///
/// ```
/// use selfsame_claims::{Trust, TrustRule};
///
/// let rule: TrustRule = "did:web:signer.example=github,dns".parse()?;
/// let trust = Trust::from_iter([rule]);
/// assert!(trust.allows("did:web:signer.example", "dns"));
/// assert!(!trust.allows("did:web:signer.example", "npm"));
/// # Ok::<(), String>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Trust(BTreeSet<TrustRule>);

/// One signer, trusted for some types or for all. Written `DID` or `DID=type,type`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct TrustRule {
    signer: Did,
    kinds: Option<BTreeSet<String>>,
}

impl Trust {
    /// Adds a rule.
    #[must_use]
    pub fn with(mut self, rule: impl Into<TrustRule>) -> Self {
        self.0.insert(rule.into());
        self
    }

    /// Whether `signer` is believed about claims of type `kind`.
    pub fn allows(&self, signer: &str, kind: &str) -> bool {
        let covers = |rule: &TrustRule| rule.kinds.as_ref().is_none_or(|kinds| kinds.contains(kind));
        self.0.iter().any(|rule| rule.signer.as_str() == signer && covers(rule))
    }

    /// Whether `signer` is believed about anything.
    pub fn knows(&self, signer: &str) -> bool {
        self.0.iter().any(|rule| rule.signer.as_str() == signer)
    }

    /// The rules, in a stable order.
    pub fn rules(&self) -> impl Iterator<Item = &TrustRule> {
        self.0.iter()
    }
}

impl Default for Trust {
    fn default() -> Self {
        Self::from_iter(KEYTRACE_DID.parse::<Did>().map(TrustRule::from))
    }
}

impl FromIterator<TrustRule> for Trust {
    fn from_iter<I: IntoIterator<Item = TrustRule>>(rules: I) -> Self {
        Self(rules.into_iter().collect())
    }
}

impl From<Did> for TrustRule {
    fn from(signer: Did) -> Self {
        Self { signer, kinds: None }
    }
}

impl FromStr for TrustRule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (signer, kinds) = text.split_once('=').map_or((text, None), |(signer, kinds)| (signer, Some(kinds)));
        let Ok(Actor::Did(signer)) = Actor::from_input(signer) else {
            return Err(
                "name the signer by DID, as in did:plc:... or did:plc:...=github,dns; a handle can change hands".into(),
            );
        };
        let kinds: Option<BTreeSet<_>> = kinds
            .map(|list| list.split(',').map(|kind| kind.trim().to_lowercase()).filter(|k| !k.is_empty()).collect());
        if kinds.as_ref().is_some_and(BTreeSet::is_empty) {
            return Err("list the types after =, or leave it out to trust the signer for all".into());
        }
        Ok(Self { signer, kinds })
    }
}

impl fmt::Display for TrustRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.signer.fmt(f)?;
        let mut kinds = self.kinds.iter().flatten().enumerate();
        kinds.try_for_each(|(n, kind)| write!(f, "{}{kind}", if n == 0 { '=' } else { ',' }))
    }
}
