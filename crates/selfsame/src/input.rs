//! Files and secrets that the user supplies.

use std::{fs::File, io::Read, path::Path};

use selfsame_proofs::decode_text;

use crate::outcome::Failure;

/// For keys, signatures and profiles.
pub(crate) const MAX_KEY_FILE: u64 = 1 << 20;
const MAX_SECRET: u64 = 64 << 10;

/// The bytes of a file, or of standard input for `-`.
pub(crate) fn bytes(path: &Path, limit: u64) -> Result<Vec<u8>, Failure> {
    let unreadable = |error| Failure::usage(format!("cannot read {}: {error}; check the path", path.display()));
    let source: Box<dyn Read> =
        if path == "-" { Box::new(std::io::stdin()) } else { Box::new(File::open(path).map_err(unreadable)?) };
    let mut bytes = Vec::new();
    source.take(limit + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() as u64 > limit {
        return Err(Failure::usage(format!(
            "{} is over the limit of {} KiB; check that it is the right file",
            path.display(),
            limit >> 10
        )));
    }
    Ok(bytes)
}

/// A file as text, however it was saved.
pub(crate) fn text(path: &Path, limit: u64) -> Result<String, Failure> {
    bytes(path, limit).map(|bytes| decode_text(&bytes))
}

/// The value of `variable`, or else the contents of the file that `<variable>_FILE` names.
pub(crate) fn secret(variable: &str) -> Result<Option<String>, Failure> {
    let given = |name: &str| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
    let value = match (given(variable), given(&format!("{variable}_FILE"))) {
        (None, Some(path)) => Some(text(Path::new(&path), MAX_SECRET)?),
        (value, _) => value,
    };
    Ok(value.map(|value| value.trim().to_owned()))
}
