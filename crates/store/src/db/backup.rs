//! Backups: gzipped JSON Lines that any engine can write and any can read. docs/operating.md describes the format.

use std::{
    fs::File,
    io::{BufRead, BufReader, BufWriter, Read, Write},
    path::{Path, PathBuf},
};

use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use serde::{Deserialize, Serialize};

use super::{Access, Cell, Param, Tx, migrate, params};
use crate::{Error, Store};

const FORMAT: &str = "selfsame-backup";
const VERSION: i64 = 1;
const MAX_LINE: u64 = 16 << 20;
/// Every table but `migrations`. The first two each start with a row.
pub(crate) const TABLES: [&str; 16] = [
    "stream",
    "stream_lease",
    "facts",
    "day_keys",
    "ledger",
    "proofs",
    "services",
    "logins",
    "used_tokens",
    "jobs",
    "repos",
    "signer_keys",
    "claims",
    "claim_records",
    "claim_keys",
    "opinions",
];

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Line {
    Row(Vec<Cell>),
    Start { format: String, version: i64, schema: i64 },
    Table { table: String, columns: Vec<String> },
    End { rows: u64 },
}

/// What a backup or a restore copied.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Copied {
    pub rows: u64,
}

impl Store {
    /// Writes the whole database, as of one moment, while it stays in use. Private day keys are left out, since a
    /// backup outlives their day.
    pub async fn back_up(&self, to: File) -> Result<Copied, Error> {
        let write = move |tx: &mut Tx| {
            let unwritable =
                |error| Error::Backup(format!("the backup cannot be written: {error}; check the free space"));
            let (mut out, mut rows) = (BufWriter::new(GzEncoder::new(&to, Compression::fast())), 0);
            let mut put = |line: Line| {
                serde_json::to_writer(&mut out, &line)
                    .map_err(Into::into)
                    .and_then(|()| out.write_all(b"\n"))
                    .map_err(unwritable)
            };
            put(Line::Start { format: FORMAT.into(), version: VERSION, schema: migrate::version(tx)? })?;
            for table in TABLES {
                let mut columns = tx.connection.columns(&format!("SELECT * FROM {table}"))?;
                columns.retain(|column| column != "sealed_key");
                let sql = format!("SELECT {} FROM {table}", columns.join(", "));
                put(Line::Table { table: table.into(), columns })?;
                tx.connection.each(&sql, params![], &mut |row| {
                    rows += 1;
                    put(Line::Row(row.0.collect()))
                })?;
            }
            put(Line::End { rows })?;
            out.into_inner().map_err(|error| error.into_error()).and_then(GzEncoder::finish).map_err(unwritable)?;
            Ok(Copied { rows })
        };
        self.backend.run(Access::Snapshot, self.now(), write).await.map(|(copied, _)| copied)
    }

    /// Fills an empty database from a backup, all or nothing. With `keep_sealed` false, what is sealed under the old
    /// secret is dropped: people's logins and the server's own OAuth and ActivityPub keys.
    pub async fn restore(&self, from: PathBuf, keep_sealed: bool) -> Result<Copied, Error> {
        self.write(move |tx| {
            for table in &TABLES[2..] {
                if tx.value(&format!("SELECT 1 FROM {table} LIMIT 1"), params![])? {
                    return Err(Error::Backup(
                        "this database is not empty, so it has been left as it is; restore into a new one".into(),
                    ));
                }
            }
            tx.connection.script("DELETE FROM stream; DELETE FROM stream_lease")?;
            let rows = load(tx, &from)?;
            ["claims", "opinions", "repos"].iter().try_for_each(|table| tx.connection.continue_ids(table))?;
            if !keep_sealed {
                tx.connection.script("DELETE FROM logins; DELETE FROM facts WHERE name LIKE 'sealed-%'")?;
            }
            Ok(Copied { rows })
        })
        .await
    }
}

