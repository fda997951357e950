//! The tests that `expect` and `when` apply to a list of values.

use regex::Regex;
use serde::Deserialize;

use crate::{
    proof_text,
    template::{Syntax, Template},
};

/// `equals:X`, `iequals:X`, `contains:X`, `matches:REGEX`, `present`, `absent` or `public-suffix`. It holds if any
/// value passes; with `not-` in front, if none does.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Matcher {
    negated: bool,
    test: Test,
    pub(crate) operand: Template,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Test {
    Equals,
    EqualsFolded,
    Contains,
    Matches,
    Present,
    PublicSuffix,
}

impl Matcher {
    /// An operand that cannot be filled in equals nothing.
    pub(crate) fn holds(&self, values: &[String], var: impl Fn(&str) -> Option<String>) -> bool {
        let Ok(operand) = self.operand.fill(self.syntax(), &var) else { return self.negated };
        let regex = (self.test == Test::Matches).then(|| self.operand.regex(&operand).ok()).flatten();
        let did = var("did").filter(|_| self.operand.uses("did"));
        let whole = |value: &str, at: usize, text: &str| {
            did.as_ref().is_none_or(|did| proof_text::holds_whole(value, at..at + text.len(), did))
        };
        let passes = |value: &String| match self.test {
            Test::Equals => value.trim() == operand,
            Test::EqualsFolded => value.trim().to_lowercase() == operand.to_lowercase(),
            Test::Contains => value.match_indices(&operand).any(|(at, text)| whole(value, at, text)),
            Test::Matches => {
                regex.iter().flat_map(|regex| regex.find_iter(value)).any(|m| whole(value, m.start(), m.as_str()))
            }
            Test::Present => !matches!(value.trim(), "" | "false"),
            Test::PublicSuffix => psl::domain_str(value).is_none(),
        };
        let by_fingerprint = |value: &String| proof_text::holds_fingerprint(value, did.as_ref()?);
        values.iter().any(|value| by_fingerprint(value).unwrap_or_else(|| passes(value))) != self.negated
    }

    /// Whether passing means that the DID was found.
    pub(crate) fn seeks_did(&self) -> bool {
        !self.negated && self.operand.uses("did")
    }

    pub(crate) fn syntax(&self) -> Syntax {
        if self.test == Test::Matches { Syntax::Regex } else { Syntax::Text }
    }
}

impl TryFrom<String> for Matcher {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let plain = text.strip_prefix("not-").unwrap_or(&text);
        let (name, operand) = plain.split_once(':').map_or((plain, None), |(name, operand)| (name, Some(operand)));
        let test = match (name, operand) {
            ("equals", Some(_)) => Test::Equals,
            ("iequals", Some(_)) => Test::EqualsFolded,
            ("contains", Some(_)) => Test::Contains,
            ("matches", Some(_)) => Test::Matches,
            ("present" | "absent", None) => Test::Present,
            ("public-suffix", None) => Test::PublicSuffix,
            _ => {
                return Err(format!(
                    "{text:?} is no test; use equals:X, iequals:X, contains:X, matches:X, present or absent"
                ));
            }
        };
        let negated = (plain.len() < text.len()) != (name == "absent");
        Ok(Self { negated, test, operand: operand.unwrap_or_default().to_owned().try_into()? })
    }
}

/// Compiles a recipe's pattern. Matching takes time in proportion to the text, whatever the pattern.
pub(crate) fn compile(pattern: &str) -> Result<Regex, String> {
    Regex::new(pattern).map_err(|error| error.to_string())
}
