//! The set of recipes in use, and the operator's settings for them.

use std::{collections::BTreeMap, path::Path};

use include_dir::{Dir, include_dir};

use crate::{
    Recipe, decode_text,
    input::Spelling,
    recipe::{Fit, Match},
};

static BUILT_IN: Dir = include_dir!("$CARGO_MANIFEST_DIR/recipes");
const MAX_RECIPE: u64 = 1 << 20;

/// Recipes by type.
#[derive(Debug)]
pub struct Catalog(BTreeMap<String, Recipe>);

/// A recipe that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{file}: {cause}")]
pub struct RecipeError {
    file: String,
    cause: String,
}

/// The values of recipes' settings, by full name. Not `Debug`, since some are secret.
#[derive(Clone, Default)]
pub struct Settings(pub(crate) BTreeMap<String, String>);

impl Catalog {
    /// The recipes that ship with Selfsame.
    pub fn built_in() -> Self {
        let parse = |file: &include_dir::File| {
            Recipe::parse_unchecked(&decode_text(file.contents())).expect("the tests load every built-in recipe")
        };
        BUILT_IN.files().map(parse).collect()
    }

    /// Adds each `.json` file in `folder`. One with a built-in type replaces that recipe.
    pub fn add_folder(&mut self, folder: &Path) -> Result<(), RecipeError> {
        let unreadable = |error| RecipeError::at(folder, format!("cannot read the folder of recipes: {error}"));
        let entries = std::fs::read_dir(folder).map_err(unreadable)?.map(|entry| entry.map(|entry| entry.path()));
        let mut paths = entries.collect::<Result<Vec<_>, _>>().map_err(unreadable)?;
        let hidden = |path: &Path| path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        paths.retain(|path| !hidden(path) && path.extension().is_some_and(|end| end.eq_ignore_ascii_case("json")));
        paths.sort();
        let mut added = BTreeMap::new();
        for path in &paths {
            let recipe = Recipe::load(path)?;
            if let Some(other) = added.insert(recipe.kind.clone(), path) {
                return Err(RecipeError::at(
                    path,
                    format!("type: {} also defines {}; keep one", other.display(), recipe.kind),
                ));
            }
            self.0.insert(recipe.kind.clone(), recipe);
        }
        for (kind, path) in added {
            if let Some((alias, other)) = self.shared_alias(&self.0[&kind]) {
                return Err(RecipeError::at(path, format!("aliases: {other} is also called {alias}; remove it here")));
            }
        }
        Ok(())
    }

    /// The recipe for exactly this type.
    pub fn get(&self, kind: &str) -> Option<&Recipe> {
        self.0.get(kind)
    }

    /// All recipes, ordered by type.
    pub fn iter(&self) -> impl Iterator<Item = &Recipe> {
        self.0.values()
    }

    /// A sentence that names every type.
    pub fn listing(&self) -> String {
        format!("The services are: {}.", self.0.keys().map(String::as_str).collect::<Vec<_>>().join(", "))
    }

    /// The recipes that fit `input` best, by `test`. Those that must be named are left out unless `only` names one.
    pub(crate) fn best<'r>(
        &'r self,
        input: &str,
        only: Option<&'r Recipe>,
        test: impl Fn(&'r Recipe, &Spelling) -> Option<Match<'r>>,
    ) -> Vec<Match<'r>> {
        for spelling in Spelling::all(input) {
            let recipes = self.iter().filter(|recipe| only.is_none_or(|only| only.kind == recipe.kind));
            let mut found: Vec<_> = recipes.filter_map(|recipe| test(recipe, &spelling)).collect();
            let best = found.iter().map(|found| found.fit).min().filter(|fit| *fit != Fit::Named || only.is_some());
            found.retain(|found| Some(found.fit) == best);
            if !found.is_empty() {
                return found;
            }
        }
        Vec::new()
    }
}

impl FromIterator<Recipe> for Catalog {
    fn from_iter<I: IntoIterator<Item = Recipe>>(recipes: I) -> Self {
        Self(recipes.into_iter().map(|recipe| (recipe.kind.clone(), recipe)).collect())
    }
}

impl Recipe {
    /// Reads and checks a recipe file.
    pub fn load(path: &Path) -> Result<Self, RecipeError> {
        let unreadable = |error| RecipeError::at(path, format!("cannot read it: {error}"));
        if std::fs::metadata(path).map_err(unreadable)?.len() > MAX_RECIPE {
            return Err(RecipeError::at(path, "a recipe may be at most 1 MiB".into()));
        }
        Self::parse(&decode_text(&std::fs::read(path).map_err(unreadable)?))
            .map_err(|cause| RecipeError::at(path, cause))
    }
}

impl RecipeError {
    fn at(path: &Path, cause: String) -> Self {
        Self { file: path.display().to_string(), cause }
    }
}

impl Settings {
    /// Sets `name`, such as `github.token`.
    pub fn set(&mut self, name: &str, value: &str) {
        self.0.insert(name.into(), value.trim().into());
    }

    /// The environment variable that carries the setting `name`.
    pub fn variable(name: &str) -> String {
        format!("SELFSAME_{}", name.to_uppercase().replace(['.', '-'], "_"))
    }

    /// The first setting that `recipe` needs and does not have.
    pub fn lacking<'r>(&self, recipe: &'r Recipe) -> Option<&'r str> {
        recipe
            .settings
            .iter()
            .find(|(name, setting)| setting.required && !self.0.contains_key(*name))
            .map(|(name, _)| name.as_str())
    }
}
