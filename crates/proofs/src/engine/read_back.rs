//! Making sure that the address which is about to be signed can be read again.
//!
//! A recipe may sign a tidier address than the one that it read. Where servers run different software, that address
//! may lead nowhere, and the claim would then be revoked with its proof still in place.

use std::time::Duration;

use futures::future::BoxFuture;

use super::{Failure, Retry, Run};
use crate::{Check, Purpose, Report, recipe::Match};

/// For each address that is tried.
const TIME_LIMIT: Duration = Duration::from_secs(8);

impl Run<'_> {
    /// Settles `claimUri` on the latest address set by the recipe that a re-check confirms. If there is none, it is the
    /// address that this run has read.
    pub(super) async fn read_back(&mut self, found: &Match<'_>) -> Result<(), Failure> {
        let can_be_signed = self.check.purpose == Purpose::Link && self.check.token.is_none();
        if !(can_be_signed && self.recipe.addresses_vary) {
            return Ok(());
        }
        let mut untried = std::mem::take(&mut self.addresses);
        untried.dedup();
        let address = loop {
            match untried.pop() {
                Some(address) if address == found.uri || self.leads_to_same_account(&address).await? => break address,
                Some(_) => {}
                None => break found.uri.clone(),
            }
        };
        self.values.insert("claimUri".into(), vec![address.into()]);
        Ok(())
    }

    async fn leads_to_same_account(&self, address: &str) -> Result<bool, Failure> {
        let Ok(report) = tokio::time::timeout(TIME_LIMIT, self.check_again(address)).await else { return Ok(false) };
        if let Some(wait) = report.retry_after {
            let busy = Failure::unreachable("it is being asked too often").plainly("it is busy");
            return Err(Failure { retry: Retry::After(wait), ..busy });
        }
        let account = |identity: crate::Identity| (identity.subject, identity.account_id);
        Ok(report.identity.is_some() && report.identity.map(account) == self.identity().map(account))
    }

    /// Boxed, since a check is then inside a check.
    fn check_again<'s>(&'s self, address: &'s str) -> BoxFuture<'s, Report> {
        Box::pin(self.checker.check(Check::again(address, self.check.did, &self.recipe.kind)))
    }
}
