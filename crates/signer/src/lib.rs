//! Day keys, attestations, re-checks and revocation.
//!
//! A [`Signer`] signs only a [`Confirmed`](selfsame_proofs::Confirmed) proof, and only under a key that is both
//! stored and published. An [`Auditor`] keeps checking proofs afterwards, ours and other signers' alike.

mod attest;
mod audit;
mod carry_out;
mod claimed;
mod home;
mod keys;
mod life;
mod login;
mod outbox;
mod provider;
mod records;
mod retraction;
mod revoked_keys;
mod room;
mod watched;
mod writes;

use std::sync::{Arc, atomic::AtomicBool};

use selfsame_net::{Did, Login, Net, memory::Budget};
use selfsame_proofs::Catalog;
use selfsame_store::{Store, Vault};

pub use audit::Auditor;
pub use keys::KEY_CAPACITY;
pub use life::Schedule;
pub use login::StoredPause;

/// What the server and the command line need, and nobody else.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        audit::{Checks, Outlook},
        life::{End, Lapse, Life, Signature, State},
        provider::{Allowances, Health, Providers, Share, is_domain},
        watched::{Renamed, WatchedProof},
        writes::ensure_can_revoke,
    };
}

/// The fact that names the account whose keys a database holds.
pub const SIGNER_FACT: &str = selfsame_store::internal::SIGNER_FACT;

/// Signs claims as one account. Clones share everything.
#[derive(Clone)]
pub struct Signer(Arc<Inner>);

struct Inner {
    store: Store,
    net: Net,
    login: Arc<dyn Login>,
    vault: Vault,
    catalog: Arc<Catalog>,
    schedule: Schedule,
    /// Held while a key is being published, so that a crowd of requests makes one attempt at a time.
    publishing: tokio::sync::Mutex<()>,
    started: AtomicBool,
    /// For reading owners' records, which may be large.
    memory: Budget,
}

/// Why the signer could not do its work. Nothing has been signed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(transparent)]
    Store(#[from] selfsame_store::Error),
    #[error("the signer's repo cannot be reached: {0}")]
    Repo(#[from] selfsame_net::Error),
    #[error("this database holds the keys of {0}; sign as that account, or start a new database")]
    OtherSigner(String),
    #[error("no signing key could be made ready; try again")]
    NoKey,
    #[error("the account cannot be resolved: {0}")]
    Account(selfsame_net::Error),
    #[error("this server's operator has blocked that account or domain, so it is not signed here")]
    Blocked,
    #[error("an account can have {} proofs signed in a day; try again tomorrow", attest::MAX_PROOFS_A_DAY)]
    TooMany,
    #[error(
        "we keep checking at most {} proofs for an account; retract or delete a claim, then try again",
        selfsame_store::MAX_PROOFS
    )]
    NoRoom,
    #[error("that key has been revoked, so it proves nothing; link your new key instead")]
    KeyRevoked,
    #[error(
        "nothing is signed here, because the signer's PDS refuses the writes that revoking needs ({0}); \
        the operator has to mend that PDS, or move the signer to another"
    )]
    CannotRevoke(String),
}

impl Error {
    /// How long the signer's PDS wants to be left alone, if it said.
    fn retry_after(&self) -> Option<std::time::Duration> {
        if let Self::Repo(error) = self { error.retry_after() } else { None }
    }
}

impl Signer {
    /// Ties the database to this account, unless it belongs to another.
    pub async fn new(
        store: Store,
        net: Net,
        login: Arc<dyn Login>,
        vault: Vault,
        catalog: Arc<Catalog>,
        schedule: Schedule,
    ) -> Result<Self, Error> {
        let owner = store.settle_fact(SIGNER_FACT, login.did().to_string()).await?;
        if owner != login.did().as_str() {
            return Err(Error::OtherSigner(owner));
        }
        Ok(Self(Arc::new(Inner {
            store,
            net,
            login,
            vault,
            catalog,
            schedule,
            publishing: Default::default(),
            started: false.into(),
            memory: Budget::new(1),
        })))
    }

    /// The account that signs.
    pub fn did(&self) -> &Did {
        self.0.login.did()
    }

    /// Writes to the signer's repo and follows up retractions, for ever.
    pub async fn run_queues(&self) {
        tokio::join!(self.run_outbox(), self.run_retractions());
    }
}
