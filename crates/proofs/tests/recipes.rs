//! Every shipped recipe against its own examples, and what the engine promises to any recipe.

use std::{path::Path, sync::Arc};

use selfsame_proofs::{
    Catalog, Recipe, examples,
    recipe::{Basis, HeldAgainst},
};
use serde_json::{Value, json};

async fn failures(catalog: Catalog) -> Vec<String> {
    let (catalog, mut failures) = (Arc::new(catalog), Vec::new());
    for recipe in catalog.iter() {
        let trials = examples::run(&catalog, &recipe.kind).await;
        assert!(!trials.is_empty(), "{} has no examples", recipe.kind);
        failures.extend(
            trials.into_iter().filter_map(|trial| Some(format!("{}: {}: {}", recipe.kind, trial.name, trial.error?))),
        );
    }
    failures
}

#[tokio::test]
async fn shipped_recipes_pass_their_examples() {
    let mut catalog = Catalog::built_in();
    catalog
        .add_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("recipes"))
        .unwrap_or_else(|error| panic!("{error}"));
    for recipe in catalog.iter() {
        let file =
            std::fs::read_to_string(format!("{}/recipes/{}.json", env!("CARGO_MANIFEST_DIR"), recipe.kind)).unwrap();
        assert!(recipe.record().get("probe").is_some(), "{} has no probe, and does not say why", recipe.kind);
        for outcome in ["confirmed", "missing", "unreachable"] {
            assert!(file.contains(&format!("\"outcome\": \"{outcome}\"")), "{} has no {outcome} example", recipe.kind);
        }
    }
    let failures = failures(catalog).await;
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn plain(param: &Value, steps: &Value, checks: &Value) -> Value {
    json!({
        "$type": "dev.keytrace.recipe", "type": "plain", "version": 1, "displayName": "Plain", "params": [param],
        "instructions": { "steps": ["Post it."] }, "verification": { "steps": steps }, "examples": { "checks": checks },
    })
}

async fn passes(recipe: &Value) {
    assert_eq!(failures(Catalog::from_iter([Recipe::parse(&recipe.to_string()).unwrap()])).await, Vec::<String>::new());
}

#[tokio::test]
async fn a_plain_record_with_a_url_runs() {
    let raw = "https://paste.example/alice/7/raw";
    passes(&plain(
        &json!({ "key": "link", "label": "Link", "type": "url", "extractFrom": "^https://paste\\.example/([^/]+)/" }),
        &json!([{ "action": "http-get", "url": "{link}/raw" }, { "action": "json-path", "selector": "$.did", "expect": "equals:{did}" }]),
        &json!([
            { "name": "there", "uri": "paste.example/alice/7/", "replies": { raw: { "json": { "did": "{did}" } } }, "outcome": "confirmed", "subject": "alice" },
            { "name": "other", "edits": { raw: { "/did": "{other}" } }, "outcome": "missing", "hint": "another DID" },
            { "name": "tricked", "uri": "https://paste.example/bob/../alice/7", "outcome": "confirmed", "subject": "alice" },
            { "name": "wall", "replies": { raw: { "body": "<h1>Log in</h1>" } }, "outcome": "unreachable" },
        ]),
    ))
    .await;
}

#[tokio::test]
async fn a_plain_record_pages_and_needs_the_whole_did() {
    let (first, second) = ("https://forum.example/u/a b", "https://forum.example/more");
    let page = |text: &str| json!({ "https://forum.example/more": { "body": format!("<p class=bio>{text}</p>") } });
    let mut replies = page("me: {did}.");
    replies[first.replace(' ', "%20")] = json!({ "body": format!("<a rel=next href={second}>more</a>") });
    for find in [
        json!({ "action": "css-select", "selector": ".bio", "expect": "contains:{did}" }),
        json!({ "action": "regex-match", "pattern": "me: {did}" }),
    ] {
        passes(&plain(
            &json!({ "key": "name", "label": "Name", "type": "text", "extractFrom": "^(\\w+)" }),
            &json!([{ "action": "http-paginate", "url": "https://forum.example/u/{name}", "pagination": { "nextUrl": "a[rel=next]", "maxPages": 3 } }, find]),
            &json!([
                { "name": "second page", "uri": "@a b", "replies": replies, "outcome": "confirmed", "claimUri": "plain:a b" },
                { "name": "longer DID", "replies": page("me: {did}2"), "outcome": "missing" },
                { "name": "link", "replies": page("https://bsky.app/profile/{did}"), "outcome": "missing" },
            ]),
        ))
        .await;
    }
}

