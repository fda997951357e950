//! Finding and opening the database, and the secret that its keys are sealed under.

use std::{
    fs::{self, File, OpenOptions},
    path::{Path, PathBuf},
};

use clap::Args;
use selfsame_store::{Clock, Store, Vault};

use crate::{
    draft::{Draft, unwritable},
    input,
    outcome::Failure,
};

pub(crate) const PASSWORD: &str = "SELFSAME_DATABASE_PASSWORD";
const MIN_SECRET: usize = 16;

#[derive(Args)]
pub(crate) struct Database {
    /// The folder for the SQLite database and the secret
    #[arg(long, global = true, env = "SELFSAME_DATA_DIR", value_name = "DIR", default_value = "selfsame-data")]
    data_dir: PathBuf,
    /// Another place for the database: sqlite:PATH or postgres://USER@HOST/NAME. A password comes from
    /// SELFSAME_DATABASE_PASSWORD
    #[arg(long, global = true, env = "SELFSAME_DATABASE_URL", value_name = "URL", hide_env_values = true)]
    database_url: Option<String>,
}

enum Location<'a> {
    Sqlite(PathBuf),
    Postgres(&'a str),
}

impl Database {
    /// Opens the database, making it if need be.
    pub(crate) async fn create(&self) -> Result<Store, Failure> {
        if let Location::Sqlite(path) = self.place()? {
            path.parent().map_or(Ok(()), make_folder)?;
            // Made here so that only its owner can read it. SQLite gives its other files the same mode.
            private().create(true).open(&path).map_err(|error| unwritable(&path, &error))?;
        }
        self.open().await
    }

    /// Opens a database that is already there, so that a mistyped path is not taken for an empty one.
    pub(crate) async fn open(&self) -> Result<Store, Failure> {
        match self.place()? {
            Location::Postgres(url) => {
                Ok(Store::postgres(url, input::secret(PASSWORD)?.as_deref(), Clock::default()).await?)
            }
            Location::Sqlite(path) if path.exists() => Ok(Store::sqlite(&path, Clock::default()).await?),
            Location::Sqlite(path) => Err(Failure::usage(format!(
                "there is no database at {}; give the --data-dir or --database-url that serve uses",
                path.display()
            ))),
        }
    }

    /// Whether this is a SQLite database that has not been made yet.
    pub(crate) fn is_new(&self) -> bool {
        matches!(self.place(), Ok(Location::Sqlite(path)) if !path.exists())
    }

    /// Makes this process the one server of a SQLite database, for as long as the file is kept.
    pub(crate) async fn occupy(&self, store: &Store) -> Result<Option<File>, Failure> {
        let Location::Sqlite(path) = self.place()? else { return Ok(None) };
        let path = path.with_extension("lock");
        let lock = private().create(true).open(&path).map_err(|error| unwritable(&path, &error))?;
        if matches!(lock.try_lock(), Err(fs::TryLockError::WouldBlock)) {
            return Err(Failure::usage(format!(
                "another selfsame serve holds {}; stop it, or use another --data-dir",
                path.display()
            )));
        }
        store.release_leases().await?;
        Ok(Some(lock))
    }

    /// The vault, under SELFSAME_SECRET or the secret file. A database that has no secret yet is given one.
    pub(crate) async fn vault(&self, store: &Store) -> Result<Vault, Failure> {
        let secret = match self.secret(store).await? {
            Some(secret) => secret,
            None => {
                let secret = Vault::random();
                make_folder(&self.data_dir)?;
                Draft::write(&self.data_dir.join("secret"), &format!("{secret}\n"))?;
                secret
            }
        };
        Ok(store.vault(&secret).await?)
    }

    /// The secret that was supplied, if one was or has to be.
    pub(crate) async fn secret(&self, store: &Store) -> Result<Option<String>, Failure> {
        let path = self.data_dir.join("secret");
        let secret = match input::secret("SELFSAME_SECRET")? {
            Some(secret) => secret,
            None if path.exists() => input::text(&path, 4096)?.trim().into(),
            None if store.has_secret().await? => {
                return Err(Failure::usage(format!(
                    "this database has a secret, but {} is not there; put it back, or set SELFSAME_SECRET",
                    path.display()
                )));
            }
            None => return Ok(None),
        };
        if secret.len() < MIN_SECRET {
            return Err(Failure::usage(format!(
                "the secret needs at least {MIN_SECRET} random characters; `openssl rand -base64 32` makes one"
            )));
        }
        Ok(Some(secret))
    }

    fn place(&self) -> Result<Location<'_>, Failure> {
        match self.database_url.as_deref().map(str::trim).filter(|url| !url.is_empty()) {
            None => Ok(Location::Sqlite(self.data_dir.join("selfsame.db"))),
            Some(url) if url.starts_with("postgres://") || url.starts_with("postgresql://") => {
                Ok(Location::Postgres(url))
            }
            Some(url) => {
                let path = url.strip_prefix("sqlite://").or(url.strip_prefix("sqlite:"));
                path.map(|path| Location::Sqlite(path.into()))
                    .ok_or_else(|| Failure::usage("--database-url starts with sqlite: or postgres://"))
            }
        }
    }
}

/// Options for a file that only its owner can read.
fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true);
    options
}

fn make_folder(path: &Path) -> Result<(), Failure> {
    fs::create_dir_all(path).map_err(|error| unwritable(path, &error))
}
