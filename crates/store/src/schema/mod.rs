//! Bringing a database up to date from the files in `migrations/`.

mod findings;

use include_dir::{Dir, include_dir};

use crate::{
    db::{Tx, params},
    error::Error,
};

static MIGRATIONS: Dir = include_dir!("$CARGO_MANIFEST_DIR/migrations");

/// Applies what is missing, up to the version `to`. A file's place in name order is its version.
pub(crate) fn migrate(tx: &mut Tx, engine: &str, to: i64) -> Result<(), Error> {
    let mut files: Vec<_> = MIGRATIONS.get_dir(engine).into_iter().flat_map(Dir::files).collect();
    files.sort_by_key(|file| file.path());
    tx.script("CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY)")?;
    let found = version(tx)?;
    for (version, file) in (1..=to).zip(files).filter(|(version, _)| *version > found) {
        // First, so that nodes which start together wait here for one of them.
        tx.execute("INSERT INTO migrations (version) VALUES (?1)", params![version])?;
        tx.script(file.contents_utf8().unwrap_or_default())?;
        if version == findings::VERSION {
            findings::fill(tx)?;
        }
    }
    Ok(())
}

/// The newest version that this program knows. Each engine has a file for every version.
pub(crate) fn known_version() -> i64 {
    MIGRATIONS.get_dir("sqlite").map_or(0, |folder| folder.files().count() as i64)
}

/// The database's version, unless it is newer than this program.
pub(crate) fn version(tx: &mut Tx) -> Result<i64, Error> {
    let found = tx.only("SELECT coalesce(max(version), 0) FROM migrations", params![])?;
    let known = known_version();
    if found > known { Err(Error::TooNew { found, known }) } else { Ok(found) }
}
