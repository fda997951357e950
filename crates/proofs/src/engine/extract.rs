//! The steps that read what was fetched.

use std::borrow::Cow;

use serde_json::Value;
use serde_json_path::JsonPath;

use super::{Failure, Run, text_of};
use crate::{
    html::{self, End, Take, Words},
    proof_text::{self, Finding},
    quotation,
    recipe::{Format, Step},
    report::Reach,
    template::Syntax,
    xml,
};

const MAX_RESULTS: usize = 2000;

impl Run<'_> {
    pub(super) fn json_path(&self, step: &Step) -> Result<Vec<Value>, Failure> {
        let found = select(self.input(step), &self.fill(step.selector.as_ref(), Syntax::Json)?, step.keys)?;
        let items = |value: Value| match value {
            Value::Array(items) if step.flatten => items,
            one => vec![one],
        };
        Ok(found.into_iter().flat_map(items).filter(|item| !item.is_null()).take(MAX_RESULTS).collect())
    }

    /// The item whose key is greatest. The selector finds the key of `{item}` in the last document.
    pub(super) fn max_by(&self, step: &Step) -> Result<Vec<Value>, Failure> {
        let document = query(self.list("document"), "$")?;
        let key = |item: &&Value| {
            let value = |name: &str| if name == "item" { Some(text_of(item)) } else { self.text(name) };
            let selector = step.selector.as_ref()?.fill(Syntax::Json, value).ok()?;
            query(&document, &selector).ok()?.first().map(text_of)
        };
        Ok(self.input(step).iter().max_by_key(key).cloned().into_iter().collect())
    }

    pub(super) async fn css_select(&mut self, step: &Step) -> Result<Vec<Value>, Failure> {
        let selector = self.fill(step.selector.as_ref(), Syntax::Css)?;
        let take = match &step.attribute {
            Some(name) => Take::Attribute(name.clone()),
            None if step.format == Format::Html => Take::Markup,
            None => Take::Text,
        };
        let pages = parse_each(self.input(step), move |page| html::select(page, &selector, &take)).await?;
        if pages.iter().any(|page| page.end == End::Limit) {
            self.doubt = Some(Failure::lasting(html::TANGLED));
        } else if pages.iter().all(|page| page.end == End::OfHead) {
            // The rest of a page that was cut short does not matter then.
            self.doubt.take_if(|doubt| doubt.reach == Reach::Place);
        }
        Ok(pages.into_iter().flat_map(|page| page.texts).map(Value::from).collect())
    }

    pub(super) async fn xml_path(&self, step: &Step) -> Result<Vec<Value>, Failure> {
        let path = self.fill(step.selector.as_ref(), Syntax::Text)?;
        let found = parse_each(self.input(step), move |document| xml::select(document, &path)).await?;
        Ok(found.into_iter().flatten().map(Value::from).collect())
    }

    /// Yields group 1, or else the whole match. The named groups of the first match become values.
    pub(super) fn regex_match(&mut self, step: &Step) -> Result<Vec<Value>, Failure> {
        let filled = self.fill(step.pattern.as_ref(), Syntax::Regex)?;
        let Some(pattern) = &step.pattern else { return Ok(Vec::new()) };
        let regex = pattern.regex(&filled).map_err(Failure::unreachable)?;
        let seeks_did = pattern.uses("did");
        let did = self.check.sought();
        let mut found = Vec::new();
        for text in self.input(step).iter().map(text_of).collect::<Vec<_>>() {
            for groups in regex.captures_iter(&text).take(MAX_RESULTS) {
                if seeks_did && !proof_text::holds_whole(&text, groups.get_match().range(), did) {
                    continue;
                }
                for name in regex.capture_names().flatten().filter(|name| found.is_empty() && *name != "did") {
                    self.values
                        .insert(name.into(), groups.name(name).map(|part| part.as_str().into()).into_iter().collect());
                }
                found.push(groups.get(1).unwrap_or(groups.get_match()).as_str().into());
            }
        }
        Ok(found)
    }

    pub(super) async fn find_proof(&mut self, step: &Step) -> Result<Vec<Value>, Failure> {
        let (place, format) = (step.place.unwrap_or(proof_text::Place::Post), step.format);
        let words = if place.is_about_the_account() { Words::OfProfile } else { Words::OfPost };
        let own_words = move |text: &str| {
            Ok(Value::from(match format {
                Format::Text => text.into(),
                Format::Html => html::visible_text(text, words)?,
                Format::Markdown => html::visible_text(&quotation::render_markdown(text), words)?,
            }))
        };
        let texts = parse_each(self.input(step), own_words).await?;
        let (texts, did) = (self.unhash(texts).await, self.check.sought().to_owned());
        let findings = parse_each(&texts, move |text| Ok(proof_text::find(text, &did, place))).await?;
        match findings.into_iter().max().unwrap_or(Finding::Nothing) {
            Finding::Proof => Ok(vec![true.into()]),
            _ if step.optional => Ok(Vec::new()),
            Finding::Nothing => Err(self.explained(step, Failure::no_proof(Finding::Nothing, place))),
            near => Err(Failure::no_proof(near, place)),
        }
    }
}

/// Parsing a large page takes long enough to hold up other requests, so it runs off the async threads.
async fn parse_each<T: Send + 'static>(
    values: &[Value],
    parse: impl Fn(&str) -> Result<T, String> + Send + 'static,
) -> Result<Vec<T>, Failure> {
    let texts: Vec<_> = values.iter().map(text_of).collect();
    let parsed = tokio::task::spawn_blocking(move || texts.iter().map(|text| parse(text)).collect()).await;
    let failure = |why: String| if why == html::TANGLED { Failure::lasting(why) } else { Failure::unreachable(why) };
    parsed.unwrap_or_else(|_| Err("the reply could not be parsed".into())).map_err(failure)
}

/// Runs a JSONPath over each value, parsing those that are text. `null` counts as absent.
pub(super) fn query(values: &[Value], selector: &str) -> Result<Vec<Value>, Failure> {
    select(values, selector, false)
}

fn select(values: &[Value], selector: &str, keys: bool) -> Result<Vec<Value>, Failure> {
    let path = JsonPath::parse(selector).map_err(|error| Failure::unreachable(error.to_string()))?;
    let not_json = |_| Failure::unreachable("the reply is not JSON; it may be a login page or a bot check");
    let mut found = Vec::new();
    for value in values {
        let json = match value {
            Value::String(text) => Cow::Owned(selfsame_net::json::parse(text).map_err(not_json)?),
            other => Cow::Borrowed(other),
        };
        if keys {
            let places = path.query_located(&json);
            found.extend(
                places.locations().filter_map(|place| place.last()?.as_name()).take(MAX_RESULTS).map(Value::from),
            );
        } else {
            found.extend(path.query(&json).into_iter().filter(|value| !value.is_null()).take(MAX_RESULTS).cloned());
        }
    }
    Ok(found)
}
