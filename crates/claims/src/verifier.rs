//! Fetching claims and the keys they need.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
    time::{Duration, Instant},
};

use futures::{StreamExt, stream};
use moka::{Expiry, future::Cache};
use selfsame_net::{Actor, AtUri, Did, ListedRecord, Net, NetConfig, SyntaxError, WithoutProof, memory::exempt};
use serde_json::Value;

use crate::{CLAIM_COLLECTION, Claim, ClaimReport, KeyState, Keys, MAX_CLAIMS_PER_REPO, Report, Trust};

const PARALLEL_FETCHES: usize = 32;
/// One repo can name thousands of keys that do not exist. Beyond this many of one signer's, they are listed instead.
const MAX_KEYS_BY_NAME: usize = 16;
/// Where that fails, claims that need any beyond this many are `unknown`.
const MAX_KEYS_PER_CALL: usize = 256;
const MAX_KEYS_LISTED: usize = 20_000;
const LIST_LIFE: Duration = Duration::from_secs(30);

/// A signer's keys in one collection, by at-uri.
type KeyList = Arc<HashMap<String, KeyState>>;

/// The claims of a handle or DID, judged with the default settings. To share caches between calls, or to change
/// a setting, keep a [`Verifier`].
pub async fn claims_for(actor: &str) -> Result<Report, Error> {
    Verifier::with_config(NetConfig::default(), Trust::default())?.claims_for(actor).await
}

/// Why an account's claims could not be listed. An outage is always an error, never an empty list.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text is neither a handle nor a DID.
    #[error(transparent)]
    Input(#[from] SyntaxError),
    /// There is no such account, or it is deactivated or taken down.
    #[error(transparent)]
    NoAccount(selfsame_net::Error),
    /// We could not tell. Try again later.
    #[error(transparent)]
    Unreachable(selfsame_net::Error),
}

impl From<selfsame_net::Error> for Error {
    fn from(error: selfsame_net::Error) -> Self {
        match error {
            selfsame_net::Error::NotFound(_) | selfsame_net::Error::Inactive { .. } => Self::NoAccount(error),
            _ => Self::Unreachable(error),
        }
    }
}

/// Judges claims, fetching what that takes. Clones share their caches, and a key is fetched once however many
/// claims wait for it.
///
/// ```
/// use std::time::Duration;
/// use selfsame_claims::{NetConfig, Trust, TrustRule, Verifier};
///
/// let mut config = NetConfig::default();
/// config.timeout = Duration::from_secs(3);
/// config.plc_url = "https://plc.example".parse()?;
/// let trust = Trust::default().with("did:web:signer.example=dns".parse::<TrustRule>()?);
/// let verifier = Verifier::with_config(config, trust)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Verifier {
    net: Net,
    trust: Trust,
    keys: Cache<String, KeyState>,
    lists: Cache<String, KeyList>,
}

impl Verifier {
    /// A verifier that shares an existing client.
    pub fn new(net: Net, trust: Trust) -> Self {
        let keys = Cache::builder().max_capacity(4096).expire_after(KeyExpiry).build();
        Self { net, trust, keys, lists: Cache::builder().max_capacity(64).time_to_live(LIST_LIFE).build() }
    }

    /// A verifier with its own client. `config` sets the time-out, the PLC directory and the HTTP client.
    pub fn with_config(config: NetConfig, trust: Trust) -> Result<Self, Error> {
        Ok(Self::new(Net::new(config)?, trust))
    }

    /// Whom this verifier believes.
    pub fn trust(&self) -> &Trust {
        &self.trust
    }

    /// The claims of a handle or DID, which may be written as people type it.
    pub async fn claims_for(&self, actor: &str) -> Result<Report, Error> {
        let identity = self.net.resolve(&Actor::from_input(actor)?).await?;
        let records = self.net.list_records(&identity.did, CLAIM_COLLECTION, MAX_CLAIMS_PER_REPO).await?;
        let keys =
            self.keys_for(&records.iter().map(|record| &record.value).collect::<Vec<_>>(), Keys::default()).await;
        let judge = |record: selfsame_net::Record| {
            ClaimReport::new(&identity.did, &record.uri, record.value, &self.trust, |src| keys.get(src))
        };
        let claims = records.into_iter().map(judge).collect();
        Ok(Report::new(identity.did, identity.handle, claims))
    }

    /// Judges a record you already hold, found in the repo of `owner`.
    pub async fn verify_record(&self, owner: &Did, record: Value) -> ClaimReport {
        let keys = self.keys_for(&[&record], Keys::default()).await;
        ClaimReport::new(owner, "", record, &self.trust, |src| keys.get(src))
    }

