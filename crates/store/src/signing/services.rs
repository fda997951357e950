//! How the checks of each type of proof stand.

use crate::{
    clock::Millis,
    db::{Access, FromRow, Row, Tx, params},
    error::Error,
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

impl Store {
    /// Every type that we have proofs of, and how many of those are due.
    pub async fn services(&self) -> Result<Vec<(Service, usize)>, Error> {
        self.read(|tx| {
            let mut services = Vec::<(Service, usize)>::new();
            while let Some(kind) = next_type(tx, services.last().map_or("", |(service, _)| &service.kind))? {
                let sql = "SELECT count(*) FROM proofs WHERE type = ?1 AND ours IN (0, 1) AND due_at <= ?2";
                let due = tx.only(sql, params![kind, tx.now()])?;
                services.push((load(tx, &kind)?, due));
            }
            Ok(services)
        })
        .await
    }

    /// The service, or other provider, of this name.
    #[doc(hidden)]
    pub async fn service(&self, name: &str) -> Result<Service, Error> {
        let name = name.to_owned();
        self.read(move |tx| load(tx, &name)).await
    }

    /// Ends a service's pause, and any rest that it has asked for, and keeps it from pausing again until
    /// `vouched_until`. A domain that we have proofs at can be named too.
    pub async fn resume_service(&self, kind: &str, vouched_until: Millis) -> Result<(), Error> {
        let kind = kind.to_owned();
        let sql = "INSERT INTO providers (name, vouched_until, idle_from) VALUES (?1, ?2, ?2)
            ON CONFLICT (name) DO UPDATE SET vouched_until = ?2, idle_from = ?2, paused = 0, not_before = 0,
                recent = '', voters = '', allowance = '',
                wake_at = CASE WHEN providers.wake_at > ?3 THEN ?3 ELSE providers.wake_at END";
        self.run(Access::Locked, move |tx| tx.execute(sql, params![kind, vouched_until, tx.now()]).map(drop)).await
    }
}

pub(crate) fn load(tx: &mut Tx, name: &str) -> Result<Service, Error> {
    let found = tx.one("SELECT * FROM providers WHERE name = ?1", params![name])?;
    Ok(found.unwrap_or_else(|| Service { kind: name.into(), ..Service::default() }))
}

fn next_type(tx: &mut Tx, after: &str) -> Result<Option<String>, Error> {
    tx.one("SELECT type FROM proofs WHERE type > ?1 ORDER BY type LIMIT 1", params![after])
}

impl FromRow for Service {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            kind: row.get("name")?,
            not_before: row.get("not_before")?,
            paused: row.get("paused")?,
            vouched_until: row.get("vouched_until")?,
            recent: row.get("recent")?,
        })
    }
}