fn load(tx: &mut Tx, path: &Path) -> Result<u64, Error> {
    let bad = |why: &dyn std::fmt::Display| {
        Error::Backup(format!("{} is not a whole Selfsame backup ({why}), so nothing was restored", path.display()))
    };
    let (mut file, mut text) =
        (BufReader::new(GzDecoder::new(File::open(path).map_err(|error| bad(&error))?)), String::new());
    let mut next = || {
        text.clear();
        let length = file.by_ref().take(MAX_LINE).read_line(&mut text).map_err(|error| bad(&error))?;
        (length > 0).then(|| serde_json::from_str::<Line>(&text).map_err(|_| bad(&"a line cannot be read"))).transpose()
    };
    let schema = match next()? {
        Some(Line::Start { format, version: VERSION, schema })
            if format == FORMAT && schema <= migrate::known_version() =>
        {
            schema
        }
        Some(Line::Start { format, .. }) if format == FORMAT => {
            return Err(Error::Backup(format!(
                "{} was made by a newer selfsame; restore it with that",
                path.display()
            )));
        }
        _ => return Err(bad(&"it does not start as one")),
    };
    let (mut into, mut count) = (None, 0);
    loop {
        match (next()?, &into) {
            (Some(Line::Table { table, columns }), _) if TABLES.contains(&table.as_str()) => {
                let mut known = tx.connection.columns(&format!("SELECT * FROM {table}"))?;
                known.extend((schema == 1 && table == "claims").then(|| "record".into()));
                into =
                    Some((table, columns)).filter(|(_, columns)| columns.iter().all(|column| known.contains(column)));
            }
            (Some(Line::Row(cells)), Some((table, columns))) if cells.len() == columns.len() => {
                let mut row: Vec<_> = columns.iter().map(String::as_str).zip(&cells).collect();
                if table == "claims" {
                    move_record(tx, &mut row)?;
                }
                insert(tx, table, &row)?;
                count += 1;
            }
            // Reading on to the end is what checks the file's checksum.
            (Some(Line::End { rows }), _) if rows == count && next()?.is_none() => return Ok(count),
            _ => return Err(bad(&"it is cut short, or holds something unknown")),
        }
    }
}

/// In schema 1, a claim's row held its record.
fn move_record(tx: &mut Tx, claim: &mut Vec<(&str, &Cell)>) -> Result<(), Error> {
    let cell = |name| claim.iter().find(|(column, _)| *column == name).map(|(_, cell)| *cell);
    if let (Some(id), Some(record), Some(Cell::Text(verdict))) = (cell("id"), cell("record"), cell("verdict"))
        && verdict != "deleted"
    {
        insert(tx, "claim_records", &[("claim", id), ("record", record)])?;
    }
    claim.retain(|(column, _)| *column != "record");
    Ok(())
}

/// A NULL has no type to bind it by, so its column is left out.
fn insert(tx: &mut Tx, table: &str, row: &[(&str, &Cell)]) -> Result<(), Error> {
    let given = row.iter().filter_map(|&(column, cell)| match cell {
        Cell::Null => None,
        Cell::Int(number) => Some((column, Param::Int(Some(*number)))),
        Cell::Text(text) => Some((column, Param::Text(Some(text.into())))),
    });
    let (names, values): (Vec<_>, Vec<_>) = given.unzip();
    let places: Vec<_> = (1..=names.len()).map(|n| format!("?{n}")).collect();
    tx.execute(&format!("INSERT INTO {table} ({}) VALUES ({})", names.join(", "), places.join(", ")), &values).map(drop)
}

#[test]
fn a_backup_covers_every_table() {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/migrations/sqlite")).unwrap();
    let sql: String = files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    let made: std::collections::BTreeSet<_> =
        sql.split("CREATE TABLE ").skip(1).filter_map(|rest| rest.split(' ').next()).collect();
    assert_eq!(made, TABLES.into());
}
