//! A public key with its self-signatures: what it may sign, until when, and what it says of itself.

use chrono::{DateTime, Utc};
use pgp::{
    composed::{Deserializable, SignedPublicKey, SignedPublicSubKey},
    crypto::hash::HashAlgorithm,
    packet::{Signature, SignatureType},
    types::{KeyDetails, KeyVersion, Tag, Timestamp},
};

use super::Signed;
use crate::{MAX_BLOCKS, Problem, blocks};

const PROOF_NOTATIONS: [&[u8]; 2] = [b"proof@ariadne.id", b"proof@metacode.biz"];
/// A key with more signatures of its own than this is refused, since each has to be checked.
const MAX_SELF_SIGNATURES: usize = 200;

/// An OpenPGP public key. Its fingerprint is always computed, never taken from anybody's word.
#[derive(Debug, Clone)]
pub struct Certificate(SignedPublicKey);

impl Certificate {
    /// The keys in a binary export, or in the armoured blocks of a text.
    pub fn all_in(bytes: &[u8]) -> Vec<Self> {
        let mut keys = Vec::new();
        if crate::is_binary(bytes) {
            keys.extend(
                SignedPublicKey::from_bytes_many(bytes).into_iter().flatten().map_while(Result::ok).take(MAX_BLOCKS),
            );
        }
        for (_, block) in blocks(&String::from_utf8_lossy(bytes), "PGP PUBLIC KEY BLOCK", "PGP PUBLIC KEY BLOCK") {
            keys.extend(
                SignedPublicKey::from_string_many(&block)
                    .into_iter()
                    .flat_map(|(keys, _)| keys)
                    .map_while(Result::ok)
                    .take(MAX_BLOCKS),
            );
        }
        keys.into_iter().filter_map(Self::new).take(MAX_BLOCKS).collect()
    }

    /// Other people's certifications play no part here, and anybody can add thousands.
    fn new(mut key: SignedPublicKey) -> Option<Self> {
        let (id, fingerprint) = (key.primary_key.legacy_key_id(), key.primary_key.fingerprint());
        let is_own = |signature: &Signature| {
            signature.issuer_key_id().contains(&&id) || signature.issuer_fingerprint().contains(&&fingerprint)
        };
        key.details.user_attributes.clear();
        key.details.users.iter_mut().for_each(|user| user.signatures.retain(is_own));
        // One that names no issuer is kept, since it may be the owner's revocation.
        let may_be_own = |signature: &Signature| {
            is_own(signature) || signature.issuer_key_id().is_empty() && signature.issuer_fingerprint().is_empty()
        };
        key.details.direct_signatures.retain(may_be_own);
        key.details.revocation_signatures.retain(may_be_own);
        let (details, subkeys) = (&key.details, key.public_subkeys.iter().map(|subkey| subkey.signatures.len()));
        let count: usize = subkeys.chain(details.users.iter().map(|user| user.signatures.len())).sum();
        let modern = matches!(key.primary_key.version(), KeyVersion::V4 | KeyVersion::V6);
        (modern && count + details.direct_signatures.len() + details.revocation_signatures.len() <= MAX_SELF_SIGNATURES)
            .then_some(Self(key))
    }

    /// In lower-case hex.
    pub fn fingerprint(&self) -> String {
        format!("{:x}", self.0.primary_key.fingerprint())
    }

    /// Whether `issuer`, a fingerprint or key id, is that of this key or one of its subkeys.
    pub fn has_key(&self, issuer: &str) -> bool {
        let subkeys = self.0.public_subkeys.iter().map(|subkey| format!("{:x}", subkey.key.fingerprint()));
        subkeys.chain([self.fingerprint()]).any(|fingerprint| fingerprint.ends_with(issuer))
    }

    /// Adds what another copy of the same key knows, so that an old copy cannot hide a revocation or a renewal.
    pub fn absorb(&mut self, other: &Self) {
        if other.fingerprint() != self.fingerprint() {
            return;
        }
        let (details, other) = (&mut self.0.details, other.0.clone());
        details.revocation_signatures.extend(other.details.revocation_signatures);
        details.direct_signatures.extend(other.details.direct_signatures);
        for user in other.details.users {
            match details.users.iter_mut().find(|known| known.id.id() == user.id.id()) {
                Some(known) => known.signatures.extend(user.signatures),
                None => details.users.push(user),
            }
        }
        for subkey in other.public_subkeys {
            match self.0.public_subkeys.iter_mut().find(|known| known.key.fingerprint() == subkey.key.fingerprint()) {
                Some(known) => known.signatures.extend(subkey.signatures),
                None => self.0.public_subkeys.push(subkey),
            }
        }
    }

    /// The key alone, freshly armoured.
    pub fn armored(&self) -> String {
        self.0.to_armored_string(Default::default()).unwrap_or_default()
    }

    pub fn is_revoked(&self) -> bool {
        let revokes = |signature: &Signature| {
            signature.typ() == Some(SignatureType::KeyRevocation) && signature.verify_key(&self.0.primary_key).is_ok()
        };
        self.0.details.revocation_signatures.iter().any(revokes)
    }

    /// By its newest self-signature.
    pub fn expires_at(&self) -> Option<DateTime<Utc>> {
        let signatures = self.self_signatures();
        // One made directly on the key often says nothing of expiry, and then leaves it to the user ids.
        let speaking = signatures.into_iter().filter(|signature| {
            signature.typ() != Some(SignatureType::Key) || signature.key_expiration_time().is_some()
        });
        end_of(self.0.primary_key.created_at(), newest(speaking)?.key_expiration_time())
    }

