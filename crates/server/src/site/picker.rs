//! The list of services to pick from, and its filter.

use selfsame_proofs::Recipe;

pub(super) struct Picker<'a> {
    pub filter: &'a str,
    /// The most used first.
    pub choices: Vec<Choice<'a>>,
}

pub(super) struct Choice<'a> {
    pub recipe: &'a Recipe,
    /// All that it is called, as the filter compares it, with spaces between.
    pub names: String,
    /// The others are in the page too, for its script to show as the filter changes.
    pub is_shown: bool,
}

impl<'a> Picker<'a> {
    pub(super) fn new(recipes: impl Iterator<Item = &'a Recipe>, filter: &'a str) -> Self {
        let mut recipes: Vec<_> = recipes.collect();
        recipes.sort_by_key(|recipe| (recipe.rank.unwrap_or(u32::MAX), recipe.display_name.to_lowercase()));
        let wanted = letters(filter);
        let choice = |recipe: &'a Recipe| {
            let names = [recipe.kind.as_str(), &recipe.display_name].into_iter().chain(recipe.aliases());
            let names = names.map(letters).collect::<Vec<_>>().join(" ");
            Choice { recipe, is_shown: names.contains(&wanted), names }
        };
        Self { filter, choices: recipes.into_iter().map(choice).collect() }
    }

    pub(super) fn shows_any(&self) -> bool {
        self.choices.iter().any(|choice| choice.is_shown)
    }
}

fn letters(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
