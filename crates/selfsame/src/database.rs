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

const MIN_SECRET: usize = 16;

#[derive(Args)]
pub struct Database {
    /// The folder for the SQLite database and the secret
    #[arg(long, global = true, env = "SELFSAME_DATA_DIR", value_name = "DIR", default_value = "selfsame-data")]
    data_dir: PathBuf,
    /// Another place for the database: sqlite:PATH or postgres://USER@HOST/NAME
    #[arg(long, global = true, env = "SELFSAME_DATABASE_URL", value_name = "URL", hide_env_values = true)]
    database_url: Option<String>,
}

impl Database {
    /// Opens the database, making it if need be.
    pub async fn create(&self) -> Result<Store, Failure> {
        let path = self.file()?;
        path.parent().map_or(Ok(()), make_folder)?;
        // Made here so that only its owner can read it. SQLite gives its other files the same mode.
        private().create(true).open(&path).map_err(|error| unwritable(&path, &error))?;
        Ok(Store::sqlite(&path, Clock::default()).await?)
    }

    /// Opens a database that is already there, so that a mistyped path is not taken for an empty one.
    pub async fn open(&self) -> Result<Store, Failure> {
        let path = self.file()?;
        if !path.exists() {
            return Err(Failure::usage(format!(
                "there is no database at {}; give the --data-dir or --database-url that serve uses",
                path.display()
            )));
        }
        Ok(Store::sqlite(&path, Clock::default()).await?)
    }

    /// Makes this process the one server of a SQLite database, for as long as the file is kept.
    pub async fn occupy(&self, store: &Store) -> Result<File, Failure> {
        let path = self.file()?.with_extension("lock");
        let lock = private().create(true).open(&path).map_err(|error| unwritable(&path, &error))?;
        if matches!(lock.try_lock(), Err(fs::TryLockError::WouldBlock)) {
            return Err(Failure::usage(format!(
                "another selfsame serve holds {}; stop it, or use another --data-dir",
                path.display()
            )));
        }
        store.release_leases().await?;
        Ok(lock)
    }

    /// The vault, under SELFSAME_SECRET or the secret file. A database that has no secret yet is given one.
    pub async fn vault(&self, store: &Store) -> Result<Vault, Failure> {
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
            None => {
                make_folder(&self.data_dir)?;
                let secret = Vault::random();
                Draft::write(&path, &format!("{secret}\n"))?;
                secret
            }
        };
        if secret.len() < MIN_SECRET {
            return Err(Failure::usage(format!(
                "the secret needs at least {MIN_SECRET} random characters; `openssl rand -base64 32` makes one"
            )));
        }
        Ok(store.vault(&secret).await?)
    }

    fn file(&self) -> Result<PathBuf, Failure> {
        let Some(url) = self.database_url.as_deref().map(str::trim).filter(|url| !url.is_empty()) else {
            return Ok(self.data_dir.join("selfsame.db"));
        };
        let path = url.strip_prefix("sqlite://").or(url.strip_prefix("sqlite:"));
        path.map(Into::into).ok_or_else(|| Failure::usage("--database-url starts with sqlite: or postgres://"))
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
