//! Verdicts for the index. They use only keys that are stored, so no claim ever waits for the network.

use std::collections::HashMap;

use selfsame_claims::{Claim, KeyState, Trust, Verdict};
use selfsame_net::Did;
use selfsame_store::{Attested, Error, Judged};
use serde_json::Value;

use crate::{Indexer, workers};

/// A record is kept so that it can be judged again. One far over the limit for claims never needs to be.
const MAX_KEPT: usize = 128 << 10;
const REJUDGE_BATCH: usize = 256;

/// Parsed keys, by at-uri.
pub(crate) type KeyCache = moka::sync::Cache<String, Key>;

#[derive(Clone)]
pub(crate) struct Key {
    version: i64,
    state: KeyState,
    stale: bool,
}

impl Default for Key {
    fn default() -> Self {
        Self { version: 0, state: unfetched(), stale: false }
    }
}

pub(crate) fn key_cache() -> KeyCache {
    KeyCache::new(2048)
}

/// A record as the text that the index keeps.
pub(crate) fn text_of(record: &Value) -> String {
    Some(record.to_string()).filter(|text| text.len() <= MAX_KEPT).unwrap_or_default()
}

impl Indexer {
    /// Judges each owner's record, and returns it as it should be kept.
    pub(crate) async fn judge(&self, records: Vec<(Did, String)>) -> Result<Vec<(String, Judged)>, Error> {
        if records.is_empty() {
            return Ok(Vec::new());
        }
        // The keys at hand are nearly always current, so they are used first and compared with the store's afterwards.
        let indexer = self.clone();
        let (mut judged, used) = workers::run(move || {
            let (mut keys, trust) = (HashMap::new(), indexer.trust());
            let judge = |(did, text): (Did, String)| {
                let claim = parse(&text);
                for src in claim.iter().flat_map(|claim| claim.needed_keys(trust)) {
                    if !keys.contains_key(src) {
                        keys.insert(src.to_owned(), indexer.0.keys.get(src).unwrap_or_default());
                    }
                }
                let (text, judged) =
                    (if claim.is_some() { text } else { String::new() }, verdict(claim, &did, trust, &keys));
                (did, text, judged)
            };
            (records.into_iter().map(judge).collect::<Vec<_>>(), keys)
        })
        .await?;
        let keys = self.stored_keys(used.keys().cloned().collect()).await?;
        if keys.iter().any(|(src, key)| key.version != used[src].version) {
            let indexer = self.clone();
            judged = workers::run(move || {
                for (did, text, judged) in &mut judged {
                    if judged.keys.iter().any(|(src, version)| keys[src].version != *version) {
                        *judged = verdict(parse(text), did, indexer.trust(), &keys);
                    }
                }
                judged
            })
            .await?;
        }
        Ok(judged.into_iter().map(|(_, text, judged)| (text, judged)).collect())
    }

    /// Judges one batch of the claims that a changed key or changed trust has touched. Says whether there was any.
    pub async fn rejudge(&self) -> Result<bool, Error> {
        let (claims, mark) = self.0.store.outdated_claims(REJUDGE_BATCH).await?;
        if claims.is_empty() && mark.is_none() {
            return Ok(false);
        }
        let (records, claims): (_, Vec<_>) = claims
            .into_iter()
            .filter_map(|claim| Some(((claim.did.parse().ok()?, claim.record.clone()), claim)))
            .unzip();
        let verdicts = self.judge(records).await?.into_iter().map(|(_, judged)| judged);
        self.0.store.save_verdicts(claims.into_iter().zip(verdicts).collect(), mark).await?;
        Ok(true)
    }

    pub(crate) async fn run_rejudging(&self) {
        loop {
            let news = self.0.store.news();
            if !self
                .rejudge()
                .await
                .inspect_err(|error| tracing::debug!("claims cannot be judged again: {error}"))
                .unwrap_or(false)
            {
                news.await;
            }
        }
    }

    async fn stored_keys(&self, srcs: Vec<String>) -> Result<HashMap<String, Key>, Error> {
        let mut keys = HashMap::new();
        for (version, src) in self.0.store.signer_key_versions(srcs.clone()).await?.into_iter().zip(srcs) {
            let key = match self.0.keys.get(&src).filter(|key| key.version == version) {
                Some(key) => key,
                None if version == 0 => Key::default(),
                None => self.load_key(&src).await?,
            };
            keys.insert(src, key);
        }
        Ok(keys)
    }

    async fn load_key(&self, src: &str) -> Result<Key, Error> {
        let stored = self.0.store.signer_key(src).await?;
        let state = match &stored.record {
            Some(record) => KeyState::from_record(&selfsame_net::json::parse(record).unwrap_or_default()),
            None if stored.version == 0 => unfetched(),
            None => KeyState::Missing,
        };
        let key = Key { version: stored.version, state, stale: stored.stale };
        self.0.keys.insert(src.into(), key.clone());
        Ok(key)
    }
}

fn parse(record: &str) -> Option<Claim> {
    (record.len() <= MAX_KEPT).then(|| Claim::from_json(record).ok())?
}

fn verdict(claim: Option<Claim>, owner: &Did, trust: &Trust, keys: &HashMap<String, Key>) -> Judged {
    let Some(mut claim) = claim else {
        return Judged { verdict: Verdict::Invalid.as_str(), claim: None, keys: Vec::new(), inconclusive: false };
    };
    let state = |src: &str| keys.get(src).map_or_else(unfetched, |key| key.state.clone());
    let judgement = claim.judge(owner, trust, state);
    let used: Vec<_> = claim.needed_keys(trust).into_iter().filter_map(|src| keys.get_key_value(src)).collect();
    let disclaimed = judgement.verdict == Verdict::Unknown && {
        // Waiting for more keys keeps a claim listed only if what can be checked is enough.
        claim.sigs.retain(|sig| !matches!(state(&sig.src), KeyState::Unavailable(_)));
        claim.judge(owner, trust, state).verdict != Verdict::Verified
    };
    Judged {
        verdict: judgement.verdict.as_str(),
        inconclusive: used.iter().any(|(_, key)| key.stale),
        keys: used.into_iter().map(|(src, key)| (src.clone(), key.version)).collect(),
        claim: Some(Attested {
            kind: claim.kind,
            subject: claim.identity.subject,
            claim_uri: claim.claim_uri,
            uri_signed: judgement.uri_signed,
            signer: judgement.signer.map(Into::into).unwrap_or_default(),
            verified_at: judgement.verified_at.map_or(0, |time| time.timestamp_millis()),
            disclaimed,
        }),
    }
}

fn unfetched() -> KeyState {
    KeyState::Unavailable("it has not been fetched yet".into())
}
