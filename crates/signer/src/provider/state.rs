//! The rows of `providers`.

use selfsame_store::{
    Error, Millis, Store,
    internal::{Access, FromRow, Row, Tx, params},
};

use super::{
    allowance::{Allowance, Ask, Paid, Settlement},
    health::Health,
};

/// After one in this many of the checks that people ask for, providers that nothing needs are forgotten.
const TIDY_EVERY: usize = 64;

#[derive(Debug, Clone, Default)]
pub(crate) struct ProviderState {
    pub name: String,
    pub health: Health,
    pub paused: bool,
    pub paused_at: Millis,
    /// Until then, the operator has said that its failures are real.
    pub vouched_until: Millis,
    /// No re-check or audit starts before this.
    pub not_before: Millis,
    pub allowance: Allowance,
    pub last_line: usize,
    /// When it may next have a check to give, if any of our proofs is there.
    pub wake_at: Option<Millis>,
}

/// The providers in a database.
pub struct Providers<'a>(pub &'a Store);

/// A type has neither a dot nor a port.
pub fn is_domain(provider: &str) -> bool {
    provider.contains(['.', ':'])
}

impl Providers<'_> {
    /// The names of up to `most` of those that are paused, and still have proofs.
    pub async fn paused(&self, most: usize) -> Result<Vec<String>, Error> {
        let sql = "SELECT name FROM providers WHERE paused = 1 AND wake_at IS NOT NULL ORDER BY name LIMIT ?1";
        self.0.read(move |tx| tx.all(sql, params![most])).await
    }

    /// The domains of this type's proofs that are paused.
    pub async fn paused_for(&self, kind: &str) -> Result<Vec<String>, Error> {
        let kind = kind.to_owned();
        let sql = "SELECT name FROM providers WHERE paused = 1 AND (is_domain = 1 OR name = ?1)
            AND EXISTS (SELECT 1 FROM proofs WHERE provider = providers.name AND type = ?1)";
        self.0.read(move |tx| tx.all(sql, params![kind])).await
    }

    /// Whether any proof that we check is at this provider.
    pub async fn has_proofs_at(&self, name: &str) -> Result<bool, Error> {
        Ok(self.get(name).await?.wake_at.is_some())
    }

    /// Forgets those that have no proof of ours, and whose allowances have filled up again.
    pub async fn forget_idle(&self) -> Result<u64, Error> {
        let sql = "DELETE FROM providers WHERE wake_at IS NULL AND idle_from <= ?1 AND is_domain = 1";
        self.0.run(Access::Locked, move |tx| tx.execute(sql, params![tx.now()])).await
    }

    /// Pays for requests from a provider's allowance, or says how long to wait.
    pub(super) async fn spend(&self, name: &str, ask: Ask) -> Result<Result<Paid, Millis>, Error> {
        // A refusal costs no write.
        if let wait @ 1.. = self.get(name).await?.allowance.wait(ask, self.0.now()) {
            return Ok(Err(wait));
        }
        if fastrand::usize(..TIDY_EVERY) == 0 {
            self.forget_idle().await?;
        }
        self.change(name, move |allowance, now| allowance.spend(ask, now)).await
    }

    pub(super) async fn settle(&self, name: &str, used: Settlement) -> Result<(), Error> {
        self.change(name, move |allowance, now| allowance.settle(used, now)).await
    }

    async fn get(&self, name: &str) -> Result<ProviderState, Error> {
        let name = name.to_owned();
        let found = self.0.read(move |tx| tx.one("SELECT * FROM providers WHERE name = ?1", params![name])).await?;
        Ok(found.unwrap_or_default())
    }

    async fn change<T: Send + 'static>(
        &self,
        name: &str,
        change: impl Fn(&mut Allowance, Millis) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let name = name.to_owned();
        let work = move |tx: &mut Tx| {
            let mut provider = ProviderState::lock(tx, &name)?;
            let value = change(&mut provider.allowance, tx.now());
            provider.save(tx).map(|()| value)
        };
        self.0.run(Access::Locked, work).await
    }
}

impl ProviderState {
    /// Holds its row until the transaction ends, and makes one if need be.
    pub(crate) fn lock(tx: &mut Tx, name: &str) -> Result<Self, Error> {
        let sql = "INSERT INTO providers (name, is_domain) VALUES (?1, ?2)
            ON CONFLICT (name) DO UPDATE SET last_line = providers.last_line RETURNING *";
        tx.only(sql, params![name, is_domain(name)])
    }

    /// Makes sure that it is looked at by then.
    pub(crate) fn wake_by(&mut self, time: Millis) {
        self.wake_at = Some(self.wake_at.map_or(time, |wake_at| wake_at.min(time)));
    }

    /// A domain can be the very name that is being erased, so it goes with its last proof.
    pub(crate) fn forget_if_unused(&self, tx: &mut Tx) -> Result<(), Error> {
        let sql = "DELETE FROM providers WHERE name = ?1 AND is_domain = 1
            AND NOT EXISTS (SELECT 1 FROM proofs WHERE provider = ?1)";
        tx.execute(sql, params![self.name]).map(drop)
    }

    /// For a provider that is locked.
    pub(crate) fn save(&self, tx: &mut Tx) -> Result<(), Error> {
        let sql = "UPDATE providers SET paused = ?2, paused_at = ?3, vouched_until = ?4, not_before = ?5, recent = ?6,
            voters = ?7, allowance = ?8, last_line = ?9, wake_at = ?10, idle_from = ?11 WHERE name = ?1";
        let idle_from = self.allowance.forgettable_at().max(self.vouched_until);
        let allowance = serde_json::json!(self.allowance).to_string();
        let recent = self.health.recent();
        let voters = self.health.voters();
        let values = params![
            self.name,
            self.paused,
            self.paused_at,
            self.vouched_until,
            self.not_before,
            recent,
            voters,
            allowance,
            self.last_line,
            self.wake_at,
            idle_from
        ];
        tx.execute(sql, values).map(drop)
    }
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
