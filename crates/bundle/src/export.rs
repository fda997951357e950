//! Making a bundle.

use std::collections::{BTreeMap, BTreeSet};

use base64::{Engine, prelude::BASE64_STANDARD};
use futures::{StreamExt, TryStreamExt, stream};
use selfsame_claims::{CLAIM_COLLECTION, Claim, MAX_CLAIMS_PER_REPO, Trust};
use selfsame_net::{AtUri, Did, Error, Net, car::RepoSlice, json, memory, syntax::format_datetime};

use crate::{Bundle, Entry, FORMAT, MAX_BYTES, VERSION};

const MAX_KEYS: usize = 256;
const PARALLEL: usize = 4;

impl Bundle {
    /// Every signer's keys go in, so that the reader can choose whom to trust. Only the keys of those in `trust`
    /// have to be reachable.
    pub async fn export(net: &Net, did: &Did, trust: &Trust) -> Result<Self, Error> {
        let mut documents = BTreeMap::from([(did.clone(), net.document_json(did).await?)]);
        let listed: Vec<_> = net
            .list_records(did, CLAIM_COLLECTION, MAX_CLAIMS_PER_REPO)
            .await?
            .into_iter()
            .map(|record| record.uri)
            .collect();
        let mut records = Vec::new();
        let mut size = 0;
        let mut claims = stream::iter(listed).map(|uri| entry(net, uri)).buffered(PARALLEL);
        while let Some(claim) = claims.try_next().await? {
            // One that is null has been deleted since it was listed.
            if !claim.value.is_null() {
                keep(claim, &mut records, &mut size).await?;
            }
        }

        let signatures =
            records.iter().filter_map(|entry| Claim::parse(&entry.value).ok()).flat_map(|claim| claim.sigs);
        let keys = signatures
            .filter(|sig| sig.names_a_key())
            .filter_map(|sig| Some((!trust.knows(sig.signer()), sig.signer().parse().ok()?, sig.src)));
        let keys: Vec<(bool, Did, String)> = keys.collect::<BTreeSet<_>>().into_iter().take(MAX_KEYS).collect();
        let mut keys = stream::iter(keys)
            .map(|(optional, signer, src)| async move { (optional, signer, entry(net, src).await) })
            .buffered(PARALLEL);
        while let Some((optional, signer, key)) = keys.next().await {
            match key {
                Err(_) if optional => {}
                key if documents.contains_key(&signer) => keep(key?, &mut records, &mut size).await?,
                key => {
                    keep(key?, &mut records, &mut size).await?;
                    documents.insert(signer.clone(), net.document_json(&signer).await?);
                }
            }
        }
        let bundle = Self {
            format: FORMAT.into(),
            version: VERSION,
            did: did.clone(),
            created_at: format_datetime(chrono::Utc::now()),
            documents,
            records,
        };
        bundle
            .verify(trust)
            .map_err(|fault| Error::BadReply(format!("what the network sent does not check out: {fault}")))?;
        Ok(bundle)
    }
}

/// Adds an entry, and its length to `size`.
async fn keep(entry: Entry, records: &mut Vec<Entry>, size: &mut usize) -> Result<(), Error> {
    let text = entry.value.to_string();
    *size += entry.proof.len() + text.len() * 2;
    if *size > MAX_BYTES {
        return Err(Error::BadReply(format!("the bundle would be over {} MiB", MAX_BYTES >> 20)));
    }
    if !memory::hold(entry.proof.len() + json::weigh(text.as_bytes()).unwrap_or_default()).await? {
        return Err(Error::BadReply("the bundle is too large to make here; use selfsame export".into()));
    }
    records.push(entry);
    Ok(())
}

/// The record is taken from its own proof, so the two cannot be of different moments.
async fn entry(net: &Net, uri: String) -> Result<Entry, Error> {
    let (address, unproven) = (uri.parse::<AtUri>().ok(), |why: String| {
        Error::BadReply(format!("the PDS sent no good proof of {uri}: {why}"))
    });
    let (did, collection, rkey) =
        address.as_ref().and_then(AtUri::record).ok_or_else(|| unproven("it names no record".into()))?;
    let (car, document) = (net.record_proof(did, collection, rkey).await?, net.document(did).await?);
    let key = document.key.as_ref().ok_or_else(|| unproven("the account has no key".into()))?;
    let value = RepoSlice::open(&car)
        .and_then(|slice| slice.verify(did, key).and_then(|()| slice.record(&format!("{collection}/{rkey}"))));
    let value = value.map_err(|error| unproven(error.to_string()))?.unwrap_or_default();
    Ok(Entry { uri, value, proof: BASE64_STANDARD.encode(car) })
}
