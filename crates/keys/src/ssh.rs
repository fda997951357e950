//! SSH keys, and the signatures that `ssh-keygen -Y sign` makes.

use ssh_key::{HashAlg, PublicKey, SshSig};

use crate::blocks;

/// A signature, which carries the key that claims to have made it.
pub struct Signature(SshSig);

impl Signature {
    /// The signatures in `text`, each with the text that comes before it.
    pub fn all_in(text: &str) -> Vec<(String, Self)> {
        let read = |(before, block): (String, String)| Some((before, Self(SshSig::from_pem(rewrapped(&block)).ok()?)));
        blocks(text, "SSH SIGNATURE", "SSH SIGNATURE").into_iter().filter_map(read).collect()
    }

    /// What the signer said the signature is for.
    pub fn namespace(&self) -> &str {
        self.0.namespace()
    }

    /// The fingerprint of the key, if it really signed `message`.
    pub fn signer_of(&self, message: &[u8]) -> Option<String> {
        let key = PublicKey::new(self.0.public_key().clone(), "");
        key.verify(self.namespace(), message, &self.0).ok().map(|()| fingerprint(&key))
    }
}

pub(crate) fn fingerprint(key: &PublicKey) -> String {
    key.fingerprint(HashAlg::Sha256).to_string()
}

/// The parser wants OpenSSH's own line width, which a paste does not always keep.
fn rewrapped(block: &str) -> String {
    let body: Vec<u8> =
        block.split("-----").nth(2).unwrap_or_default().bytes().filter(|byte| !byte.is_ascii_whitespace()).collect();
    let lines: Vec<_> = body.chunks(70).map(String::from_utf8_lossy).collect();
    format!("-----BEGIN SSH SIGNATURE-----\n{}\n-----END SSH SIGNATURE-----\n", lines.join("\n"))
}
