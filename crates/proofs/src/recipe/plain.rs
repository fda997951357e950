//! Recipes in the plain `dev.keytrace.recipe` form, where one parameter stands in for `forms`.

use serde::Deserialize;

use super::{Fit, Match, Recipe};
use crate::{
    input::{Spelling, split_scheme},
    template::host_of,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ParamKind {
    Url,
    Text,
    Domain,
}

/// A URL is its own claim URI. Anything else is written `<type>:<value>`.
pub(super) fn recognise<'r>(recipe: &'r Recipe, spelling: &Spelling) -> Option<Match<'r>> {
    let param = recipe.params.first()?;
    let (scheme, rest) = split_scheme(&spelling.text).unwrap_or((String::new(), &spelling.text));
    let prefixed = scheme == recipe.kind;
    let text = if prefixed || matches!(scheme.as_str(), "dns" | "acct") { rest } else { &spelling.text };
    let value = match param.kind {
        ParamKind::Url => text.starts_with("https://").then(|| text.to_owned())?,
        ParamKind::Domain => host_of(text).filter(|host| host.contains('.'))?,
        ParamKind::Text => text.trim_start_matches('@').to_owned(),
    };
    if param.pattern.as_ref().is_some_and(|pattern| pattern.values(&value).is_none()) {
        return None;
    }
    let subject = match &param.extract_from {
        Some(pattern) => pattern.regex().ok()?.captures(&value)?.get(1)?.as_str().to_owned(),
        None => value.clone(),
    };
    let is_url = param.kind == ParamKind::Url;
    let fit = if prefixed || is_url && (param.pattern.is_some() || param.extract_from.is_some()) {
        Fit::Exact
    } else {
        Fit::Named
    };
    let uri = if is_url { value.clone() } else { format!("{}:{value}", recipe.kind) };
    Some(Match { recipe, form: None, fit, uri, values: vec![(param.key.clone(), value), ("subject".into(), subject)] })
}
