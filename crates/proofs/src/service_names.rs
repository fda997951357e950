//! The names that people call services by.

use selfsame_net::syntax::printable;
use serde::Deserialize;

use crate::{Catalog, Recipe};

/// Follows a message that might otherwise have to name every service.
pub(crate) const WHERE_LISTED: &str = "The Services page lists them, and so does `selfsame services`.";
/// Longer text is no service's name, and is not compared with any.
const MAX_NAME: usize = 64;
/// From this length, a name is suggested for text that merely begins it or begins with it.
const MIN_PREFIX: usize = 3;
const MAX_SUGGESTIONS: usize = 3;

/// An everyday name for a service.
#[derive(Debug, Deserialize)]
#[serde(untagged, deny_unknown_fields, expecting = "an alias is a name, or an object with a name and a host")]
pub(crate) enum Alias {
    Service(String),
    /// One server of a service that many run. An account that is named without a host is on this one.
    Server {
        name: String,
        host: String,
    },
}

impl Alias {
    pub(crate) fn name(&self) -> &str {
        let (Self::Service(name) | Self::Server { name, .. }) = self;
        name
    }
}

impl Recipe {
    /// Its everyday names.
    #[doc(hidden)]
    pub fn aliases(&self) -> impl Iterator<Item = &str> {
        self.aliases.iter().map(Alias::name)
    }

    /// The server that is meant by calling the service this.
    #[doc(hidden)]
    pub fn host_meant_by(&self, typed: &str) -> Option<&str> {
        self.aliases.iter().find_map(|alias| match alias {
            Alias::Server { name, host } if is_same_name(name, typed) => Some(host.as_str()),
            _ => None,
        })
    }
}

impl Catalog {
    /// The recipe for a type or an everyday name as somebody typed it, or a message that says what they may have meant.
    pub fn named(&self, kind: &str) -> Result<&Recipe, String> {
        self.called(kind).ok_or_else(|| {
            let shown = printable(&kind.trim().chars().take(MAX_NAME).collect::<String>());
            format!("There is no service {shown:?}. {}", self.did_you_mean(kind).as_deref().unwrap_or(WHERE_LISTED))
        })
    }

    /// What to call a type in a list. One that has no recipe stays as it is.
    #[doc(hidden)]
    pub fn display_name<'k>(&'k self, kind: &'k str) -> &'k str {
        self.get(kind).map_or(kind, |recipe| &recipe.display_name)
    }

    /// A message for a route that takes nothing but a type, exactly.
    #[doc(hidden)]
    pub fn no_such_type(&self, kind: &str) -> String {
        let meant = self.called(kind).into_iter().chain(self.near(kind).into_iter().map(|(_, recipe)| recipe)).next();
        match meant {
            Some(recipe) => format!("There is no such type. Did you mean {}?", recipe.kind),
            None => "There is no such type. /api/services lists them.".into(),
        }
    }

    /// A type comes before an alias, and an alias before a display name.
    pub(crate) fn called(&self, typed: &str) -> Option<&Recipe> {
        if let Some(recipe) = self.get(&typed.trim().to_lowercase()) {
            return Some(recipe);
        }
        let is_typed = |name: &str| typed.len() <= MAX_NAME && is_same_name(name, typed);
        let by_type = self.iter().find(|recipe| is_typed(&recipe.kind));
        let by_alias = || self.iter().find(|recipe| recipe.aliases().any(is_typed));
        by_type.or_else(by_alias).or_else(|| self.iter().find(|recipe| is_typed(&recipe.display_name)))
    }

    /// A suggestion for a name that no service has.
    #[doc(hidden)]
    pub fn did_you_mean(&self, typed: &str) -> Option<String> {
        let names: Vec<_> = self.near(typed).into_iter().map(|(name, _)| name).collect();
        (!names.is_empty() && self.called(typed).is_none()).then(|| format!("Did you mean {}?", names.join(" or ")))
    }

