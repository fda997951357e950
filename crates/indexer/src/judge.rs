//! Verdicts for the index. They use only keys that are stored, so no claim ever waits for the network.

use std::collections::{HashMap, HashSet};

use selfsame_claims::{Claim, Judgement, KeyState, Verdict};
use selfsame_net::Did;
use selfsame_store::{Assertion, Assessment, Error, JudgedRecord, KeyUse, Millis, Vouch, key_list_of};

use crate::{Indexer, workers};

/// Far over the limit for claims, so not worth parsing.
const MAX_TEXT: usize = 128 << 10;

/// Parsed keys, by at-uri.
pub(crate) type KeyCache = moka::sync::Cache<String, Key>;
/// The keys that a batch names and that we have, with their signers' lists.
type Keys = HashMap<String, Key>;

#[derive(Clone)]
pub(crate) struct Key {
    version: i64,
    state: KeyState,
    stale: bool,
}

/// A record to be judged.
pub(crate) struct Unjudged {
    pub owner: Did,
    pub text: String,
    /// When it came into the index, unless it is coming in now.
    pub stored_at: Option<Millis>,
}

pub(crate) fn key_cache() -> KeyCache {
    KeyCache::new(2048)
}

impl Indexer {
    /// Judges each record, and returns it as it should be kept.
    pub(crate) async fn judge(&self, records: Vec<Unjudged>) -> Result<Vec<JudgedRecord>, Error> {
        if records.is_empty() {
            return Ok(Vec::new());
        }
        // The keys at hand are nearly always current, so they are used first and compared with the store's afterwards.
        let indexer = self.clone();
        let mut judged = workers::run(move || indexer.assess_with_cached_keys(records)).await?;
        let named: HashSet<_> = judged.iter().flat_map(|(_, first)| &first.keys).map(|key| key.src.as_str()).collect();
        let keys = self.stored_keys(named.into_iter().map(Into::into).collect()).await?;
        let is_behind = |first: &Assessment, keys: &Keys| {
            first.keys.iter().any(|used| match keys.get(&used.src) {
                Some(key) => key.version > used.version,
                // The store has forgotten a key that was cached.
                None => used.version > 0 && key_list_of(&used.src) != used.src,
            })
        };
        if judged.iter().any(|(_, first)| is_behind(first, &keys)) {
            let indexer = self.clone();
            judged = workers::run(move || {
                for (record, first) in judged.iter_mut().filter(|(_, first)| is_behind(first, &keys)) {
                    *first = indexer.assess(parse(&record.text), record, &keys);
                }
                judged
            })
            .await?;
        }
        let keep = |(record, assessment): (Unjudged, Assessment)| {
            JudgedRecord::new(if assessment.assertion.is_some() { record.text } else { String::new() }, assessment)
        };
        Ok(judged.into_iter().map(keep).collect())
    }

    fn assess_with_cached_keys(&self, records: Vec<Unjudged>) -> Vec<(Unjudged, Assessment)> {
        let mut keys = Keys::new();
        let assess = |record: Unjudged| {
            let claim = parse(&record.text);
            for src in claim.iter().flat_map(|claim| claim.needed_keys(self.trust())) {
                if !keys.contains_key(src) {
                    keys.extend(self.0.keys.get(src).map(|key| (src.to_owned(), key)));
                }
            }
            let assessment = self.assess(claim, &record, &keys);
            (record, assessment)
        };
        records.into_iter().map(assess).collect()
    }

    fn assess(&self, claim: Option<Claim>, record: &Unjudged, keys: &Keys) -> Assessment {
        let Some(mut claim) = claim else {
            let verdict = Verdict::Invalid;
            return Assessment { verdict, assertion: None, vouch: None, keys: Vec::new(), inconclusive: false };
        };
        let stored_at = record.stored_at.unwrap_or_else(|| self.0.store.now());
        let state = |src: &str| match (keys.get(src), keys.get(key_list_of(src))) {
            (Some(key), _) => key.state.clone(),
            // A key is published before it signs, so a whole list that is newer than the record would have had it.
            (None, Some(list)) if list.version > stored_at => KeyState::Missing,
            (None, _) => KeyState::Unavailable("it has not been listed yet".into()),
        };
        let mut judgement = claim.judge(&record.owner, self.trust(), state);
        let verdict = judgement.verdict;
        let needed = claim.needed_keys(self.trust());
        let inconclusive = needed.iter().any(|src| keys.get(*src).is_some_and(|key| key.stale));
        let key_use = |src: &str| KeyUse { src: src.into(), version: keys.get(src).map_or(0, |key| key.version) };
        let mut used: Vec<_> = needed.into_iter().map(key_use).collect();

        if verdict == Verdict::Unknown {
            // An old verdict can stand only on what can be checked, and only until the keys are next listed.
            let is_awaited = |src: &str| matches!(state(src), KeyState::Unavailable(_));
            claim.sigs.retain(|sig| !is_awaited(&sig.src));
            judgement = claim.judge(&record.owner, self.trust(), state);
            if judgement.verdict == Verdict::Verified {
                let lists: HashSet<_> =
                    used.iter().filter(|key| is_awaited(&key.src)).map(|key| key_list_of(&key.src)).collect();
                let lists: Vec<_> =
                    lists.into_iter().map(|list| KeyUse { src: list.into(), version: stored_at }).collect();
                used.extend(lists);
            }
        }
        let vouch = self.vouch(&claim, &judgement);
        let assertion = Assertion { kind: claim.kind, subject: claim.identity.subject, claim_uri: claim.claim_uri };
        Assessment { verdict, assertion: Some(assertion), vouch, keys: used, inconclusive }
    }

    fn vouch(&self, claim: &Claim, judgement: &Judgement) -> Option<Vouch> {
        let verified_at = judgement.verified_at?.timestamp_millis();
        let signer = judgement.signer.as_ref()?.to_string();
        let signed_uri = if judgement.uri_signed { claim.claim_uri.as_str() } else { "" };
        let needs_check = self.0.own_checks.is_needed(&signer, &claim.kind, &claim.identity.subject, signed_uri);
        Some(Vouch { signer, verified_at, uri_signed: judgement.uri_signed, needs_check })
    }

    /// Those of the keys that the store has.
    async fn stored_keys(&self, srcs: Vec<String>) -> Result<Keys, Error> {
        let mut keys = Keys::new();
        for (version, src) in self.0.store.signer_key_versions(srcs.clone()).await?.into_iter().zip(srcs) {
            let key = match self.0.keys.get(&src).filter(|key| key.version == version) {
                Some(key) => key,
                None if version == 0 => continue,
                None => self.load_key(&src).await?,
            };
            keys.insert(src, key);
        }
        Ok(keys)
    }

    async fn load_key(&self, src: &str) -> Result<Key, Error> {
        let stored = self.0.store.key_to_judge_by(src).await?;
        let state = match &stored.record {
            Some(record) => KeyState::from_record(&selfsame_net::json::parse(record).unwrap_or_default()),
            None => KeyState::Missing,
        };
        let key = Key { version: stored.version, state, stale: stored.stale };
        self.0.keys.insert(src.into(), key.clone());
        Ok(key)
    }
}

fn parse(record: &str) -> Option<Claim> {
    (record.len() <= MAX_TEXT).then(|| Claim::from_json(record).ok())?
}
