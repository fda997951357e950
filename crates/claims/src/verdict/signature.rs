//! Whether one trusted signature holds.

use std::{borrow::Cow, collections::BTreeMap, sync::Arc};

use chrono::{DateTime, Utc};
use selfsame_net::{Did, json};

use crate::{Claim, KeyState, Signature, SignerKey, jws::Jws, payload, time::parse_time};

/// Why a signature does not hold.
pub(super) struct Fault {
    pub step: &'static str,
    pub reason: String,
    /// The key could not be fetched, so the signature may yet be good.
    pub transient: bool,
}

/// An attestation that holds.
pub(super) struct Attestation<'a> {
    pub sig: &'a Signature,
    pub time: DateTime<Utc>,
    pub revoked: bool,
    pub uri_signed: bool,
}

impl<'a> Attestation<'a> {
    pub(super) fn check(
        claim: &Claim,
        owner: &Did,
        sig: &'a Signature,
        keys: &impl Fn(&str) -> KeyState,
    ) -> Result<Self, Fault> {
        let opened = Opened::new(sig, keys)?;
        let (fields, subject) = (opened.fields()?, claim.identity.subject.as_str());
        let signed = |name: &str| field(&fields, name);
        let oldest = signed("verifiedAt").is_some();
        let mut expected = BTreeMap::from(match oldest {
            true => {
                [("did", owner.as_str()), ("subject", subject), ("type", &claim.kind), ("verifiedAt", &sig.signed_at)]
            }
            false => payload::attested(owner.as_str(), &claim.kind, &claim.claim_uri, subject),
        });
        // Also for the oldest form, which cannot cover it: an account must never pass as signed when it is not.
        expected.extend(claim.identity.account.as_deref().map(|account| ("identity.account", account)));
        if !oldest && signed("createdAt").is_some() {
            expected.insert("createdAt", &sig.signed_at);
        }
        let mut names = expected.keys().copied().chain(fields.keys().map(|name| &*name.0));
        if let Some(name) = names.find(|name| expected.get(name).copied() != signed(name)) {
            let reason = match (signed(name).is_some(), name) {
                (false, _) => format!("the signature does not cover {name}"),
                (true, "did") => "the attestation was made for another DID".into(),
                (true, _) => format!("{name} differs from what was signed"),
            };
            return Err(fault("match_record", reason));
        }
        let time = opened.time(&sig.signed_at)?;
        Ok(Self { sig, time, revoked: opened.key.has_revoked(&opened.bytes), uri_signed: !oldest })
    }
}

/// A status signature that holds.
pub(super) struct Status {
    pub status: String,
    pub time: DateTime<Utc>,
}

impl Status {
    pub(super) fn check(
        claim: &Claim,
        owner: &Did,
        sig: &Signature,
        keys: &impl Fn(&str) -> KeyState,
    ) -> Result<Self, Fault> {
        let opened = Opened::new(sig, keys)?;
        let fields = opened.fields()?;
        let field = |name: &str| field(&fields, name);
        if field("did") != Some(owner.as_str()) || field("claimUri") != Some(&claim.claim_uri) {
            return Err(fault("check_status", "the status signature belongs to another claim"));
        }
        let time = ["retractedAt", "failedAt", "lastVerifiedAt"].into_iter().find_map(field);
        let (status, time) =
            field("status").zip(time).ok_or_else(|| fault("check_status", "the status signature is incomplete"))?;
        Ok(Self { status: status.into(), time: opened.time(time)? })
    }
}

/// A payload whose signature has been verified.
struct Opened {
    key: Arc<SignerKey>,
    bytes: Vec<u8>,
}

/// Text that is borrowed unless it holds an escape.
#[derive(serde::Deserialize, PartialEq, Eq, PartialOrd, Ord)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

type Fields<'a> = BTreeMap<Text<'a>, Text<'a>>;

impl Opened {
    fn new(sig: &Signature, keys: &impl Fn(&str) -> KeyState) -> Result<Self, Fault> {
        if !sig.names_a_key() {
            return Err(fault("fetch_key", "src is not the address of a signing key"));
        }
        let key = match keys(&sig.src) {
            KeyState::Found(key) => key,
            KeyState::Unusable => return Err(fault("fetch_key", format!("{} is not a usable P-256 key", sig.src))),
            KeyState::Missing => return Err(fault("fetch_key", format!("the key {} does not exist", sig.src))),
            KeyState::Unavailable(why) => {
                let reason = format!("the key {} could not be fetched: {why}", sig.src);
                return Err(Fault { transient: true, ..fault("fetch_key", reason) });
            }
        };
        let bad = |reason| fault("verify_signature", reason);
        let jws = Jws::parse(&sig.attestation)
            .filter(|jws| jws.alg == "ES256")
            .ok_or_else(|| bad("it is not an ES256 signature"))?;
        if !key.verifies(jws.signed.as_bytes(), &jws.signature) {
            return Err(bad("the signature was not made by that key"));
        }
        Ok(Self { key, bytes: jws.payload })
    }

    fn fields(&self) -> Result<Fields<'_>, Fault> {
        let text = json::screen(&self.bytes).ok().and_then(|()| str::from_utf8(&self.bytes).ok());
        let fields = text.and_then(|text| serde_json::from_str(text).ok());
        fields.ok_or_else(|| fault("verify_signature", "what was signed is not a known payload"))
    }

    fn time(&self, text: &str) -> Result<DateTime<Utc>, Fault> {
        let time = parse_time(text).filter(|time| self.key.covers(*time));
        time.ok_or_else(|| fault("verify_signature", "it is dated outside the time its key was valid"))
    }
}

fn field<'a>(fields: &'a Fields, name: &str) -> Option<&'a str> {
    fields.iter().find(|(key, _)| key.0 == name).map(|(_, value)| &*value.0)
}

fn fault(step: &'static str, reason: impl Into<String>) -> Fault {
    Fault { step, reason: reason.into(), transient: false }
}
