//! Checks that somebody is waiting for. Each draws on a share of its provider's allowance.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use moka::{Expiry, future::Cache};
use selfsame_proofs::{Check, Checker, Outcome, Report};
use selfsame_signer::internal::{Allowances, Share};
use selfsame_store::Store;

use crate::Shared;

/// Only a confirmation is kept. Somebody who has just put their proof right must not be given the old answer.
const REUSED_FOR: Duration = Duration::from_secs(30);
/// In bytes, for all reports, and as a guess for one. A question can be as large as a request.
const ROOM: u64 = 16 << 20;
const REPORT_SIZE: usize = 16 << 10;

pub(crate) struct Checks {
    allowances: Allowances,
    /// By the question that they answer.
    recent: Cache<String, Report>,
}

struct Reuse;

impl Expiry<String, Report> for Reuse {
    fn expire_after_create(&self, _: &String, report: &Report, _: Instant) -> Option<Duration> {
        Some(if report.outcome == Outcome::Confirmed { REUSED_FOR } else { Duration::ZERO })
    }
}

impl Checks {
    pub(crate) fn new(store: Store) -> Self {
        let size = |question: &String, _: &Report| u32::try_from(question.len() + REPORT_SIZE).unwrap_or(u32::MAX);
        let recent = Cache::builder().max_capacity(ROOM).weigher(size).expire_after(Reuse).build();
        Self { allowances: Allowances::new(store), recent }
    }
}

impl Shared {
    pub(crate) fn visitors_checker(&self, client: IpAddr) -> Checker {
        self.checker.metered(self.checks.allowances.meter(Share::Visitors, client.to_string()))
    }

    /// The same check, if it is under way or has just confirmed its proof, is not made again.
    pub(crate) async fn check_for_visitor(&self, client: IpAddr, check: Check<'_>) -> Report {
        let checker = self.visitors_checker(client);
        self.checks.recent.get_with(check.question(), Box::pin(self.run_check(&checker, check))).await
    }

    /// What is signed is always read afresh. Visitors can then reuse that.
    pub(crate) async fn check_to_link(&self, check: Check<'_>) -> Report {
        let checker = self.checker.metered(self.checks.allowances.meter(Share::Linking, check.did.to_string()));
        let report = self.run_check(&checker, check).await;
        self.checks.recent.invalidate(&check.question()).await;
        self.checks.recent.insert(check.question(), report.clone()).await;
        report
    }

    async fn run_check(&self, checker: &Checker, check: Check<'_>) -> Report {
        let report = checker.check(check).await;
        let service = report.kind.clone().unwrap_or_else(|| "none".into());
        let outcome = report.outcome.as_str();
        metrics::counter!("selfsame_checks_total", "service" => service, "outcome" => outcome).increment(1);
        if let Some(signer) = &self.signer
            && let Err(error) = signer.heed_revoked_keys(&report).await
        {
            tracing::warn!("a revoked key's claims stand until their next check: {error}");
        }
        report
    }
}
