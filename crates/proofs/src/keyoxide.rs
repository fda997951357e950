//! Checking the claims in somebody's Keyoxide profile. It only reports: nothing here can be signed.

use chrono::Utc;
use futures::{StreamExt, stream};
use selfsame_keys::{
    directory::Found,
    holds_private_key, off_thread,
    openpgp::{self, Certificate, Signed},
};
use selfsame_net::{Did, syntax::trim_input};
use serde::Serialize;

use crate::{Check, Checker, Outcome, Purpose, decode_text};

/// The most claims checked for one profile.
pub const MAX_CLAIMS: usize = 32;

/// Where a profile is.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    /// A fingerprint, an e-mail address, or a keyoxide.org link to either.
    Name(&'a str),
    /// A public key, or a signature profile.
    File(&'a [u8]),
}

/// Why a profile could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("{0}")]
    Input(String),
    #[error("{0}")]
    NotFound(String),
    #[error(transparent)]
    Unreachable(#[from] selfsame_net::Error),
}

/// A Keyoxide profile, checked.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = KeyoxideProfile))]
#[non_exhaustive]
pub struct Profile {
    pub fingerprint: String,
    pub claims: Vec<Claim>,
    /// How many more it has than are checked.
    pub skipped: usize,
}

/// One account that the profile names.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = KeyoxideClaim))]
#[non_exhaustive]
pub struct Claim {
    pub uri: String,
    /// Whether the account names the key in return.
    pub outcome: Outcome,
    #[serde(rename = "type")]
    pub kind: Option<String>,
    pub subject: Option<String>,
    pub hint: Option<String>,
    /// What to post, and where, to link this account to a DID.
    pub proof: Option<String>,
    pub proof_location: Option<String>,
}

impl Checker {
    /// Checks each claim by its recipe, looking for `openpgp4fpr:<fingerprint>`. `did` goes in the proofs to post.
    pub async fn import_keyoxide(&self, source: Source<'_>, did: Option<&Did>) -> Result<Profile, Error> {
        let (fingerprint, uris) = self.read_profile(source).await?;
        let (token, nobody) = (format!("openpgp4fpr:{fingerprint}"), Did::placeholder());
        let (token, did, skipped) = (token.as_str(), did.unwrap_or(&nobody), uris.len().saturating_sub(MAX_CLAIMS));
        let check = async |uri: String| {
            let report = self
                .check(Check { token: Some(token), purpose: Purpose::Recheck, ..Check::link(&uri, did, None) })
                .await;
            let recipe = report.kind.as_deref().and_then(|kind| self.catalog().get(kind));
            let (proof, proof_location) = (
                recipe.map(|recipe| recipe.proof_text(did, None)),
                recipe.and_then(|recipe| recipe.instructions.proof_location.clone()),
            );
            let hint = if recipe.is_none() && report.outcome == Outcome::Unsupported {
                Some("We have no recipe for this, or its service did not answer.".into())
            } else {
                report.hint
            };
            Claim {
                uri,
                outcome: report.outcome,
                kind: report.kind,
                subject: report.identity.map(|identity| identity.subject),
                hint,
                proof,
                proof_location,
            }
        };
        let checks: Vec<_> = uris.into_iter().take(MAX_CLAIMS).map(check).collect();
        Ok(Profile { fingerprint, claims: stream::iter(checks).buffered(16).collect().await, skipped })
    }

    async fn read_profile(&self, source: Source<'_>) -> Result<(String, Vec<String>), Error> {
        let (mut found, mut message) = (Found::default(), None);
        match source {
            Source::Name(name) => self
                .look_up(&mut found, name)
                .await
                .ok_or(Error::Input("give a full fingerprint, an e-mail address or a file".into()))?,
            Source::File(bytes) => {
                let text = decode_text(bytes);
                if holds_private_key(&text) {
                    return Err(Error::Input("WARNING: that is a PRIVATE key, and must never be shared. Give the output of gpg --armor --export".into()));
                }
                found.add(Ok([bytes, text.as_bytes()].map(Certificate::all_in).concat()));
                message = Signed::clearsigned(&text).into_iter().next();
                if found.copies.is_empty() {
                    let message = message
                        .as_ref()
                        .ok_or(Error::Input("that is neither a public key nor a clearsigned profile".into()))?;
                    for name in values(&message.text(), "key")
                        .into_iter()
                        .chain(message.issuers())
                        .chain(message.signer_address())
                        .take(4)
                    {
                        self.look_up(&mut found, &name).await;
                    }
                }
            }
        }
        let keys = found.merged();
        let Some(key) = keys
            .into_iter()
            .find(|key| message.as_ref().is_none_or(|message| message.issuers().iter().any(|id| key.has_key(id))))
        else {
            return Err(found.outage.map_or(
                Error::NotFound("no key server or directory has that key; give a file that holds it".into()),
                Error::from,
            ));
        };
        let read = move || match message {
            Some(message) => {
                key.verify(&message, Utc::now()).map(|()| (key.fingerprint(), values(&message.text(), "proof")))
            }
            None => key.check(Utc::now()).map(|()| (key.fingerprint(), key.proof_notations())),
        };
        off_thread(read).await?.map_err(|problem| Error::NotFound(problem.to_string()))
    }

    async fn look_up(&self, found: &mut Found, name: &str) -> Option<()> {
        let name = trim_input(name).trim_end_matches('/').rsplit('/').next()?.replace("%40", "@");
        let name = name.trim_start_matches("hkp:").trim_start_matches("wkd:");
        let key_id =
            || Some(name.to_lowercase()).filter(|id| id.len() == 16 && id.bytes().all(|byte| byte.is_ascii_hexdigit()));
        match openpgp::fingerprint_in(name).or_else(key_id) {
            Some(id) => found.ask_by_id(&self.net, &id).await,
            None => found.ask_by_address(&self.net, &openpgp::address_in(name)?).await,
        }
        Some(())
    }
}

fn values(text: &str, name: &str) -> Vec<String> {
    text.lines()
        .filter_map(|line| line.split_once('='))
        .filter(|(key, _)| key.trim().eq_ignore_ascii_case(name))
        .map(|(_, value)| value.trim().into())
        .collect()
}
