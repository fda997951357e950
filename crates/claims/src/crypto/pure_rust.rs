//! For builds with no C compiler.

use ecdsa::{Signature, VerifyingKey, signature::Verifier};
use p256::NistP256;
use sha2::{Digest, Sha256};

#[derive(Debug)]
pub(crate) struct PublicKey(VerifyingKey<NistP256>);

impl PublicKey {
    /// Reads an uncompressed point, unless it is off the curve.
    pub(crate) fn from_point(point: &[u8]) -> Option<Self> {
        VerifyingKey::from_sec1_bytes(point).ok().map(Self)
    }

    pub(crate) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        Signature::<NistP256>::from_slice(signature).is_ok_and(|signature| self.0.verify(message, &signature).is_ok())
    }
}

pub(crate) fn sha256(bytes: &[u8]) -> impl AsRef<[u8]> + use<> {
    Sha256::digest(bytes)
}
