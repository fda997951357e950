//! Publishing keys, and statements signed with them.

use chrono::Utc;
use selfsame_keys::{
    KEY_COLLECTION, KeyReport, KeyStatus, MAX_RECORDS, PublicKey, STATEMENT_COLLECTION, openpgp::fingerprint_in, signs,
};
use selfsame_net::{Record, syntax::trim_input};
use serde_json::json;

use crate::{Error, Owner, now, short_field, with_fields};

impl Owner<'_> {
    /// Publishes a key, and returns its at-uri. A newer copy of one that is there takes its place, so statements
    /// keep their key. That is also how a revocation is published.
    pub async fn add_key(&self, key: &PublicKey, label: Option<&str>) -> Result<String, Error> {
        let (record, keys) = (key.record(Utc::now())?, self.keys().await?);
        let old = keys
            .iter()
            .find(|(_, held)| held.status != KeyStatus::Retracted && held.fingerprint == Some(key.fingerprint()))
            .map(|(old, _)| old);
        if let (None, PublicKey::Pgp(key)) = (old, key) {
            key.check(Utc::now())?;
        }
        if old.is_none() && keys.len() >= MAX_RECORDS {
            return Err(Error::Input(format!("an account can have {MAX_RECORDS} keys")));
        }
        let kept = ["createdAt", "label", "comment"]
            .into_iter()
            .filter_map(|name| Some((name, old?.value.get(name)?.clone())));
        let label = label.map(|label| short_field("a label", label, 128)).transpose()?.map(|label| ("label", label));
        self.save(KEY_COLLECTION, old, &with_fields(record, kept.chain(label))).await
    }

    /// Retracts the key with this fingerprint, at-uri or record key, and returns the records that held it.
    pub async fn retract_key(&self, name: &str) -> Result<Vec<String>, Error> {
        let mut retracted = Vec::new();
        for (record, key) in self.keys_named(Some(name)).await? {
            if key.status != KeyStatus::Retracted {
                self.amend(KEY_COLLECTION, &record, [("retractedAt", now())]).await?;
            }
            retracted.push(record.uri);
        }
        Ok(retracted)
    }

    /// Publishes a statement if one of the owner's current keys signed it. `contents` are the ways that its text
    /// might have been when it was signed.
    pub async fn publish_statement(
        &self,
        contents: &[String],
        signature: &str,
        subject: &str,
        key: Option<&str>,
    ) -> Result<String, Error> {
        let (subject, keys) = (short_field("a subject", subject, 256)?, self.keys_named(key).await?);
        let (mut mismatch, mut lapsed) = (None, None);
        for (report, content) in
            keys.iter().flat_map(|(_, report)| contents.iter().map(move |content| (report, content)))
        {
            match report.key.as_ref().map(|key| signs(key, content, signature, Utc::now())) {
                Some(Ok(())) if report.status == KeyStatus::Current => {
                    let record = json!({ "$type": STATEMENT_COLLECTION, "content": content, "keyRef": report.uri, "sig": signature, "createdAt": now() });
                    return self.save(STATEMENT_COLLECTION, None, &with_fields(record, [("subject", subject)])).await;
                }
                Some(Ok(())) => lapsed = Some(format!("the key that did is {}", report.status.as_str())),
                Some(Err(problem)) => mismatch = Some(problem.to_string()),
                None => {}
            }
        }
        let why = lapsed.or(mismatch).unwrap_or("this account has no keys".into());
        Err(Error::NotFound(format!(
            "no current key of yours signed that ({why}); publish the key first, with `selfsame key add`"
        )))
    }

    async fn keys_named(&self, name: Option<&str>) -> Result<Vec<(Record, KeyReport)>, Error> {
        let mut keys = self.keys().await?;
        let Some(name) = name.map(trim_input) else { return Ok(keys) };
        let spellings = [fingerprint_in(name).unwrap_or(name.into()), format!("SHA256:{name}")];
        keys.retain(|(record, key)| {
            record.uri == name
                || record.rkey() == name
                || key.fingerprint.as_ref().is_some_and(|held| spellings.contains(held))
        });
        if keys.is_empty() {
            Err(Error::NotFound(format!("this account has no key {name:?}; `selfsame key list` shows them")))
        } else {
            Ok(keys)
        }
    }

    async fn keys(&self) -> Result<Vec<(Record, KeyReport)>, Error> {
        let records = self.net.list_records(self.login.did(), KEY_COLLECTION, MAX_RECORDS).await?;
        Ok(records.into_iter().map(|record| (record.clone(), KeyReport::read(&record, Utc::now()))).collect())
    }
}
