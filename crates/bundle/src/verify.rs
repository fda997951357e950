//! Checking a bundle: commit signatures, tree paths, then verdicts.

use std::collections::{BTreeMap, HashSet};

use base64::{Engine, prelude::BASE64_STANDARD};
use chrono::{DateTime, TimeDelta, Utc};
use selfsame_claims::{CLAIM_COLLECTION, ClaimReport, KEY_COLLECTIONS, KeyState, Keys, Report, Trust};
use selfsame_net::{
    AtUri, Did, DidDocument, Net,
    car::RepoSlice,
    syntax::{format_datetime, parse_datetime, tid_time},
};
use serde::Serialize;
use serde_json::Value;

use crate::{Bundle, Entry};

/// How far a PDS's clock may be ahead of the exporter's.
const LEEWAY: TimeDelta = TimeDelta::minutes(10);

/// A bundle whose records are all proven.
#[derive(Debug)]
#[non_exhaustive]
pub struct Checked {
    pub report: Report,
    /// For each repo, the time of the oldest signed commit that its records are proven by. Nothing later is known.
    pub commits: BTreeMap<Did, String>,
}

/// The first check that a bundle failed.
#[derive(Debug, Clone, Serialize, thiserror::Error)]
#[error("{check} failed for {subject}: {reason}")]
#[non_exhaustive]
pub struct Fault {
    pub check: &'static str,
    /// The record or DID that it failed for.
    pub subject: String,
    pub reason: String,
}

impl Bundle {
    /// Uses no network, so the DID documents are taken as given.
    pub fn verify(&self, trust: &Trust) -> Result<Checked, Fault> {
        let made =
            parse_datetime(&self.created_at).ok_or_else(|| fault("date", &self.did, "createdAt is not a time"))?;
        let (mut keys, mut claims, mut commits, mut seen) =
            (Keys::default(), Vec::new(), BTreeMap::new(), HashSet::new());
        for entry in &self.records {
            let address = entry.uri.parse::<AtUri>().ok().filter(|_| seen.insert(&entry.uri));
            let (did, collection, rkey) = address
                .as_ref()
                .and_then(AtUri::record)
                .ok_or_else(|| fault("address", &entry.uri, "it names no record, or comes twice"))?;
            let committed = self.prove(entry, did, &format!("{collection}/{rkey}"))?;
            if committed - made > LEEWAY {
                return Err(fault("date", &entry.uri, "its commit is later than the bundle says it was made"));
            }
            commits
                .entry(did.clone())
                .and_modify(|oldest: &mut DateTime<Utc>| *oldest = committed.min(*oldest))
                .or_insert(committed);
            match &entry.value {
                Value::Null if KEY_COLLECTIONS.contains(&collection) => keys.insert(&entry.uri, KeyState::Missing),
                value if KEY_COLLECTIONS.contains(&collection) => keys.insert(&entry.uri, KeyState::from_record(value)),
                Value::Object(_) if collection == CLAIM_COLLECTION && *did == self.did => claims.push(entry),
                _ => return Err(fault("address", &entry.uri, "it is neither a key nor a claim of the bundle's owner")),
            }
        }
        let judge =
            |entry: &Entry| ClaimReport::new(&self.did, &entry.uri, entry.value.clone(), trust, |src| keys.get(src));
        let report = Report::new(self.did.clone(), None, claims.into_iter().map(judge).collect());
        Ok(Checked { report, commits: commits.into_iter().map(|(did, time)| (did, format_datetime(time))).collect() })
    }

    /// Whether each DID document's signing key is the one that the network has now. The outer error is an outage.
    pub async fn confirm(&self, net: &Net) -> Result<Result<(), Fault>, selfsame_net::Error> {
        for (did, given) in &self.documents {
            let current = match net.document(did).await {
                Err(selfsame_net::Error::NotFound(_)) => None,
                current => current?.key.clone(),
            };
            if current.is_none() || current != DidDocument::parse(did, given).ok().and_then(|given| given.key) {
                return Ok(Err(fault(
                    "did_document",
                    did,
                    "its key is not the one that the network has; it is forged, or the key has changed since",
                )));
            }
        }
        Ok(Ok(()))
    }

    /// Returns the time of the commit.
    fn prove(&self, entry: &Entry, did: &Did, path: &str) -> Result<DateTime<Utc>, Fault> {
        let document = self.documents.get(did).and_then(|document| DidDocument::parse(did, document).ok());
        let key = document
            .and_then(|document| document.key)
            .ok_or_else(|| fault("did_document", did, "it is not there, is another's or has no usable key"))?;
        let car = BASE64_STANDARD
            .decode(&entry.proof)
            .map_err(|_| fault("proof_blocks", &entry.uri, "the proof is not base64"))?;
        let slice = RepoSlice::open(&car).map_err(|error| fault("proof_blocks", &entry.uri, error))?;
        slice.verify(did, &key).map_err(|error| fault("commit_signature", &entry.uri, error))?;
        if slice.record(path).map_err(|error| fault("tree_path", &entry.uri, error))?.unwrap_or_default() != entry.value
        {
            return Err(fault("record_matches", &entry.uri, "it is not what the signed commit holds at that address"));
        }
        tid_time(slice.rev()).ok_or_else(|| fault("date", &entry.uri, "its commit has no time"))
    }
}

fn fault(check: &'static str, subject: &impl ToString, reason: impl ToString) -> Fault {
    Fault { check, subject: subject.to_string().chars().take(300).collect(), reason: reason.to_string() }
}