#[tokio::test]
async fn a_plain_record_reads_dns() {
    passes(&plain(
        &json!({ "key": "domain", "label": "Domain", "type": "domain" }),
        &json!([{ "action": "dns-txt", "url": "_x.{domain}", "expect": "contains:x={did}" }]),
        &json!([{ "name": "there", "uri": "Example.COM", "replies": { "txt:_x.example.com": { "records": ["a", "x={did}"] } }, "outcome": "confirmed", "subject": "example.com" }]),
    ))
    .await;
}

#[test]
fn a_faulty_recipe_is_refused_with_field_and_cause() {
    let param = json!({ "key": "name", "label": "Name", "type": "text" });
    for (step, expected) in [
        (json!({ "action": "telnet" }), "verification.steps[0].action: unknown variant"),
        (json!({ "action": "http-get" }), "verification.steps[0].url: http-get needs it"),
        (json!({ "action": "http-get", "url": "https://a.example/{nmae}" }), "url: nothing sets {nmae}"),
        (json!({ "action": "regex-match", "pattern": "(" }), "steps[0].pattern: regex parse error"),
        (json!({ "action": "json-path", "selector": "did" }), "steps[0].selector: "),
        (json!({ "action": "require", "expect": "is:x" }), "steps[0].expect: \"is:x\" is no test"),
        (json!({ "action": "require", "expcet": "present" }), "unknown field `expcet`"),
        (json!({ "action": "http-get", "url": "https://a.example/" }), "no step looks for the DID"),
    ] {
        let error = Recipe::parse(&plain(&param, &json!([step]), &json!([])).to_string()).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

/// Run with `UPDATE_DOCS=1` to rewrite the table.
#[test]
fn the_table_of_services_is_up_to_date() {
    let mut table = String::from(
        "| type | service | also called | read from | held against | example | what it proves |\n|---|---|---|---|---|---|---|\n",
    );
    for recipe in Catalog::built_in().iter() {
        let basis = match recipe.basis {
            Basis::Api => "API or protocol",
            Basis::Scraping => "**scraping**",
            Basis::ThirdParty => "**a third party**",
        };
        let evidence = match recipe.held_against {
            HeldAgainst::CapturedReplies => "captured replies",
            HeldAgainst::Source => "source alone",
            HeldAgainst::RealTools => "the real tools",
        };
        let [example, description] =
            [&recipe.params[0].placeholder, &recipe.description].map(|text| text.as_deref().unwrap());
        let aliases = recipe.aliases().collect::<Vec<_>>().join(", ");
        table += &format!(
            "| `{}` | {} | {aliases} | {basis} | {evidence} | `{example}` | {description} |\n",
            recipe.kind, recipe.display_name
        );
    }
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/services.md");
    let page = std::fs::read_to_string(&path).unwrap();
    let fresh = format!("{}{table}", &page[..page.find("| type |").unwrap()]);
    if std::env::var_os("UPDATE_DOCS").is_some() {
        return std::fs::write(path, fresh).unwrap();
    }
    assert_eq!(page, fresh);
}

#[tokio::test]
async fn the_worked_example_in_the_docs_passes() {
    let page = std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/recipes.md")).unwrap();
    passes(&serde_json::from_str(page.split("```json").nth(1).unwrap().split("```").next().unwrap()).unwrap()).await;
}
