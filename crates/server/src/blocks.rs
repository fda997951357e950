//! Keeping what the operator has blocked off the routes that read a PDS, and not the index.

use std::sync::Arc;

use selfsame_claims::Report;
use selfsame_net::{Actor, Did};
use selfsame_store::Blocks;
use serde_json::Value;

use crate::{Shared, error::ApiError};

impl Shared {
    /// The DID of a handle or DID as people type it, unless that account is blocked.
    pub(crate) async fn unblocked(&self, actor: &str) -> Result<(Did, Arc<Blocks>), ApiError> {
        let did = self.net.did_of(&Actor::from_input(actor)?).await?;
        let blocks = self.replica.blocks().await?;
        let is_blocked = blocks.covers_account(did.as_str(), "")
            || blocks.has_domains() && blocks.covers_account(did.as_str(), &self.net.document(&did).await?.hosts());
        if is_blocked {
            return Err(refusal());
        }
        Ok((did, blocks))
    }

    /// An account's claims from its PDS, less those that are blocked.
    pub(crate) async fn claims_of(&self, actor: &str) -> Result<Report, ApiError> {
        let (_, blocks) = self.unblocked(actor).await?;
        let mut report = self.verifier.claims_for(actor).await?;
        report.claims.retain(|claim| !is_blocked(&blocks, &claim.claim));
        Ok(Report::new(report.did, report.handle, report.claims))
    }
}

pub(crate) fn refusal() -> ApiError {
    ApiError::not_found("This server's operator has blocked that account.")
}

/// Whether a LinkedClaims record says that somebody holds an account at a blocked domain, as a mirror does.
pub(crate) fn mirrors_blocked(blocks: &Blocks, record: &str) -> bool {
    let names_blocked = |record: Value| {
        let account = record["object"].as_str().filter(|_| record["claimType"] == "identity");
        account.is_some_and(|account| blocks.covers_claim(account, ""))
    };
    blocks.has_domains() && selfsame_net::json::parse(record).is_ok_and(names_blocked)
}

pub(crate) fn is_blocked(blocks: &Blocks, record: &Value) -> bool {
    let [subject, claim_uri] = [&record["identity"]["subject"], &record["claimUri"]].map(Value::as_str);
    blocks.covers_claim(subject.unwrap_or_default(), claim_uri.unwrap_or_default())
}
