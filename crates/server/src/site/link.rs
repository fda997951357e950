//! Linking an account. Anybody can look; only the last step needs a sign-in.

use askama::Template;
use axum::{
    extract::State,
    response::{IntoResponse, Redirect, Response},
};
use futures::channel::mpsc;
use http::{HeaderMap, StatusCode};
use selfsame_claims::Step;
use selfsame_owner::Owner;
use selfsame_proofs::{AccountError, Check, Recipe};
use serde::Deserialize;
use serde_json::json;

use super::{
    Visit,
    instructions::{Instructions, Words},
    live,
    own_domain::{self, Offer},
    picker::Picker,
    render,
    setback::Setback,
    signin,
    visit::{Member, Posted},
};
use crate::{
    App,
    attest::Expiring,
    error::{ApiError, Params},
    limits::Fetching,
};

#[derive(Template)]
#[template(path = "link.html")]
struct LinkPage<'a> {
    visit: &'a Visit,
    recipe: Option<&'a Recipe>,
    picker: Picker<'a>,
    offer: Option<Offer>,
    instructions: Instructions,
    label: &'a str,
    example: &'a str,
    uri: &'a str,
    sign_in: String,
    outcome: String,
}

#[derive(Template)]
#[template(path = "outcome.html")]
struct Outcome<'a> {
    name: &'a str,
    sign_in: String,
    /// Whether a service was picked, so that the page already shows its proof.
    is_proof_on_page: bool,
    result: Result<Linked, Setback>,
}

pub(super) struct Linked {
    subject: String,
    steps: Vec<Step>,
}

#[derive(Deserialize, Default)]
#[serde(default)]
pub(super) struct Fields {
    pub uri: String,
    #[serde(rename = "type")]
    pub kind: String,
    /// The person is asked first, unless this says otherwise.
    pub expiring: Option<Expiring>,
    pub filter: String,
    /// Sent by a visitor who has filled in the last step without signing in.
    pub signin: Option<String>,
}

pub(super) async fn form(
    State(app): State<App>,
    visit: Visit,
    Params(fields): Params<Fields>,
) -> Result<Response, ApiError> {
    app.signer()?;
    if fields.signin.is_some() && visit.viewer.is_none() {
        return Ok(Redirect::to(&fields.sign_in_path("#where")).into_response());
    }
    let mut offer = None;
    if let Some(viewer) = visit.viewer.as_ref().filter(|_| fields.kind.is_empty()) {
        let listed = app.replica.listings_of(viewer.did.as_str()).await?;
        let has = |kind: &str, domain: &str| listed.iter().any(|one| one.kind == kind && one.subject == domain);
        offer = own_domain::offer(&app, viewer, has).await;
    }
    page(&app, &visit, &fields, offer, String::new())
}

/// The page's script is told of each step as it ends. Without it, the answer is the whole page.
pub(super) async fn submit(
    State(app): State<App>,
    visit: Visit,
    member: Member,
    _: Fetching,
    headers: HeaderMap,
    Posted(fields): Posted<Fields>,
) -> Result<Response, ApiError> {
    if !live::is_wanted(&headers) {
        let result = link(&app, &member, &fields, None, &|_| {}).await;
        let status = result.as_ref().map_or_else(|error| error.status, |_| StatusCode::OK);
        return Ok((status, page(&app, &visit, &fields, None, outcome(&member, &fields, result))?).into_response());
    }
    let (sender, lines) = mpsc::unbounded();
    tokio::spawn(async move {
        let send = |message| drop(sender.unbounded_send(live::line(&message)));
        let result = link(&app, &member, &fields, None, &|step| send(json!(step))).await;
        send(json!({ "html": outcome(&member, &fields, result) }));
    });
    Ok(live::reply(lines))
}

/// Checks a proof, has it signed, and writes the claim: over the record at `rkey`, if one is named.
pub(super) async fn link(
    app: &App,
    member: &Member,
    fields: &Fields,
    rkey: Option<&str>,
    on_step: &(dyn Fn(&Step) + Sync),
) -> Result<Linked, ApiError> {
    let mut check = Check::link(&fields.uri, &member.writer.did, Some(&fields.kind));
    check.on_step = Some(on_step);
    let (record, mut report) = app.attest(check, fields.expiring.unwrap_or(Expiring::Ask)).await?;
    Owner::new(&app.net, &member.writer).link(app.catalog(), &record, rkey).await?;
    report.steps.push(Step::passed("write", "signed, and written to your repo"));
    Ok(Linked { subject: report.identity.map(|identity| identity.subject).unwrap_or_default(), steps: report.steps })
}

fn outcome(member: &Member, fields: &Fields, result: Result<Linked, ApiError>) -> String {
    let sign_in = fields.sign_in_path("#where");
    render::text(&Outcome {
        name: &member.name,
        sign_in,
        is_proof_on_page: !fields.kind.is_empty(),
        result: result.map_err(Setback::from),
    })
}

fn page(
    app: &App,
    visit: &Visit,
    fields: &Fields,
    offer: Option<Offer>,
    outcome: String,
) -> Result<Response, ApiError> {
    let named = Some(fields.kind.as_str()).filter(|kind| !kind.is_empty());
    let recipe = named.map(|kind| app.catalog().named(kind)).transpose().map_err(AccountError::UnknownType)?;
    let param = recipe.and_then(|recipe| recipe.params.first());
    let usable = app.catalog().iter().filter(|recipe| app.checker.lacking(recipe).is_none());
    let page = LinkPage {
        visit,
        recipe,
        picker: Picker::new(usable, &fields.filter),
        offer,
        instructions: Instructions::new(recipe, visit.viewer.as_ref()),
        label: param.map_or("Link to the proof", |param| &param.label),
        example: param.and_then(|param| param.placeholder.as_deref()).unwrap_or("A link, a domain or @name@server"),
        uri: &fields.uri,
        sign_in: fields.sign_in_path("#post"),
        outcome,
    };
    Ok(render::page(visit, "Link an account", &page))
}

impl Fields {
    /// Where to sign in so as to come back to this step of the page, with what was chosen and typed.
    fn sign_in_path(&self, step: &str) -> String {
        let path = |fields: &[(&str, &String)]| {
            let given = fields.iter().filter(|(_, value)| !value.is_empty());
            let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish();
            format!("/link?{query}{step}")
        };
        let whole = path(&[("type", &self.kind), ("uri", &self.uri)]);
        signin::path_back_to(&if whole.len() <= signin::MAX_NEXT { whole } else { path(&[("type", &self.kind)]) })
    }
}
