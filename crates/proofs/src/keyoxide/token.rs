//! What a Keyoxide proof holds: the name of a profile, or a hash that hides it.

use std::{collections::HashMap, sync::LazyLock};

use argon2::{Argon2, Params, PasswordHash, PasswordVerifier};
use regex::Regex;
use tokio::sync::{Mutex, Semaphore};

use crate::proof_text::pattern;

/// Work is counted in passes over one KiB of Argon2's memory. A million take about a second.
const MAX_WORK_OF_A_HASH: u64 = 1 << 18;
const MAX_WORK_OF_A_PROFILE: u64 = 1 << 22;
/// The least that a hash counts for, so that there is a limit to their number too.
const MIN_WORK: u64 = 1 << 14;
const MAX_MEMORY_KIB: u32 = 64 << 10;
/// The work of one round of bcrypt, which puts the limit at a cost of 12.
const BCRYPT_ROUND: u64 = 64;

static HASH: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"\$argon2(?:id|i|d)(?:\$v=[0-9]+)?\$[a-z0-9=,]{1,60}(?:\$[A-Za-z0-9+/]{1,90}){2}|\$2[aby]\$[0-9]{2}\$[./A-Za-z0-9]{53}",
    )
});
/// Hashes are worked out one at a time, so that imports cannot take more than one core and one hash's memory.
static TURN: Semaphore = Semaphore::const_new(1);

/// A profile's name, such as `openpgp4fpr:<fingerprint>`, and the hashes that were held against it.
pub(crate) struct Token {
    pub uri: String,
    tried: Mutex<Tried>,
}

#[derive(Default)]
struct Tried {
    hashes: HashMap<String, bool>,
    work: u64,
}

impl Token {
    pub(crate) fn new(uri: String) -> Self {
        Self { uri, tried: Mutex::default() }
    }

    /// `text` with the name in place of its hash. The error says that a hash was left unchecked, and why.
    pub(crate) async fn unhash(&self, text: &str) -> Result<String, String> {
        let mut unchecked = None;
        for hash in HASH.find_iter(text).map(|found| found.as_str()) {
            match self.is_hidden_by(hash).await {
                Ok(true) => return Ok(text.replace(hash, &self.uri)),
                Ok(false) => {}
                Err(why) => unchecked = Some(why),
            }
        }
        unchecked.map_or_else(|| Ok(text.into()), |why| Err(why.into()))
    }

    async fn is_hidden_by(&self, hash: &str) -> Result<bool, &'static str> {
        let mut tried = self.tried.lock().await;
        if let Some(known) = tried.hashes.get(hash) {
            return Ok(*known);
        }
        let work = work_of(hash).filter(|work| *work <= MAX_WORK_OF_A_HASH).ok_or(
            "it holds a hashed proof that costs more than we spend on one; use Keyoxide's usual Argon2 settings, or \
            bcrypt with a cost of at most 12",
        )?;
        let mut spellings = vec![self.uri.to_lowercase(), self.uri.clone()];
        spellings.dedup();
        tried.work += work.max(MIN_WORK) * spellings.len() as u64;
        if tried.work > MAX_WORK_OF_A_PROFILE {
            return Err("it holds a hashed proof, and this profile has more of those than we check at once");
        }
        let (turn, owned) = (TURN.acquire().await, hash.to_owned());
        let verify = move || {
            let _turn = turn;
            spellings.iter().any(|spelling| verifies(&owned, spelling))
        };
        let matches = tokio::task::spawn_blocking(verify).await.unwrap_or(false);
        tried.hashes.insert(hash.into(), matches);
        Ok(matches)
    }
}

/// `None` if it needs too much memory, or its settings make no sense.
fn work_of(hash: &str) -> Option<u64> {
    if !hash.starts_with("$argon2") {
        return 2_u64.checked_pow(hash.get(4..6)?.parse().ok()?)?.checked_mul(BCRYPT_ROUND);
    }
    let params = Params::try_from(&PasswordHash::new(hash).ok()?).ok()?;
    (params.m_cost() <= MAX_MEMORY_KIB).then(|| u64::from(params.m_cost()) * u64::from(params.t_cost()))
}

fn verifies(hash: &str, text: &str) -> bool {
    if hash.starts_with("$argon2") {
        PasswordHash::new(hash).is_ok_and(|hash| Argon2::default().verify_password(text.as_bytes(), &hash).is_ok())
    } else {
        bcrypt::verify(text, hash).unwrap_or(false)
    }
}

#[cfg(test)]
mod tests {
    use argon2::{Algorithm, PasswordHasher, Version, password_hash::SaltString};

    use super::*;

    const URI: &str = "aspe:keys.example:ABCDEFGHIJKLMNOPQRSTUVWXYZ";

    fn argon2_of(text: &str, salt: u8) -> String {
        let hasher = Argon2::new(Algorithm::Argon2id, Version::V0x13, Params::new(16, 2, 1, Some(16)).unwrap());
        hasher.hash_password(text.as_bytes(), &SaltString::encode_b64(&[salt; 16]).unwrap()).unwrap().to_string()
    }

    #[tokio::test]
    async fn a_hash_of_the_name_stands_for_it() {
        let token = Token::new(URI.into());
        let bcrypt = bcrypt::hash_with_salt(URI, 4, [7; 16]).unwrap().to_string();
        for hash in [argon2_of(URI, 0), argon2_of(&URI.to_lowercase(), 0), bcrypt] {
            assert_eq!(token.unhash(&format!("Proof: {hash}.")).await, Ok(format!("Proof: {URI}.")));
        }
        let anothers = argon2_of("openpgp4fpr:00", 0);
        assert_eq!(token.unhash(&anothers).await, Ok(anothers));
    }

    #[tokio::test]
    async fn cost_is_capped_for_a_hash_and_for_a_profile() {
        let token = Token::new(URI.into());
        for settings in ["m=4194304,t=1", "m=16,t=4000000000", "m=65536,t=5"] {
            let hash = argon2_of(URI, 0).replace("m=16,t=2", settings);
            assert!(token.unhash(&hash).await.unwrap_err().contains("costs more"), "{settings}");
        }
        for cost in [13, 99] {
            assert!(token.unhash(&format!("$2b${cost}${}", "a".repeat(53))).await.unwrap_err().contains("costs more"));
        }
        let many: Vec<_> = (0..200).map(|salt| argon2_of("other", salt)).collect();
        assert!(token.unhash(&many.join(" ")).await.unwrap_err().contains("more of those"));
    }
}
