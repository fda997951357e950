//! How the checks of each type of proof stand.

use super::providers::{self, ProviderState};
use crate::{
    clock::Millis,
    db::{FromRow, Row, Tx, params},
    error::Error,
    model::health::Health,
    store::Store,
};

/// One outside service. A type that many run, such as `dns`, is never paused as a whole.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Service {
    pub kind: String,
    pub not_before: Millis,
    pub paused: bool,
    /// Until then, the operator has said that its failures are real.
    pub vouched_until: Millis,
    /// `1` or `0` for each of the latest checks of proofs that used to be there.
    pub recent: String,
}

#[doc(hidden)]
impl Service {
    pub fn health(&self) -> Health {
        Health::from_text(&self.recent, "")
    }

    pub fn of(provider: &ProviderState) -> Self {
        let ProviderState { not_before, paused, vouched_until, .. } = *provider;
        Self { kind: provider.name.clone(), not_before, paused, vouched_until, recent: provider.health.recent() }
    }
}

/// The proofs of one type at one provider.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct Load {
    pub provider: String,
    pub kind: String,
    pub proofs: usize,
    /// How many of them can be asked whether they have changed, and how many requests the rest take.
    pub conditional: usize,
    pub requests: usize,
    /// How many are past their deadline, and not revoked because nothing shows that the provider works.
    pub held: usize,
}

impl Store {
    /// Every type that we have proofs of, and how many of those are due.
    pub async fn services(&self) -> Result<Vec<(Service, usize)>, Error> {
        self.read(|tx| {
            let mut services = Vec::<(Service, usize)>::new();
            while let Some(kind) = next_type(tx, services.last().map_or("", |(service, _)| &service.kind))? {
                let sql = "SELECT count(*) FROM proofs WHERE type = ?1 AND ours IN (0, 1) AND due_at <= ?2";
                let due = tx.only(sql, params![kind, tx.now()])?;
                services.push((Service::of(&providers::load(tx, &kind)?), due));
            }
            Ok(services)
        })
        .await
    }

    /// Ends a service's pause, and keeps it from pausing again until `vouched_until`.
    pub async fn resume_service(&self, kind: &str, vouched_until: Millis) -> Result<(), Error> {
        self.resume_provider(kind, vouched_until).await
    }

    /// Each load of at least so many proofs, or with any that is held. This reads every proof.
    #[doc(hidden)]
    pub async fn loads(&self, at_least: usize) -> Result<Vec<Load>, Error> {
        let sql = "SELECT * FROM (
                SELECT provider, type, count(*) AS proofs, count(validator) AS conditional,
                    CAST(sum(CASE WHEN validator IS NULL THEN requests ELSE 0 END) AS BIGINT) AS requests,
                    count(CASE WHEN deadline <= checked_at THEN 1 END) AS held
                FROM proofs WHERE revoked_at IS NULL GROUP BY provider, type
            ) AS loads WHERE provider IS NOT NULL AND (proofs >= ?1 OR held > 0)";
        self.read(move |tx| tx.all(sql, params![at_least])).await
    }

    /// The domains of this type's proofs that are paused.
    #[doc(hidden)]
    pub async fn paused_providers_of(&self, kind: &str) -> Result<Vec<String>, Error> {
        let kind = kind.to_owned();
        let sql = "SELECT name FROM providers WHERE paused = 1 AND (is_domain = 1 OR name = ?1)
            AND EXISTS (SELECT 1 FROM proofs WHERE provider = providers.name AND type = ?1)";
        self.read(move |tx| tx.all(sql, params![kind])).await
    }
}

fn next_type(tx: &mut Tx, after: &str) -> Result<Option<String>, Error> {
    tx.one("SELECT type FROM proofs WHERE type > ?1 ORDER BY type LIMIT 1", params![after])
}

impl FromRow for Load {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            provider: row.get("provider")?,
            kind: row.get("type")?,
            proofs: row.get("proofs")?,
            conditional: row.get("conditional")?,
            requests: row.get("requests")?,
            held: row.get("held")?,
        })
    }
}