    /// The types and aliases that are nearest to a misspelt one, each of a different service.
    fn near(&self, typed: &str) -> Vec<(&str, &Recipe)> {
        let typed: String = letters(typed).take(MAX_NAME).collect();
        let mut near = Vec::new();
        for recipe in self.iter() {
            let names = std::iter::once(recipe.kind.as_str()).chain(recipe.aliases());
            let nearest = names.filter_map(|name| Some((slips(&typed, name)?, name))).min_by_key(|(slips, _)| *slips);
            near.extend(nearest.map(|(slips, name)| (slips, name, recipe)));
        }
        let fewest = near.iter().map(|(slips, ..)| *slips).min();
        near.retain(|(slips, ..)| Some(*slips) == fewest);
        near.into_iter().take(MAX_SUGGESTIONS).map(|(_, name, recipe)| (name, recipe)).collect()
    }

    /// An alias of `recipe` that another recipe has too, and that recipe's type.
    pub(crate) fn shared_alias<'r>(&'r self, recipe: &'r Recipe) -> Option<(&'r str, &'r str)> {
        let mut others = self.iter().filter(|other| other.kind != recipe.kind);
        others.find_map(|other| {
            let alias = recipe.aliases().find(|alias| other.aliases().any(|theirs| is_same_name(alias, theirs)))?;
            Some((alias, other.kind.as_str()))
        })
    }
}

/// How many slips of the hand would turn `name` into `typed`, if few enough would.
fn slips(typed: &str, name: &str) -> Option<usize> {
    let allowed = (name.len().min(typed.len() + 1) / 3).min(2);
    let slips = strsim::osa_distance(typed, name);
    let is_begun = name.len().min(typed.len()) >= MIN_PREFIX && (name.starts_with(typed) || typed.starts_with(name));
    if slips <= allowed { Some(slips) } else { is_begun.then_some(2) }
}

/// `Hacker News` is `hackernews`, and `itch.io` is `itchio`.
fn is_same_name(a: &str, b: &str) -> bool {
    letters(a).next().is_some() && letters(a).eq(letters(b))
}

fn letters(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_service_is_found_by_any_name_that_people_call_it() {
        let catalog = Catalog::built_in();
        for (typed, kind) in [
            ("Mastodon", "activitypub"),
            (" X ", "twitter"),
            ("domain", "dns"),
            ("HN", "hackernews"),
            ("Hacker News", "hackernews"),
            ("codeberg", "forgejo"),
            ("gpg", "pgp"),
            ("itch.io", "itchio"),
            ("dev.to", "forem"),
            ("Stack Overflow", "stackexchange"),
            ("\u{feff}github", "github"),
        ] {
            assert_eq!(catalog.named(typed).map(|recipe| recipe.kind.as_str()), Ok(kind), "{typed}");
        }
        for recipe in catalog.iter() {
            for name in recipe.aliases().chain([recipe.display_name.as_str()]) {
                assert_eq!(catalog.named(name).unwrap().kind, recipe.kind, "{name}");
            }
            assert_eq!(catalog.shared_alias(recipe), None);
        }
    }

    #[test]
    fn a_near_miss_gets_a_suggestion_and_not_the_whole_list() {
        let catalog = Catalog::built_in();
        for (typed, advice) in [
            ("mastadon", "Did you mean mastodon?"),
            ("gihtub", "Did you mean github?"),
            ("github.com", "Did you mean github?"),
            ("pronouns", "Did you mean pronounscc or pronounspage?"),
            ("myspace", WHERE_LISTED),
            ("y", WHERE_LISTED),
            ("", WHERE_LISTED),
        ] {
            assert_eq!(catalog.named(typed).unwrap_err(), format!("There is no service {typed:?}. {advice}"));
        }
        assert_eq!(catalog.no_such_type("mastodon"), "There is no such type. Did you mean activitypub?");
    }
}