    /// Fetches the keys that `records` need, apart from those `given`, for use with [`Claim::judge`].
    pub async fn keys_for(&self, records: &[&Value], mut given: Keys) -> Keys {
        let mut needed = BTreeSet::new();
        for claim in records.iter().filter_map(|record| Claim::parse(record).ok()) {
            let new = claim.needed_keys(&self.trust).into_iter().filter(|src| !given.0.contains_key(*src));
            needed.extend(new.map(str::to_owned));
        }
        given.0.extend(self.settle_by_listing(&mut needed).await);
        let fetches =
            stream::iter(needed).take(MAX_KEYS_PER_CALL).map(|src: String| async move { (self.key(&src).await, src) });
        let fetched: Vec<_> = fetches.buffer_unordered(PARALLEL_FETCHES).collect().await;
        given.0.extend(fetched.into_iter().map(|(state, src)| (src, state)));
        given
    }

    /// Drops a cached key. Call it when you see that key record change, so that revocations count at once.
    pub async fn forget_key(&self, src: &str) {
        self.keys.invalidate(src).await;
        self.lists.invalidate(src.rsplit_once('/').unwrap_or_default().0).await;
    }

    /// Where many keys of one signer are `needed`, lists them. Of those not found so, only a few are left to fetch.
    async fn settle_by_listing(&self, needed: &mut BTreeSet<String>) -> Vec<(String, KeyState)> {
        let mut by_collection = BTreeMap::<String, Vec<String>>::new();
        for src in needed.iter().filter(|src| !self.keys.contains_key(*src)) {
            let (collection, _) = src.rsplit_once('/').unwrap_or_default();
            by_collection.entry(collection.into()).or_default().push(src.clone());
        }
        let mut settled = Vec::new();
        for (collection, srcs) in by_collection.into_iter().filter(|(_, srcs)| srcs.len() > MAX_KEYS_BY_NAME) {
            let list = Box::pin(exempt(self.list(&collection)));
            let Ok(listed) = self.lists.try_get_with_by_ref(&collection, list).await else {
                continue;
            };
            let (found, absent): (Vec<_>, Vec<_>) = srcs.into_iter().partition(|src| listed.contains_key(src));
            let unlisted = KeyState::Unavailable("it is not in its signer's list".into());
            for src in found.into_iter().chain(absent.into_iter().skip(MAX_KEYS_BY_NAME)) {
                needed.remove(&src);
                let state = listed.get(&src).unwrap_or(&unlisted).clone();
                settled.push((src, state));
            }
        }
        settled
    }

    /// The keys in the collection with this at-uri.
    async fn list(&self, collection: &str) -> Result<KeyList, Error> {
        let (signer, name) = collection.trim_start_matches("at://").split_once('/').unwrap_or_default();
        let signer = signer.parse()?;
        let mut pages = self.net.record_pages(&signer, name, MAX_KEYS_LISTED);
        let mut keys = HashMap::new();
        while let Some(page) = pages.next().await? {
            let read = |key: &ListedRecord| (format!("{collection}/{}", key.rkey), KeyState::from_record(&key.value()));
            keys.extend(page.iter().map(read));
        }
        Ok(Arc::new(keys))
    }

    async fn key(&self, src: &str) -> KeyState {
        self.keys.get_with_by_ref(src, Box::pin(exempt(KeyState::fetch(&self.net, src)))).await
    }
}

impl KeyState {
    /// Fetches the key record at `src`. It is missing only if the signer's repo proves that.
    #[doc(hidden)]
    pub async fn fetch(net: &Net, src: &str) -> Self {
        let uri = src.parse::<AtUri>().ok();
        let Some((did, collection, rkey)) = uri.as_ref().and_then(AtUri::record) else { return Self::Missing };
        Self::from_reply(net.record_unless_absent(did, collection, rkey, WithoutProof::GiveUp).await)
    }

    /// The same, but a key that is found is proved too.
    #[doc(hidden)]
    pub async fn prove(net: &Net, src: &str) -> Self {
        let uri = src.parse::<AtUri>().ok();
        let Some((did, collection, rkey)) = uri.as_ref().and_then(AtUri::record) else { return Self::Missing };
        Self::from_reply(net.proven_record(did, collection, rkey, WithoutProof::GiveUp).await)
    }

    fn from_reply(reply: Result<Option<Value>, selfsame_net::Error>) -> Self {
        match reply {
            Ok(Some(record)) => Self::from_record(&record),
            Ok(None) => Self::Missing,
            Err(error) => Self::Unavailable(error.to_string()),
        }
    }
}

/// A key is kept short of the ten minutes that revocation allows. A failure is shared only by those who waited.
struct KeyExpiry;

impl Expiry<String, KeyState> for KeyExpiry {
    fn expire_after_create(&self, _: &String, state: &KeyState, _: Instant) -> Option<Duration> {
        Some(Duration::from_secs(match state {
            KeyState::Found(_) => 300,
            KeyState::Unusable | KeyState::Missing => 2,
            KeyState::Unavailable(_) => 0,
        }))
    }
}
