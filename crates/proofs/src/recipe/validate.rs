//! Finding a recipe's faults when it is loaded, rather than when somebody relies on it.

use std::collections::BTreeSet;

use super::{Action, Form, Pattern, Recipe, Step, instructions::PROOF};
use crate::{
    Outcome,
    input::Spelling,
    matcher,
    probe::Probe,
    service_names::Alias,
    template::{Syntax, Template, host_of},
};

const BUILT_IN: &str = "did handle claimId uri linking canSign earlierAccountId document item page response.status \
    response.url response.type response.location response.link";
const MAX_MIB: usize = 8;

pub(super) fn check(recipe: &Recipe) -> Result<(), String> {
    check_names(recipe)?;
    if let Some(shortcut) = &recipe.instructions.open {
        check_shortcut(&shortcut.url).map_err(|why| format!("instructions.open.url: {why}"))?;
    }
    if recipe.forms.is_empty() && recipe.params.len() != 1 {
        return Err("params: a recipe without forms needs exactly one, because a claim has one address".into());
    }
    if recipe.checks_per_hour == 0 {
        return Err("checksPerHour: it must be at least 1".into());
    }
    let mut names: BTreeSet<String> =
        BUILT_IN.split(' ').map(Into::into).chain(recipe.settings.keys().cloned()).collect();
    for (n, param) in recipe.params.iter().enumerate().filter(|_| recipe.forms.is_empty()) {
        names.extend([param.key.clone(), "subject".into()]);
        groups(&format!("params[{n}].pattern"), param.pattern.as_ref())?;
        groups(&format!("params[{n}].extractFrom"), param.extract_from.as_ref())?;
    }
    for (n, form) in recipe.forms.iter().enumerate() {
        names.extend(groups(&format!("forms[{n}].pattern"), Some(&form.pattern))?);
        if form.follow && form.refuse.is_none() {
            return Err(format!("forms[{n}].refuse: a form with follow needs it, for a link that leads nowhere"));
        }
        flow_exists(recipe, form.flow.as_ref()).map_err(|why| format!("forms[{n}].{why}"))?;
    }
    for (n, form) in recipe.subject.spellings.iter().enumerate() {
        check_spelling(&format!("subject.spellings[{n}]"), form)?;
    }
    let mut parts = groups("subject.pattern", recipe.subject.pattern.as_ref())?;
    parts.insert("subject".into());
    recipe.subject.profile_url.iter().try_for_each(|url| known("subject.profileUrl", url, &parts))?;

    if let Some(Probe::Page { uri, .. }) = &recipe.probe
        && !Spelling::all(uri).iter().any(|spelling| recipe.recognise(spelling).is_some())
    {
        return Err("probe.uri: no form matches it".into());
    }

    let steps = recipe.all_steps();
    for (_, step) in &steps {
        names.extend(step.name.clone());
        let pattern = step.pattern.as_ref().and_then(|pattern| matcher::compile(&sample(pattern, Syntax::Regex)).ok());
        names.extend(pattern.iter().flat_map(|regex| regex.capture_names().flatten().map(Into::into)));
    }
    for (path, step) in &steps {
        check_step(recipe, step, &names).map_err(|why| format!("{path}.{why}"))?;
    }
    if !names.contains("subject") {
        return Err(
            "verification: nothing sets subject; give the step that reads the account's name \"as\": \"subject\""
                .into(),
        );
    }
    if !steps.iter().any(|(_, step)| step.proves()) {
        return Err("verification: no step looks for the DID; add a find-proof step, or an expect with {did}".into());
    }
    Ok(())
}

fn check_names(recipe: &Recipe) -> Result<(), String> {
    let kebab = |b: u8| b.is_ascii_lowercase() || b.is_ascii_digit() || b == b'-';
    let is_name = |name: &str| (1..=64).contains(&name.len()) && name.bytes().all(kebab);
    if !is_name(&recipe.kind) {
        return Err("type: use lower-case letters, digits and hyphens".into());
    }
    for (n, alias) in recipe.aliases.iter().enumerate() {
        if !is_name(alias.name()) {
            return Err(format!("aliases[{n}]: use lower-case letters, digits and hyphens"));
        }
        if ["http", "https", "acct"].contains(&alias.name()) {
            return Err(format!("aliases[{n}]: addresses begin with that name; choose another"));
        }
        if let Alias::Server { host, .. } = alias
            && host_of(host).as_ref() != Some(host)
        {
            return Err(format!("aliases[{n}].host: give a host name in lower case, such as codeberg.org"));
        }
    }
    Ok(())
}

