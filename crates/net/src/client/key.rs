//! Accounts' signing keys.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, ECDSA_P256K1_SHA256_FIXED, ParsedPublicKey};

/// The curves ATProto signs with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Curve {
    P256,
    K256,
}

impl Curve {
    /// The JWT `alg` for this curve.
    pub fn jwt_alg(self) -> &'static str {
        match self {
            Self::P256 => "ES256",
            Self::K256 => "ES256K",
        }
    }

    /// Half the group order, big-endian.
    fn half_order(self) -> (u128, u128) {
        match self {
            Self::P256 => (0x7fffffff800000007fffffffffffffff, 0xde737d56d38bcf4279dce5617e3192a8),
            Self::K256 => (0x7fffffffffffffffffffffffffffffff, 0x5d576e7357a4501ddfe92f46681b20a0),
        }
    }
}

/// The key that signs an account's commits and service tokens.
#[derive(Debug, Clone)]
pub struct PublicKey {
    curve: Curve,
    key: ParsedPublicKey,
}

/// The same point is the same key, whether or not it is written compressed.
impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        let point = |key: &Self| {
            let bytes = key.key.as_ref();
            (
                key.curve,
                bytes.get(1..33).map(<[u8]>::to_vec),
                if bytes.len() == 33 { bytes.first() } else { bytes.last() }.map(|byte| byte & 1),
            )
        };
        point(self) == point(other)
    }
}

impl PublicKey {
    /// Reads a DID document's `verificationMethod`, in the `Multikey` form or the older per-curve forms.
    pub fn from_method(kind: &str, multibase: &str) -> Option<Self> {
        let bytes = bs58::decode(multibase.strip_prefix('z').filter(|text| text.len() < 128)?).into_vec().ok()?;
        let (curve, point) = match (kind, bytes.as_slice()) {
            ("Multikey", [0xe7, 0x01, point @ ..]) | ("EcdsaSecp256k1VerificationKey2019", point) => {
                (Curve::K256, point)
            }
            ("Multikey", [0x80, 0x24, point @ ..]) | ("EcdsaSecp256r1VerificationKey2019", point) => {
                (Curve::P256, point)
            }
            _ => return None,
        };
        let algorithm = match curve {
            Curve::P256 => &ECDSA_P256_SHA256_FIXED,
            Curve::K256 => &ECDSA_P256K1_SHA256_FIXED,
        };
        Some(Self { curve, key: ParsedPublicKey::new(algorithm, point).ok()? })
    }

    /// Reads a `did:key`.
    pub fn from_did_key(did_key: &str) -> Option<Self> {
        Self::from_method("Multikey", did_key.strip_prefix("did:key:")?)
    }

    /// The curve this key is on.
    pub fn curve(&self) -> Curve {
        self.curve
    }

    /// Checks a signature by the rule for repo commits: 64 bytes, with a low S.
    pub fn verify(&self, message: &[u8], signature: &[u8]) -> bool {
        let ([_, _, high, low], []) = signature.as_chunks::<16>() else { return false };
        (u128::from_be_bytes(*high), u128::from_be_bytes(*low)) <= self.curve.half_order()
            && self.verify_any_s(message, signature)
    }

    /// Checks a signature by the rule for JWTs, whose libraries do not normalise S.
    pub fn verify_any_s(&self, message: &[u8], signature: &[u8]) -> bool {
        self.key.verify_sig(message, signature).is_ok()
    }
}
