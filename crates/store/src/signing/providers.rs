//! Each provider's allowance and health. A provider is a service that one company runs, or else a registrable domain.

use crate::{
    clock::Millis,
    db::{Access, FromRow, Row, Tx, params},
    error::Error,
    model::{
        allowance::{Allowance, Ask, Paid, Settlement},
        health::Health,
    },
    store::Store,
};

/// After one in this many of the checks that people ask for, providers that nothing needs are forgotten.
const TIDY_EVERY: usize = 64;

#[doc(hidden)]
#[derive(Debug, Clone, Default)]
pub struct ProviderState {
    pub name: String,
    pub health: Health,
    pub paused: bool,
    pub paused_at: Millis,
    /// Until then, the operator has said that its failures are real.
    pub vouched_until: Millis,
    /// No re-check or audit starts before this.
    pub not_before: Millis,
    pub(crate) allowance: Allowance,
    pub(super) last_line: usize,
    /// When it may next have a check to give, if any of our proofs is there.
    pub(super) wake_at: Option<Millis>,
}

impl ProviderState {
    /// Makes sure that it is looked at by then.
    pub(super) fn wake_by(&mut self, time: Millis) {
        self.wake_at = Some(self.wake_at.map_or(time, |wake_at| wake_at.min(time)));
    }

    fn resume(&mut self, vouched_until: Millis, now: Millis) {
        self.health = Health::default();
        self.paused = false;
        self.vouched_until = vouched_until;
        self.not_before = 0;
        self.allowance.end_rest();
        self.wake_at = self.wake_at.map(|wake_at| wake_at.min(now));
    }
}

/// A type has neither a dot nor a port.
#[doc(hidden)]
pub fn is_domain(provider: &str) -> bool {
    provider.contains(['.', ':'])
}

#[doc(hidden)]
impl Store {
    /// Pays for requests from a provider's allowance, or says how long to wait.
    pub async fn spend_allowance(&self, provider: &str, ask: Ask) -> Result<Result<Paid, Millis>, Error> {
        // A refusal costs no write.
        let mut known = self.provider(provider).await?;
        if let wait @ 1.. = known.allowance.wait(ask, self.now()) {
            return Ok(Err(wait));
        }
        if fastrand::usize(..TIDY_EVERY) == 0 {
            self.forget_idle_providers().await?;
        }
        self.change_provider(provider, move |provider, now| provider.allowance.spend(ask, now)).await
    }

    pub async fn settle_allowance(&self, provider: &str, used: Settlement) -> Result<(), Error> {
        self.change_provider(provider, move |provider, now| provider.allowance.settle(used, now)).await
    }

    pub async fn provider(&self, name: &str) -> Result<ProviderState, Error> {
        let name = name.to_owned();
        self.read(move |tx| load(tx, &name)).await
    }

    /// The names of up to `most` of the providers that are paused, and still have proofs.
    pub async fn paused_providers(&self, most: usize) -> Result<Vec<String>, Error> {
        let sql = "SELECT name FROM providers WHERE paused = 1 AND wake_at IS NOT NULL ORDER BY name LIMIT ?1";
        self.read(move |tx| tx.all(sql, params![most])).await
    }

    /// Whether any proof that we check is at this provider.
    pub async fn has_proofs_at(&self, provider: &str) -> Result<bool, Error> {
        Ok(self.provider(provider).await?.wake_at.is_some())
    }

    /// Ends a provider's pause, and keeps it from pausing again until `vouched_until`.
    pub async fn resume_provider(&self, name: &str, vouched_until: Millis) -> Result<(), Error> {
        self.change_provider(name, move |provider, now| provider.resume(vouched_until, now)).await
    }

    /// Forgets those that have no proof of ours, and whose allowances have filled up again.
    pub async fn forget_idle_providers(&self) -> Result<u64, Error> {
        let sql = "DELETE FROM providers WHERE wake_at IS NULL AND idle_from <= ?1 AND is_domain = 1";
        self.run(Access::Locked, move |tx| tx.execute(sql, params![tx.now()])).await
    }

    async fn change_provider<T: Send + 'static>(
        &self,
        name: &str,
        change: impl Fn(&mut ProviderState, Millis) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let name = name.to_owned();
        self.run(Access::Locked, move |tx| {
            let mut provider = lock(tx, &name)?;
            let value = change(&mut provider, tx.now());
            save(tx, &provider).map(|()| value)
        })
        .await
    }
}

pub(crate) fn load(tx: &mut Tx, name: &str) -> Result<ProviderState, Error> {
    let found = tx.one("SELECT * FROM providers WHERE name = ?1", params![name])?;
    Ok(found.unwrap_or_else(|| ProviderState { name: name.into(), ..ProviderState::default() }))
}

/// Holds its row until the transaction ends, and makes one if need be.
pub(crate) fn lock(tx: &mut Tx, name: &str) -> Result<ProviderState, Error> {
    let sql = "INSERT INTO providers (name, is_domain) VALUES (?1, ?2)
        ON CONFLICT (name) DO UPDATE SET last_line = providers.last_line RETURNING *";
    tx.only(sql, params![name, is_domain(name)])
}

/// For a provider that is locked.
pub(crate) fn save(tx: &mut Tx, provider: &ProviderState) -> Result<(), Error> {
    let ProviderState { name, health, paused, paused_at, vouched_until, not_before, allowance, last_line, wake_at } =
        provider;
    let idle_from = allowance.forgettable_at().max(*vouched_until);
    let allowance = serde_json::to_string(allowance).map_err(|error| Error::Database(error.to_string()))?;
    let sql = "UPDATE providers SET paused = ?2, paused_at = ?3, vouched_until = ?4, not_before = ?5, recent = ?6,
        voters = ?7, allowance = ?8, last_line = ?9, wake_at = ?10, idle_from = ?11 WHERE name = ?1";
    let recent = health.recent();
    let voters = health.voters();
    let values = params![
        name,
        paused,
        paused_at,
        vouched_until,
        not_before,
        recent,
        voters,
        allowance,
        last_line,
        wake_at,
        idle_from
    ];
    tx.execute(sql, values).map(drop)
}

impl FromRow for ProviderState {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            name: row.get("name")?,
            not_before: row.get("not_before")?,
            paused: row.get("paused")?,
            paused_at: row.get("paused_at")?,
            vouched_until: row.get("vouched_until")?,
            health: Health::from_text(&row.get::<String>("recent")?, &row.get::<String>("voters")?),
            allowance: serde_json::from_str(&row.get::<String>("allowance")?).unwrap_or_default(),
            last_line: row.get("last_line")?,
            wake_at: row.get("wake_at")?,
        })
    }
}