fn check_shortcut(url: &str) -> Result<(), &'static str> {
    let (page, _) = url.split_once(['?', '#']).unwrap_or((url, ""));
    if !url.starts_with("https://") || url::Url::parse(url).is_err() {
        return Err("give a whole https address");
    }
    if page.contains('{') || url.replace(PROOF, "").contains('{') {
        return Err("the only placeholder is {proof}, and it goes after a ? or #");
    }
    Ok(())
}

fn check_step(recipe: &Recipe, step: &Step, names: &BTreeSet<String>) -> Result<(), String> {
    let (field, present) = match step.action {
        Action::HttpGet | Action::HttpPost | Action::HttpPaginate => ("url", step.url.is_some()),
        Action::DnsTxt => ("url", step.url.is_some() || step.pattern.is_some()),
        Action::CssSelect | Action::JsonPath | Action::XmlPath | Action::MaxBy => ("selector", step.selector.is_some()),
        Action::RegexMatch => ("pattern", step.pattern.is_some()),
        Action::Set | Action::ResolveActor => ("value", step.value.is_some()),
        Action::Require => ("expect", step.expect.is_some()),
        Action::FindProof => ("place", step.place.is_some()),
        Action::Group | Action::AnyOf | Action::Fallback => ("steps", !step.steps.is_empty()),
        Action::Run => ("flow", step.flow.is_some()),
        Action::Finish | Action::VerifyPgp | Action::VerifySsh => ("", true),
    };
    if !present {
        return Err(format!("{field}: {} needs it", step.action.name()));
    }
    flow_exists(recipe, step.flow.as_ref())?;
    if step.otherwise == Some(Outcome::Confirmed) {
        return Err("otherwise: a step that fails cannot confirm".into());
    }
    if step.max_mib.is_some_and(|mib| !(1..=MAX_MIB).contains(&mib)) {
        return Err(format!("maxMib: it must be from 1 to {MAX_MIB}"));
    }
    if step.name.as_ref().is_some_and(|name| ["did", "claimId", "linking"].contains(&name.as_str())) {
        return Err("as: that name is reserved".into());
    }
    if let Some(code) =
        step.status.keys().find(|code| !code.parse::<u16>().is_ok_and(|code| (100..1000).contains(&code)))
    {
        return Err(format!("status: {code:?} is not an HTTP status"));
    }
    let reads = step.from.iter().map(|name| ("from", name)).chain(step.when.keys().map(|name| ("when", name)));
    if let Some((field, name)) = reads.into_iter().find(|(_, name)| !names.contains(*name)) {
        return Err(format!("{field}: nothing sets {name:?}"));
    }
    for (field, template, syntax) in step.templates() {
        known(field, template, names)?;
        let text = sample(template, syntax);
        let fault = match syntax {
            Syntax::Regex => matcher::compile(&text).err(),
            Syntax::Css => scraper::Selector::parse(&text).err().map(|_| "it is not a CSS selector".into()),
            Syntax::Json if step.action != Action::XmlPath => {
                serde_json_path::JsonPath::parse(&text).err().map(|e| e.to_string())
            }
            _ => None,
        };
        fault.map_or(Ok(()), |why| Err(format!("{field}: {why}")))?;
    }
    Ok(())
}

fn check_spelling(path: &str, form: &Form) -> Result<(), String> {
    let parts = groups(&format!("{path}.pattern"), Some(&form.pattern))?;
    known(
        &format!("{path}.subject"),
        form.subject.as_ref().ok_or(format!("{path}.subject: a spelling needs it"))?,
        &parts,
    )
}

fn flow_exists(recipe: &Recipe, flow: Option<&String>) -> Result<(), String> {
    let absent = flow.filter(|name| !recipe.verification.flows.contains_key(*name));
    absent.map_or(Ok(()), |name| Err(format!("flow: verification.flows has no {name:?}")))
}

fn groups(path: &str, pattern: Option<&Pattern>) -> Result<BTreeSet<String>, String> {
    let regex = pattern.map(Pattern::regex).transpose().map_err(|why| format!("{path}: {why}"))?;
    Ok(regex.iter().flat_map(|regex| regex.capture_names().flatten().map(Into::into)).collect())
}

fn known(field: &str, template: &Template, names: &BTreeSet<String>) -> Result<(), String> {
    template
        .names()
        .find(|name| !names.contains(*name))
        .map_or(Ok(()), |name| Err(format!("{field}: nothing sets {{{name}}}")))
}

fn sample(template: &Template, syntax: Syntax) -> String {
    template.fill(syntax, |_| Some("x".into())).unwrap_or_default()
}
