//! What a key's own signatures say of it, and whether we could check them all.

use chrono::{DateTime, Utc};
use pgp::{
    composed::SignedPublicKey,
    errors::Error,
    packet::{Signature, SignatureType},
    types::{KeyDetails, Tag, Timestamp},
};

use super::curves::{AnyCurve, unsupported};
use crate::Problem;

const PROOF_NOTATIONS: [&[u8]; 2] = [b"proof@ariadne.id", b"proof@metacode.biz"];

/// What came of checking one signature.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Checked {
    Good,
    /// The key did not make it, so it counts for nothing. Anybody can attach one of these.
    Forged,
    /// Its algorithm or its form is beyond us, so the key may well have made it.
    Unknown,
}

/// The sum of a key's self-signatures.
#[derive(Debug, Clone)]
pub(super) struct Summary {
    /// `Good` or `Unknown`, if the key has a revocation that is not forged.
    pub revocation: Option<Checked>,
    pub doubt: Option<Problem>,
    pub expires_at: Option<DateTime<Utc>>,
    pub proof_notations: Vec<String>,
}

impl Checked {
    /// Reads the `result` of checking that `key` made `signature`.
    pub(super) fn of(signature: &Signature, key: &impl KeyDetails, result: Result<(), Error>) -> Self {
        match result {
            Ok(()) => Self::Good,
            _ if signature.config().is_none_or(|config| config.pub_alg != key.algorithm()) => Self::Unknown,
            Err(Error::SignatureError { .. } | Error::RSAError { .. }) => Self::Forged,
            Err(error) if error.to_string().contains("invalid signed hash value") => Self::Forged,
            Err(_) => Self::Unknown,
        }
    }
}

impl Summary {
    pub(super) fn of(key: &SignedPublicKey) -> Self {
        let revocations: Vec<_> = key.details.revocation_signatures.iter().map(|one| revokes(one, key)).collect();
        let (standing, unknown) = sort(key);
        // One made directly on the key often says nothing of expiry, and then leaves it to the user ids.
        let on_expiry = |signature: &&Signature| {
            signature.typ() != Some(SignatureType::Key) || signature.key_expiration_time().is_some()
        };
        let life = newest(standing.iter().copied().filter(on_expiry)).and_then(Signature::key_expiration_time);
        Self {
            revocation: [Checked::Good, Checked::Unknown].into_iter().find(|one| revocations.contains(&Some(*one))),
            doubt: doubt(key, &standing, &unknown),
            expires_at: end_of(key.created_at(), life),
            proof_notations: proof_notations(&standing),
        }
    }
}

/// `None` if somebody else made it.
pub(super) fn revokes(signature: &Signature, key: &SignedPublicKey) -> Option<Checked> {
    let key = &key.primary_key;
    may_be_by(signature, key).then(|| Checked::of(signature, key, signature.verify_key(&AnyCurve(key))))
}

/// The newest good self-signature of the key itself and of each user id that is not revoked; and all those that
/// could not be checked.
fn sort(key: &SignedPublicKey) -> (Vec<&Signature>, Vec<&Signature>) {
    let (primary, mut standing, mut unknown) = (AnyCurve(&key.primary_key), Vec::new(), Vec::new());
    let of_users = key.details.users.iter().map(|user| (Some(&user.id), &user.signatures));
    for (user, signatures) in of_users.chain([(None, &key.details.direct_signatures)]) {
        let mut good = Vec::new();
        for signature in signatures {
            let result = match user {
                Some(id) => signature.verify_certification(&primary, Tag::UserId, id),
                None if signature.typ() == Some(SignatureType::Key) => signature.verify_key(&primary),
                None => continue,
            };
            match Checked::of(signature, &primary, result) {
                Checked::Good => good.push(signature),
                Checked::Unknown => unknown.push(signature),
                Checked::Forged => {}
            }
        }
        standing.extend(newest(good.into_iter()).filter(|one| one.typ() != Some(SignatureType::CertRevocation)));
    }
    (standing, unknown)
}

fn doubt(key: &SignedPublicKey, standing: &[&Signature], unknown: &[&Signature]) -> Option<Problem> {
    if let Some(algorithm) = unsupported(key) {
        return Some(cannot_check(&algorithm));
    }
    let latest = |signatures: &[&Signature]| signatures.iter().map(|one| one.created().map(Timestamp::as_secs)).max();
    if !unknown.is_empty() && latest(unknown) >= latest(standing) {
        return Some(Problem::undecided(
            "we cannot check the key's newest self-signature, so it may have expired; set its expiry again with \
            gpg --cert-digest-algo SHA512, and publish it again",
        ));
    }
    let by_revoker = |revoker: &pgp::types::RevocationKey| {
        key.details.revocation_signatures.iter().any(|signature| {
            signature.issuer_fingerprint().iter().any(|issuer| issuer.as_bytes() == &revoker.fingerprint[..])
                || signature.issuer_key_id().iter().any(|issuer| revoker.fingerprint.ends_with(issuer.as_ref()))
        })
    };
    let own = key.details.direct_signatures.iter().chain(standing.iter().copied());
    own.filter_map(Signature::revocation_key).any(by_revoker).then(|| {
        Problem::undecided(
            "the key bears a revocation by its designated revoker, which we cannot check; use another key",
        )
    })
}

pub(super) fn cannot_check(algorithm: &str) -> Problem {
    Problem::undecided(format!(
        "we cannot check signatures by a {algorithm} key, as that algorithm is not supported; use an Ed25519, RSA or \
        NIST key, or a Brainpool key of 256 or 384 bits"
    ))
}

fn proof_notations(signatures: &[&Signature]) -> Vec<String> {
    let mut values = Vec::<String>::new();
    for notation in signatures.iter().flat_map(|signature| signature.notations()) {
        let value = String::from_utf8_lossy(&notation.value).trim().to_owned();
        if PROOF_NOTATIONS.contains(&&notation.name[..]) && !values.contains(&value) {
            values.push(value);
        }
    }
    values
}

/// The test of whether a signature names `key` as its maker. It hashes the key once, however many are tested.
pub(super) fn made_by<K: KeyDetails>(key: &K) -> impl Fn(&Signature) -> bool + use<K> {
    let (id, fingerprint) = (key.legacy_key_id(), key.fingerprint());
    move |signature| signature.issuer_key_id().contains(&&id) || signature.issuer_fingerprint().contains(&&fingerprint)
}

/// Whether `signature` names `key` as its maker, or names nobody.
pub(super) fn may_be_by(signature: &Signature, key: &impl KeyDetails) -> bool {
    made_by(key)(signature) || signature.issuer_key_id().is_empty() && signature.issuer_fingerprint().is_empty()
}

/// Of those made in the same second, a revocation wins, and then the later in the list.
pub(super) fn newest<'a>(signatures: impl Iterator<Item = &'a Signature>) -> Option<&'a Signature> {
    signatures.max_by_key(|signature| {
        (signature.created().map(Timestamp::as_secs), signature.typ() == Some(SignatureType::CertRevocation))
    })
}

pub(super) fn end_of(start: Timestamp, life: Option<pgp::types::Duration>) -> Option<DateTime<Utc>> {
    let life = life.map(|life| life.as_secs()).filter(|seconds| *seconds > 0)?;
    DateTime::from_timestamp(i64::from(start.as_secs()) + i64::from(life), 0)
}
