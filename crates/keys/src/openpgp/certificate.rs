//! A public key with its self-signatures: what it may sign, until when, and what it says of itself.

use std::sync::OnceLock;

use chrono::{DateTime, Utc};
use pgp::{
    composed::{SignedPublicKey, SignedPublicSubKey},
    crypto::hash::HashAlgorithm,
    packet::{PublicKey, PublicSubkey, Signature, SignatureType},
    types::KeyDetails,
};

use super::{
    Signed,
    curves::{AnyCurve, unsupported},
    keyring,
    self_signatures::{Checked, Summary, cannot_check, end_of, made_by, may_be_by, newest, revokes},
};
use crate::Problem;

const MISMATCH: &str = "the signature does not match the text and the key";

/// When something stops being good, if it ever does.
type End = Option<DateTime<Utc>>;

/// An OpenPGP public key. Its fingerprint is always computed, never taken from anybody's word.
#[derive(Debug, Clone)]
pub struct Certificate {
    key: SignedPublicKey,
    /// Whether it came with something that may be a revocation, and that is not in `key`.
    unreadable: bool,
    summary: OnceLock<Summary>,
}

impl Certificate {
    /// The keys in a binary export, or in the armoured blocks of a text.
    pub fn all_in(bytes: &[u8]) -> Vec<Self> {
        let new = |keyring::Entry { key, unreadable }| Self { key, unreadable, summary: OnceLock::new() };
        keyring::read(bytes).into_iter().map(new).collect()
    }

    /// In lower-case hex.
    pub fn fingerprint(&self) -> String {
        format!("{:x}", self.key.fingerprint())
    }

    /// Whether `issuer`, a fingerprint or key id, is that of this key or one of its subkeys.
    pub fn has_key(&self, issuer: &str) -> bool {
        let subkeys = self.key.public_subkeys.iter().map(|subkey| format!("{:x}", subkey.key.fingerprint()));
        subkeys.chain([self.fingerprint()]).any(|fingerprint| {
            // A key id is the end of a version 4 fingerprint, and the start of a version 6 one.
            if fingerprint.len() == 40 { fingerprint.ends_with(issuer) } else { fingerprint.starts_with(issuer) }
        })
    }

    /// keys.openpgp.org leaves out user ids that are not confirmed, and their notations with them.
    #[doc(hidden)]
    pub fn has_user_id(&self) -> bool {
        !self.key.details.users.is_empty()
    }

    /// Adds what another copy of the same key knows, so that an old copy cannot hide a revocation or a renewal.
    pub fn absorb(&mut self, other: &Self) {
        if other.fingerprint() != self.fingerprint() {
            return;
        }
        self.unreadable |= other.unreadable;
        self.summary.take();
        let (details, other) = (&mut self.key.details, other.key.clone());
        details.revocation_signatures.extend(other.details.revocation_signatures);
        details.direct_signatures.extend(other.details.direct_signatures);
        for user in other.details.users {
            match details.users.iter_mut().find(|known| known.id.id() == user.id.id()) {
                Some(known) => known.signatures.extend(user.signatures),
                None => details.users.push(user),
            }
        }
        for subkey in other.public_subkeys {
            match self.key.public_subkeys.iter_mut().find(|known| known.key.fingerprint() == subkey.key.fingerprint()) {
                Some(known) => known.signatures.extend(subkey.signatures),
                None => self.key.public_subkeys.push(subkey),
            }
        }
    }

    /// For a copy that anybody could have added to. A revocation that we cannot check then keeps the key from being
    /// current, but cannot cost its owner a claim.
    pub(crate) fn doubt_unchecked_revocations(&mut self) {
        let all = std::mem::take(&mut self.key.details.revocation_signatures);
        let (unchecked, rest): (Vec<_>, _) =
            all.into_iter().partition(|signature| revokes(signature, &self.key) == Some(Checked::Unknown));
        self.key.details.revocation_signatures = rest;
        self.unreadable |= !unchecked.is_empty();
        for subkey in &mut self.key.public_subkeys {
            let (primary, before) = (&self.key.primary_key, subkey.signatures.len());
            subkey
                .signatures
                .retain(|signature| revokes_subkey(signature, primary, &subkey.key) != Some(Checked::Unknown));
            self.unreadable |= subkey.signatures.len() < before;
        }
        self.summary.take();
    }

    /// The key alone, freshly armoured.
    pub fn armored(&self) -> String {
        self.key.to_armored_string(Default::default()).unwrap_or_default()
    }

    /// A revocation in the key's own name counts unless it is shown to be forged.
    pub fn is_revoked(&self) -> bool {
        self.summary().revocation.is_some()
    }

    /// Whether it bears a revocation that the key itself has certainly signed.
    #[doc(hidden)]
    pub fn has_good_revocation(&self) -> bool {
        self.summary().revocation == Some(Checked::Good)
    }

    /// By its newest self-signature.
    pub fn expires_at(&self) -> Option<DateTime<Utc>> {
        self.summary().expires_at
    }

    /// Whether it is neither revoked nor expired, and we could check all that bears on that.
    pub fn check(&self, now: DateTime<Utc>) -> Result<(), Problem> {
        match self.summary().revocation {
            Some(Checked::Good) => return Err("the key has been revoked".into()),
            Some(_) => return Err("the key bears a revocation that we cannot check, so it counts as revoked".into()),
            None => {}
        }
        match (self.doubt(), self.expires_at().filter(|end| *end <= now)) {
            (Some(doubt), _) => Err(doubt),
            (None, Some(end)) => {
                Err(Problem::new(format!("the key expired on {}; extend it, and publish it again", end.date_naive())))
            }
            (None, None) => Ok(()),
        }
    }

