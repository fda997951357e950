//! HTTP signatures, for fediverse servers that answer only other servers.

use base64::{Engine, prelude::BASE64_STANDARD};
use selfsame_net::{Error, Request};
use url::Position;

/// An ActivityPub actor whose public key other servers can fetch.
pub trait InstanceActor: Send + Sync {
    /// The URL of its key.
    fn key_id(&self) -> &str;

    /// The RSA-SHA256 signature of `message`.
    fn sign(&self, message: &[u8]) -> Option<Vec<u8>>;
}

/// Signs a GET in the draft-cavage form, which is the one that all fediverse software takes.
pub(crate) fn sign(request: Request, actor: &dyn InstanceActor) -> Result<Request, Error> {
    let date = chrono::Utc::now().format("%a, %d %b %Y %H:%M:%S GMT").to_string();
    let (host, target) = (
        &request.url[Position::BeforeHost..Position::AfterPort],
        &request.url[Position::BeforePath..Position::AfterQuery],
    );
    let signature = actor.sign(format!("(request-target): get {target}\nhost: {host}\ndate: {date}").as_bytes());
    let signature =
        BASE64_STANDARD.encode(signature.ok_or_else(|| Error::Unreachable("the request could not be signed".into()))?);
    let header = format!(
        r#"keyId="{}",algorithm="rsa-sha256",headers="(request-target) host date",signature="{signature}""#,
        actor.key_id()
    );
    request.header("date", &date)?.header("signature", &header)
}
