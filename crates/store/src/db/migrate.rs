//! Bringing a database up to date from the files in `migrations/`.

use include_dir::{Dir, include_dir};

use super::{Access, Backend, Tx, params};
use crate::{Error, Store};

static MIGRATIONS: Dir = include_dir!("$CARGO_MANIFEST_DIR/migrations");

impl Store {
    /// Applies what is missing, all or nothing. A file's place in name order is its version.
    pub(crate) async fn migrate(&self) -> Result<(), Error> {
        let folder = match *self.backend {
            Backend::Sqlite(_) => "sqlite",
            Backend::Postgres(_) => "postgres",
        };
        let mut files: Vec<_> = MIGRATIONS.get_dir(folder).into_iter().flat_map(Dir::files).collect();
        files.sort_by_key(|file| file.path());
        self.backend
            .run(Access::Migration, self.now(), move |tx| {
                tx.connection.script("CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY)")?;
                let found = version(tx)?;
                for (version, file) in (1..).zip(&files).filter(|(version, _)| *version > found) {
                    tx.connection.script(file.contents_utf8().unwrap_or_default())?;
                    tx.execute("INSERT INTO migrations (version) VALUES (?1)", params![version])?;
                }
                Ok(())
            })
            .await
            .map(drop)
    }
}

/// The newest version that this program knows. Each engine has a file for every version.
pub(crate) fn known_version() -> i64 {
    MIGRATIONS.get_dir("sqlite").map_or(0, |folder| folder.files().count() as i64)
}

/// The database's version, unless it is newer than this program.
pub(crate) fn version(tx: &mut Tx) -> Result<i64, Error> {
    let (found, known) = (tx.value("SELECT max(version) FROM migrations", params![])?, known_version());
    if found > known { Err(Error::TooNew { found, known }) } else { Ok(found) }
}