    /// What keeps us from checking it fully.
    pub(crate) fn doubt(&self) -> Option<Problem> {
        let unreadable =
            "a copy of the key has too many signatures, or one that we cannot check and that may be a revocation";
        self.summary().doubt.clone().or_else(|| self.unreadable.then(|| Problem::undecided(unreadable)))
    }

    /// Checks that this key, or a signing subkey bound to it, signed `signed` and is still good.
    pub fn verify(&self, signed: &Signed, now: DateTime<Utc>) -> Result<(), Problem> {
        self.verify_until(signed, now).map(drop)
    }

    /// As [`Self::verify`], and gives the time when the key, the subkey or the signature expires, whichever is first.
    #[doc(hidden)]
    pub fn verify_until(&self, signed: &Signed, now: DateTime<Utc>) -> Result<Option<DateTime<Utc>>, Problem> {
        let mut problem = Problem::from(MISMATCH);
        for signature in &signed.signatures {
            let verify = || {
                let ends = [self.check_maker(signature, &signed.data, now)?, check_signature(signature, now)?];
                self.check(now)?;
                Ok(ends.into_iter().flatten().chain(self.expires_at()).min())
            };
            match verify() {
                Ok(end) => return Ok(end),
                Err(why) if problem.text == MISMATCH => problem = why,
                Err(_) => {}
            }
        }
        Err(problem)
    }

    /// The accounts that the key's holder lists in it, as Keyoxide does.
    pub fn proof_notations(&self) -> Vec<String> {
        self.summary().proof_notations.clone()
    }

    fn summary(&self) -> &Summary {
        self.summary.get_or_init(|| Summary::of(&self.key))
    }

    fn check_maker(&self, signature: &Signature, data: &[u8], now: DateTime<Utc>) -> Result<End, Problem> {
        let (primary, subkeys) = (&self.key.primary_key, &self.key.public_subkeys);
        if signature.verify(&AnyCurve(primary), data).is_ok() {
            return Ok(None);
        }
        if let Some(subkey) = subkeys.iter().find(|subkey| signature.verify(&AnyCurve(&subkey.key), data).is_ok()) {
            unsupported(primary).map_or(Ok(()), |algorithm| Err(cannot_check(&algorithm)))?;
            return self.check_subkey(subkey, now);
        }
        let of_subkey = subkeys.iter().find(|subkey| made_by(&subkey.key)(signature)).and_then(unsupported);
        match unsupported(primary).filter(|_| made_by(primary)(signature)).or(of_subkey) {
            Some(algorithm) => Err(cannot_check(&algorithm)),
            None => check_signature(signature, now).and(Err(MISMATCH.into())),
        }
    }

    /// Both keys must have signed the binding. Otherwise anybody could adopt somebody else's subkey.
    fn check_subkey(&self, subkey: &SignedPublicSubKey, now: DateTime<Utc>) -> Result<End, Problem> {
        let primary = &self.key.primary_key;
        let binds = |signature: &&Signature| {
            signature.typ() == Some(SignatureType::SubkeyBinding)
                && signature.verify_subkey_binding(&AnyCurve(primary), &subkey.key).is_ok()
        };
        let agrees = |binding: &&Signature| {
            binding
                .embedded_signature()
                .is_some_and(|back| back.verify_primary_key_binding(&AnyCurve(&subkey.key), primary).is_ok())
        };
        let binding =
            newest(subkey.signatures.iter().filter(binds)).filter(|binding| binding.key_flags().sign()).filter(agrees);
        let binding = binding.ok_or("it was signed by a subkey that is not bound to the key for signing")?;
        let mut revocations = subkey.signatures.iter().filter_map(|one| revokes_subkey(one, primary, &subkey.key));
        if revocations.any(|checked| checked != Checked::Forged) {
            return Err("the subkey that signed it has been revoked; sign it again".into());
        }
        match end_of(subkey.key.created_at(), binding.key_expiration_time()) {
            Some(end) if end <= now => Err("the subkey that signed it has expired; extend it, or sign again".into()),
            end => Ok(end),
        }
    }
}

/// `None` if it is no revocation by the primary key.
fn revokes_subkey(signature: &Signature, primary: &PublicKey, subkey: &PublicSubkey) -> Option<Checked> {
    let applies = signature.typ() == Some(SignatureType::SubkeyRevocation) && may_be_by(signature, primary);
    applies.then(|| Checked::of(signature, primary, signature.verify_subkey_binding(&AnyCurve(primary), subkey)))
}

fn check_signature(signature: &Signature, now: DateTime<Utc>) -> Result<End, Problem> {
    if !matches!(signature.typ(), Some(SignatureType::Binary | SignatureType::Text)) {
        return Err("that kind of signature does not cover a text; sign again with --clearsign".into());
    }
    if matches!(signature.hash_alg(), Some(HashAlgorithm::Md5 | HashAlgorithm::Sha1 | HashAlgorithm::Ripemd160)) {
        return Err("the signature uses a broken hash; sign again with --digest-algo SHA256".into());
    }
    match signature.created().and_then(|made| end_of(made, signature.signature_expiration_time())) {
        Some(end) if end <= now => Err("the signature has expired; sign again".into()),
        end => Ok(end),
    }
}
