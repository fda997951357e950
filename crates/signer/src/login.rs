//! The wait between attempts to log in, kept in the database so that every node, and the next start, keeps to it.

use selfsame_net::{LoginPause, PauseKeeper};
use selfsame_store::{Store, Vault};

const PAUSE: &str = "sealed-login-pause";
const ACCEPTED: &str = "sealed-login-accepted";

/// The password is the label that a pause is sealed under. So it is not stored, and another is tried at once.
#[doc(hidden)]
pub struct StoredPause {
    store: Store,
    vault: Vault,
    password: String,
}

impl StoredPause {
    pub fn new(store: Store, vault: Vault, password: String) -> Self {
        Self { store, vault, password }
    }

    /// Whether this is the password with which the signer last logged in.
    pub async fn has_been_accepted(&self) -> bool {
        self.open(ACCEPTED).await.is_some()
    }

    async fn open(&self, fact: &str) -> Option<Vec<u8>> {
        self.vault.open(&self.password, &self.store.fact(fact).await.ok()??).ok()
    }

    async fn seal(&self, fact: &str, value: &[u8]) {
        if let Err(error) = self.store.set_fact(fact, self.vault.seal(&self.password, value)).await {
            tracing::debug!("other nodes cannot be told how the login went: {error}");
        }
    }
}

#[async_trait::async_trait]
impl PauseKeeper for StoredPause {
    async fn load(&self) -> Option<LoginPause> {
        let pause = serde_json::from_slice::<Option<_>>(&self.open(PAUSE).await?).ok()?;
        report(pause.as_ref());
        pause
    }

    async fn save(&self, pause: Option<&LoginPause>) {
        report(pause);
        let outcome = match pause.map(|pause| (pause.refusal(), pause.remaining().as_secs().div_ceil(60))) {
            None => "accepted",
            Some((None, _)) => "failed",
            Some((Some(words), minutes)) => {
                tracing::error!(
                    "the PDS refused the signer's password ({words}); make a new app password, put it in \
                    SELFSAME_SIGNER_PASSWORD and restart. Lookups go on, and this one is tried again in {minutes} min"
                );
                "refused"
            }
        };
        metrics::counter!("selfsame_signer_logins_total", "outcome" => outcome).increment(1);
        self.seal(PAUSE, &serde_json::to_vec(&pause).unwrap_or_default()).await;
        if pause.is_none() {
            self.seal(ACCEPTED, b"").await;
        }
    }
}

fn report(pause: Option<&LoginPause>) {
    let refused = pause.is_some_and(|pause| pause.refusal().is_some());
    metrics::gauge!("selfsame_signer_login_refused").set(u8::from(refused));
}
