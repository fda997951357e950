//! The developers' page: examples that work on this server, and the OpenAPI description as a page.

use askama::Template;
use axum::{extract::State, response::Response};
use serde_json::{Value, json};

use super::{Visit, render};
use crate::{App, api::DESCRIPTION, error::ApiError};

/// What most developers come for, in the order that they are shown. The other routes follow.
const LOOKUPS: [&str; 5] =
    ["/api/lookup", "/xrpc/dev.keytrace.reverseLookup", "/api/accounts", "/api/changes", "/api/claims/{actor}"];

#[derive(Template)]
#[template(path = "developers.html")]
struct Developers {
    examples: [(&'static str, &'static str, String); 6],
    signer: Option<String>,
    lookups: Vec<Entry>,
    other_routes: Vec<Entry>,
    schemas: Vec<Entry>,
}

struct Entry {
    name: String,
    about: String,
    rows: Vec<(String, String)>,
}

pub(super) async fn page(State(app): State<App>, visit: Visit) -> Result<Response, ApiError> {
    // The examples get pasted into shells, so only a claim with nothing to quote is used in them.
    let plain = |text: &String| text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"@.:_-".contains(&byte));
    let mut listings = app.replica.recent(None, 20).await?.into_iter().filter(|listing| app.still_trusts(listing));
    let real = listings
        .find_map(|listing| Some([listing.kind, listing.subject, listing.did]).filter(|parts| parts.iter().all(plain)));
    let ([kind, subject, did], origin) =
        (real.unwrap_or(["github", "alice", "did:web:alice.example"].map(Into::into)), &visit.origin);
    let examples = [
        ("owner", "Who owns this account?", format!("curl '{origin}/api/lookup?type={kind}&subject={subject}'")),
        (
            "exact",
            "The same, as Keytrace's clients ask it",
            format!("curl '{origin}/xrpc/dev.keytrace.reverseLookup?type={kind}&subject={subject}'"),
        ),
        (
            "many",
            "Up to 500 at once",
            format!("curl '{origin}/api/lookup' -d '{}'", json!({ "queries": [{ "type": kind, "subject": subject }] })),
        ),
        ("accounts", "What do these people own?", format!("curl '{origin}/api/accounts?did={did}'")),
        ("changes", "Keep a copy of everything", format!("curl '{origin}/api/changes?limit=10'")),
        ("claims", "Judge this person's claims afresh", format!("curl '{origin}/api/claims/{did}'")),
    ];
    let description = json!(&*DESCRIPTION);
    let paths = &description["paths"];
    let routes_at = |path: &str| -> Vec<_> {
        members(&paths[path]).map(|(method, route)| describe_route(method, path, route)).collect()
    };
    let lookups = LOOKUPS.into_iter().flat_map(routes_at).collect();
    let other_paths = members(paths).map(|(path, _)| path.as_str()).filter(|path| !LOOKUPS.contains(path));
    let other_routes = other_paths.flat_map(routes_at).collect();
    let schemas = members(&description["components"]["schemas"]).map(|(name, schema)| {
        let rows = members(&schema["properties"])
            .map(|(name, field)| (name.clone(), format!("{} {}", type_of(field), words(&field["description"]))));
        Entry {
            name: name.clone(),
            about: format!("{} {}", words(&schema["description"]), choices(schema)),
            rows: rows.collect(),
        }
    });
    let signer = app.signer.as_ref().map(|signer| signer.did().to_string());
    Ok(render::page(
        &visit,
        "Developers",
        &Developers { examples, signer, lookups, other_routes, schemas: schemas.collect() },
    ))
}

fn describe_route(method: &str, path: &str, route: &Value) -> Entry {
    let body = |message: &Value| type_of(&message["content"]["application/json"]["schema"]);
    let parameters = route["parameters"]
        .as_array()
        .into_iter()
        .flatten()
        .map(|param| (words(&param["name"]), words(&param["description"])));
    let request = route.get("requestBody").map(|request| ("body".into(), body(request)));
    let replies = members(&route["responses"])
        .map(|(status, reply)| (status.clone(), format!("{} {}", body(reply), words(&reply["description"]))));
    Entry {
        name: format!("{} {path}", method.to_uppercase()),
        about: format!("{} {}", words(&route["summary"]), words(&route["description"])),
        rows: parameters.chain(request).chain(replies).collect(),
    }
}

fn type_of(schema: &Value) -> String {
    let inner = schema
        .get("items")
        .or_else(|| schema["oneOf"].as_array()?.iter().find(|option| option["type"] != "null"))
        .unwrap_or(schema);
    let name = inner["$ref"]
        .as_str()
        .or(inner["type"].as_str())
        .or(inner["type"][0].as_str())
        .and_then(|name| name.rsplit('/').next());
    name.map_or(String::new(), |name| {
        format!("({}{name})", if schema.get("items").is_some() { "list of " } else { "" })
    })
}

fn choices(schema: &Value) -> String {
    let names = schema["enum"].as_array().into_iter().flatten().map(words);
    names.chain(schema["oneOf"].as_array().into_iter().flatten().map(type_of)).collect::<Vec<_>>().join(" | ")
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn words(text: &Value) -> String {
    text.as_str().unwrap_or_default().replace("[`", "").replace("`]", "").replace('`', "")
}
