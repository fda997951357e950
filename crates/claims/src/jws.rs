//! Compact JSON Web Signatures.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use serde_json::Value;

/// A JWS taken apart. Nothing in it is checked yet.
#[derive(Debug)]
#[non_exhaustive]
pub struct Jws<'a> {
    /// The header's `alg`.
    pub alg: String,
    /// The decoded payload.
    pub payload: Vec<u8>,
    /// The decoded signature.
    pub signature: Vec<u8>,
    /// The text that the signature covers.
    pub signed: &'a str,
}

impl<'a> Jws<'a> {
    /// Takes `text` apart, unless it is malformed or demands an extension (`crit`).
    pub fn parse(text: &'a str) -> Option<Self> {
        let (signed, signature) = text.rsplit_once('.')?;
        let (header, payload) = signed.split_once('.')?;
        let header: Value = selfsame_net::json::parse(BASE64.decode(header).ok()?).ok()?;
        let alg = header["alg"].as_str().filter(|_| header["crit"].is_null())?.to_owned();
        Some(Self { alg, payload: BASE64.decode(payload).ok()?, signature: BASE64.decode(signature).ok()?, signed })
    }
}

/// Builds an ES256 JWS. `sign` returns the 64-byte signature of the bytes it is given.
pub fn encode<E>(payload: &[u8], sign: impl FnOnce(&[u8]) -> Result<Vec<u8>, E>) -> Result<String, E> {
    let signed = format!("{}.{}", BASE64.encode(r#"{"alg":"ES256","typ":"JWT"}"#), BASE64.encode(payload));
    let signature = BASE64.encode(sign(signed.as_bytes())?);
    Ok(format!("{signed}.{signature}"))
}
