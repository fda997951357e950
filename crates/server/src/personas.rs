//! People's Bluesky names and pictures. They are each person's own word, and prove nothing.

use std::time::Duration;

use moka::future::Cache;
use selfsame_net::{Did, Error, Net, syntax::printable};
use serde_json::Value;

const COLLECTION: &str = "app.bsky.actor.profile";
/// The self-label of somebody who asks not to be shown to visitors who are signed out.
const SIGNED_IN_ONLY: &str = "!no-unauthenticated";
/// Bluesky's limit is 64 graphemes.
const MAX_NAME: usize = 100;
const MAX_CID: usize = 100;
const CACHED: u64 = 10_000;
const KEPT_FOR: Duration = Duration::from_secs(3600);

#[derive(Clone)]
pub(crate) struct Persona {
    pub name: Option<String>,
    /// The picture's CID.
    pub picture: Option<String>,
    pub is_signed_in_only: bool,
}

pub(crate) struct Personas(Cache<Did, Persona>);

impl Personas {
    pub(crate) fn new() -> Self {
        Self(Cache::builder().max_capacity(CACHED).time_to_live(KEPT_FOR).build())
    }

    /// Asks the person's PDS. If that fails we no longer know what they allow, so what was cached goes.
    pub(crate) async fn read(&self, net: &Net, did: &Did) -> Result<Persona, Error> {
        match net.get_record(did, COLLECTION, "self").await {
            Ok(record) => {
                let persona = Persona::in_record(record.as_ref().map_or(&Value::Null, |record| &record.value));
                self.0.insert(did.clone(), persona.clone()).await;
                Ok(persona)
            }
            Err(error) => {
                self.0.invalidate(did).await;
                Err(error)
            }
        }
    }

    pub(crate) async fn cached(&self, did: &Did) -> Option<Persona> {
        self.0.get(did).await
    }
}

impl Persona {
    fn in_record(record: &Value) -> Self {
        let name = record["displayName"].as_str().unwrap_or_default().chars().take(MAX_NAME).collect::<String>();
        let name = printable(&name.split_whitespace().collect::<Vec<_>>().join(" "));
        // Old records name a blob by `cid`.
        let picture = record["avatar"]["ref"]["$link"].as_str().or(record["avatar"]["cid"].as_str());
        let is_cid = |cid: &&str| (1..=MAX_CID).contains(&cid.len()) && cid.bytes().all(|b| b.is_ascii_alphanumeric());
        let mut labels = record["labels"]["values"].as_array().into_iter().flatten();
        Self {
            name: Some(name).filter(|name| !name.is_empty()),
            picture: picture.filter(is_cid).map(Into::into),
            is_signed_in_only: labels.any(|label| label["val"] == SIGNED_IN_ONLY),
        }
    }

    pub(crate) fn is_shown(&self, is_signed_in: bool) -> bool {
        is_signed_in || !self.is_signed_in_only
    }
}
