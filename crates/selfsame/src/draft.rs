//! Writing a file all or nothing.

use std::{
    fs::File,
    io::{self, Write},
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

use crate::outcome::Failure;

/// A file that only its owner can read, and that takes its name only once it is whole and on disk.
pub(crate) struct Draft {
    pub file: NamedTempFile,
    path: PathBuf,
}

impl Draft {
    pub(crate) fn new(path: &Path) -> Result<Self, Failure> {
        Ok(Self {
            file: NamedTempFile::new_in(folder_of(path)).map_err(|error| unwritable(path, &error))?,
            path: path.into(),
        })
    }

    pub(crate) fn write(path: &Path, text: &str) -> Result<(), Failure> {
        Self::new(path)?.fill(text)
    }

    pub(crate) fn fill(mut self, text: &str) -> Result<(), Failure> {
        self.file.write_all(text.as_bytes()).map_err(|error| unwritable(&self.path, &error))?;
        self.keep()
    }

    pub(crate) fn keep(self) -> Result<(), Failure> {
        let kept = self.file.as_file().sync_all().and_then(|()| Ok(self.file.persist(&self.path)?));
        kept.map_err(|error| unwritable(&self.path, &error))?;
        // Not every system can sync a folder.
        drop(File::open(folder_of(&self.path)).and_then(|folder| folder.sync_all()));
        Ok(())
    }
}

pub(crate) fn unwritable(path: &Path, error: &io::Error) -> Failure {
    Failure::usage(format!(
        "cannot write {}: {error}; check the path, its permissions and the free space",
        path.display()
    ))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."))
}
