//! Publishing and retracting one's own OpenPGP and SSH keys.

use axum::{
    extract::{Path, State},
    response::Response,
};
use selfsame_keys::{PublicKey, holds_private_key};
use selfsame_net::syntax::trim_input;
use selfsame_owner::Owner;
use serde::Deserialize;

use super::{
    Visit,
    me::{self, Typed},
    visit::{Member, Posted},
};
use crate::{App, error::ApiError, limits::Fetching};

#[derive(Deserialize, Default)]
#[serde(default)]
pub(super) struct Fields {
    pub key: String,
    pub label: String,
}

pub(super) async fn publish(
    State(app): State<App>,
    visit: Visit,
    member: Member,
    _: Fetching,
    Posted(mut fields): Posted<Fields>,
) -> Result<Response, ApiError> {
    let publish = async {
        if holds_private_key(&fields.key) {
            fields.key.clear();
            return Err(ApiError::invalid(
                "That is a PRIVATE key. It was not published or kept, but it did reach this server, so it is safest \
                to replace it. Paste the .pub file, or the output of gpg --armor --export.",
            ));
        }
        let key = PublicKey::parse(trim_input(&fields.key).as_bytes()).map_err(ApiError::invalid)?;
        let label = Some(fields.label.as_str()).filter(|label| !label.trim().is_empty());
        Owner::new(&app.net, &member.writer).add_key(&key, label).await?;
        Ok("key")
    };
    let result = publish.await;
    me::conclude(&app, &visit, &member, result, Typed::Key(fields)).await
}

pub(super) async fn retract(
    State(app): State<App>,
    visit: Visit,
    member: Member,
    _: Fetching,
    Path(rkey): Path<String>,
    _: Posted<Fields>,
) -> Result<Response, ApiError> {
    let retracted = Owner::new(&app.net, &member.writer).retract_key(&rkey).await;
    let result = retracted.map(|_| "key-retracted").map_err(|error| match error {
        selfsame_owner::Error::NotFound(_) => ApiError::not_found("That key is no longer in your repo."),
        error => error.into(),
    });
    me::conclude(&app, &visit, &member, result, Typed::Nothing).await
}
