//! Each outside service's pace and health.

use crate::{
    clock::Millis,
    db::{FromRow, Row, Tx, params},
    error::Error,
    store::Store,
};

/// One outside service.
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

/// Whether each of a service's latest checks found its proof, oldest first.
#[doc(hidden)]
#[derive(Debug, Clone, Default)]
pub struct Health(pub Vec<bool>);

#[doc(hidden)]
impl Service {
    pub fn health(&self) -> Health {
        Health(self.recent.chars().map(|outcome| outcome == '1').collect())
    }

    pub fn set_health(&mut self, health: &Health) {
        self.recent = health.0.iter().map(|is_good| if *is_good { '1' } else { '0' }).collect();
    }
}

impl Health {
    pub fn confirmed(&self) -> usize {
        self.0.iter().filter(|is_good| **is_good).count()
    }

    pub fn failed(&self) -> usize {
        self.0.len() - self.confirmed()
    }
}

impl Store {
    /// Every service that has been checked, and how many of its proofs are due.
    pub async fn services(&self) -> Result<Vec<(Service, usize)>, Error> {
        let sql = "SELECT *,
                (SELECT count(*) FROM proofs WHERE proofs.type = services.type
                    AND ours IN (0, 1) AND due_at <= ?1) AS due
            FROM services ORDER BY type";
        self.read(move |tx| {
            let mut services = Vec::new();
            tx.stream(sql, params![tx.now()], |row| {
                services.push((Service::from_row(row)?, row.get("due")?));
                Ok(())
            })?;
            Ok(services)
        })
        .await
    }

    /// Ends a service's pause, and keeps it from pausing again until `vouched_until`.
    pub async fn resume_service(&self, kind: &str, vouched_until: Millis) -> Result<(), Error> {
        let service = Service { kind: kind.into(), vouched_until, ..Service::default() };
        self.write_index(move |index| save(index.tx, &service)).await
    }
}

pub(super) fn load(tx: &mut Tx, kind: &str) -> Result<Service, Error> {
    let found = tx.one("SELECT * FROM services WHERE type = ?1", params![kind])?;
    Ok(found.unwrap_or_else(|| Service { kind: kind.into(), ..Service::default() }))
}

pub(super) fn save(tx: &mut Tx, service: &Service) -> Result<(), Error> {
    let sql = "INSERT INTO services (type, not_before, paused, vouched_until, recent) VALUES (?1, ?2, ?3, ?4, ?5)
        ON CONFLICT (type) DO UPDATE SET not_before = ?2, paused = ?3, vouched_until = ?4, recent = ?5";
    tx.execute(sql, params![service.kind, service.not_before, service.paused, service.vouched_until, service.recent])
        .map(drop)
}

impl FromRow for Service {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            kind: row.get("type")?,
            not_before: row.get("not_before")?,
            paused: row.get("paused")?,
            vouched_until: row.get("vouched_until")?,
            recent: row.get("recent")?,
        })
    }
}