    /// Whether it is neither revoked nor expired.
    pub fn check(&self, now: DateTime<Utc>) -> Result<(), Problem> {
        if self.is_revoked() {
            return Err("the key has been revoked".into());
        }
        match self.expires_at().filter(|end| *end <= now) {
            Some(end) => {
                Err(Problem(format!("the key expired on {}; extend it, and publish it again", end.date_naive())))
            }
            None => Ok(()),
        }
    }

    /// Checks that this key, or a signing subkey bound to it, signed `signed` and is still good.
    pub fn verify(&self, signed: &Signed, now: DateTime<Utc>) -> Result<(), Problem> {
        let mut problem = Problem::from("the signature does not match the text and the key");
        for signature in &signed.signatures {
            let by_subkey =
                || self.0.public_subkeys.iter().find(|subkey| signature.verify(&subkey.key, &signed.data[..]).is_ok());
            let maker = match signature.verify(&self.0.primary_key, &signed.data[..]) {
                Ok(()) => Ok(()),
                Err(_) => by_subkey().map_or(Err(problem.clone()), |subkey| self.check_subkey(subkey, now)),
            };
            match maker.and_then(|()| check_signature(signature, now)).and_then(|()| self.check(now)) {
                Ok(()) => return Ok(()),
                Err(why) => problem = why,
            }
        }
        Err(problem)
    }

    /// The accounts that the key's holder lists in it, as Keyoxide does.
    pub fn proof_notations(&self) -> Vec<String> {
        let mut values = Vec::<String>::new();
        for notation in self.self_signatures().into_iter().flat_map(Signature::notations) {
            let value = String::from_utf8_lossy(&notation.value).trim().to_owned();
            if PROOF_NOTATIONS.contains(&&notation.name[..]) && !values.contains(&value) {
                values.push(value);
            }
        }
        values
    }

    /// The newest good self-signature of the key itself, and of each user id that is not revoked.
    fn self_signatures(&self) -> Vec<&Signature> {
        let (key, details) = (&self.0.primary_key, &self.0.details);
        let direct = details
            .direct_signatures
            .iter()
            .filter(|signature| signature.typ() == Some(SignatureType::Key) && signature.verify_key(key).is_ok());
        let users = details.users.iter().filter_map(|user| {
            newest(
                user.signatures
                    .iter()
                    .filter(|signature| signature.verify_certification(key, Tag::UserId, &user.id).is_ok()),
            )
        });
        users.filter(|signature| signature.typ() != Some(SignatureType::CertRevocation)).chain(newest(direct)).collect()
    }

    /// Both keys must have signed the binding. Otherwise anybody could adopt somebody else's subkey.
    fn check_subkey(&self, subkey: &SignedPublicSubKey, now: DateTime<Utc>) -> Result<(), Problem> {
        let primary = &self.0.primary_key;
        let of_type = |wanted| {
            subkey.signatures.iter().filter(move |signature| {
                signature.typ() == Some(wanted) && signature.verify_subkey_binding(primary, &subkey.key).is_ok()
            })
        };
        let agrees = |binding: &&Signature| {
            binding
                .embedded_signature()
                .is_some_and(|back| back.verify_primary_key_binding(&subkey.key, primary).is_ok())
        };
        let binding =
            newest(of_type(SignatureType::SubkeyBinding)).filter(|binding| binding.key_flags().sign()).filter(agrees);
        let binding = binding.ok_or("it was signed by a subkey that is not bound to the key for signing")?;
        if of_type(SignatureType::SubkeyRevocation).next().is_some() {
            return Err("the subkey that signed it has been revoked; sign it again".into());
        }
        if end_of(subkey.key.created_at(), binding.key_expiration_time()).is_some_and(|end| end <= now) {
            return Err("the subkey that signed it has expired; extend it, or sign again".into());
        }
        Ok(())
    }
}

fn check_signature(signature: &Signature, now: DateTime<Utc>) -> Result<(), Problem> {
    if !matches!(signature.typ(), Some(SignatureType::Binary | SignatureType::Text)) {
        return Err("that kind of signature does not cover a text; sign again with --clearsign".into());
    }
    if matches!(signature.hash_alg(), Some(HashAlgorithm::Md5 | HashAlgorithm::Sha1 | HashAlgorithm::Ripemd160)) {
        return Err("the signature uses a broken hash; sign again with --digest-algo SHA256".into());
    }
    let end = signature.created().and_then(|made| end_of(made, signature.signature_expiration_time()));
    if end.is_some_and(|end| end <= now) { Err("the signature has expired; sign again".into()) } else { Ok(()) }
}

/// Of those made in the same second, a revocation wins, and then the later in the list.
fn newest<'a>(signatures: impl Iterator<Item = &'a Signature>) -> Option<&'a Signature> {
    signatures.max_by_key(|signature| {
        (signature.created().map(Timestamp::as_secs), signature.typ() == Some(SignatureType::CertRevocation))
    })
}

fn end_of(start: Timestamp, life: Option<pgp::types::Duration>) -> Option<DateTime<Utc>> {
    let life = life.map(|life| life.as_secs()).filter(|seconds| *seconds > 0)?;
    DateTime::from_timestamp(i64::from(start.as_secs()) + i64::from(life), 0)
}
