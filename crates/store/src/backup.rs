//! Backups: gzipped JSON Lines that any engine can write and any can read. docs/operating.md describes the format.

use std::{
    fs::File,
    io::{BufRead, BufReader, BufWriter, Read, Write},
    path::{Path, PathBuf},
};

use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use serde::{Deserialize, Serialize};

use crate::{
    db::{Access, Cell, Param, Tx, params},
    error::Error,
    index::spans,
    schema,
    store::Store,
};

const FORMAT: &str = "selfsame-backup";
const VERSION: i64 = 1;
const MAX_LINE: u64 = 16 << 20;
/// Every table but `migrations`.
const TABLES: [&str; 23] = [
    "stream",
    "stream_lease",
    "index_head",
    "log_spans",
    "facts",
    "day_keys",
    "ledger",
    "proofs",
    "proof_events",
    "providers",
    "logins",
    "used_tokens",
    "jobs",
    "blocks",
    "repos",
    "findings",
    "signer_keys",
    "claims",
    "claim_records",
    "claim_keys",
    "listings",
    "listing_log",
    "opinions",
];
/// Those that only the backups of earlier schemas have.
const FORMER_TABLES: [&str; 1] = ["services"];
/// How many of [`TABLES`], at the start, have a row in a new database.
const NEVER_EMPTY: usize = 4;

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Line<'a> {
    Row(Vec<Cell<'a>>),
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

/// A backup that is being read.
struct Reader<'a> {
    path: &'a Path,
    file: BufReader<GzDecoder<File>>,
}

impl Store {
    /// Writes the whole database, as of one moment, while it stays in use. Private day keys are left out, since a
    /// backup outlives their day.
    pub async fn back_up(&self, to: File) -> Result<Copied, Error> {
        self.run(Access::Snapshot, move |tx| write(tx, &to)).await
    }

    /// Fills an empty database from a backup, all or nothing. With `keep_sealed` false, what is sealed under the old
    /// secret is dropped: people's logins and the server's own OAuth and ActivityPub keys.
    pub async fn restore(&self, from: PathBuf, keep_sealed: bool) -> Result<Copied, Error> {
        let engine = self.backend.engine();
        self.run(Access::Migration, move |tx| {
            refuse_unless_empty(tx)?;
            let mut reader = Reader::open(&from)?;
            // An old backup goes into the tables of its own time, and is then migrated as its database would be.
            let version = reader.schema()?;
            if version < schema::known_version() {
                for table in TABLES.iter().chain(&["migrations"]) {
                    tx.script(&format!("DROP TABLE {table}"))?;
                }
                schema::migrate(tx, engine, version)?;
            }
            let rows = reader.load(tx)?;
            schema::migrate(tx, engine, schema::known_version())?;
            spans::start_again(tx)?;
            if !keep_sealed {
                tx.script("DELETE FROM logins; DELETE FROM facts WHERE name LIKE 'sealed-%'")?;
            }
            Ok(Copied { rows })
        })
        .await
    }
}

fn write(tx: &mut Tx, to: &File) -> Result<Copied, Error> {
    let unwritable = |error| Error::Backup(format!("the backup cannot be written: {error}; check the free space"));
    let mut out = BufWriter::new(GzEncoder::new(to, Compression::fast()));
    let mut put = |line: Line| {
        serde_json::to_writer(&mut out, &line).map_err(|error| unwritable(error.into()))?;
        out.write_all(b"\n").map_err(unwritable)
    };
    let mut rows = 0;
    put(Line::Start { format: FORMAT.into(), version: VERSION, schema: schema::version(tx)? })?;
    for table in TABLES {
        let mut columns = tx.columns(table)?;
        columns.retain(|column| column != "sealed_key");
        let sql = format!("SELECT {} FROM {table}", columns.join(", "));
        put(Line::Table { table: table.into(), columns })?;
        tx.stream(&sql, params![], |row| {
            rows += 1;
            put(Line::Row(row.cells()?))
        })?;
    }
    put(Line::End { rows })?;
    out.into_inner().map_err(|error| error.into_error()).and_then(GzEncoder::finish).map_err(unwritable)?;
    Ok(Copied { rows })
}

fn refuse_unless_empty(tx: &mut Tx) -> Result<(), Error> {
    for table in &TABLES[NEVER_EMPTY..] {
        if tx.exists(&format!("SELECT 1 FROM {table} LIMIT 1"), params![])? {
            let why = "this database is not empty, so it has been left as it is; restore into a new one";
            return Err(Error::Backup(why.into()));
        }
    }
    Ok(())
}

impl<'a> Reader<'a> {
    fn open(path: &'a Path) -> Result<Self, Error> {
        let file = File::open(path).map_err(|error| damaged(path, error))?;
        Ok(Self { path, file: BufReader::new(GzDecoder::new(file)) })
    }

    fn next(&mut self) -> Result<Option<Line<'static>>, Error> {
        let mut text = String::new();
        if self.file.by_ref().take(MAX_LINE).read_line(&mut text).map_err(|error| damaged(self.path, error))? == 0 {
            return Ok(None);
        }
        serde_json::from_str(&text).map(Some).map_err(|_| damaged(self.path, "a line cannot be read"))
    }

    /// Reads the first line, and gives the version of the schema that follows.
    fn schema(&mut self) -> Result<i64, Error> {
        match self.next()? {
            Some(Line::Start { format, version, schema }) if format == FORMAT && schema > 0 => {
                if version == VERSION && schema <= schema::known_version() {
                    return Ok(schema);
                }
                let path = self.path.display();
                Err(Error::Backup(format!("{path} was made by a newer selfsame; restore it with that")))
            }
            _ => Err(damaged(self.path, "it does not start as one")),
        }
    }

    /// Inserts the rest, and says how many rows that was.
    fn load(&mut self, tx: &mut Tx) -> Result<u64, Error> {
        let mut into = None;
        let mut count = 0;
        loop {
            match (self.next()?, &into) {
                (Some(Line::Table { table, columns }), _)
                    if TABLES.iter().chain(&FORMER_TABLES).any(|name| *name == table) =>
                {
                    let known = tx.columns(&table)?;
                    if TABLES[..NEVER_EMPTY].contains(&table.as_str()) {
                        tx.script(&format!("DELETE FROM {table}"))?;
                    }
                    into = columns.iter().all(|column| known.contains(column)).then_some((table, columns));
                }
                (Some(Line::Row(cells)), Some((table, columns))) if cells.len() == columns.len() => {
                    insert(tx, table, columns, cells)?;
                    count += 1;
                }
                // Reading on to the end is what checks the file's checksum.
                (Some(Line::End { rows }), _) if rows == count && self.next()?.is_none() => return Ok(count),
                _ => return Err(damaged(self.path, "it is cut short, or holds something unknown")),
            }
        }
    }
}

fn damaged(path: &Path, why: impl std::fmt::Display) -> Error {
    Error::Backup(format!("{} is not a whole Selfsame backup ({why}), so nothing was restored", path.display()))
}

/// A NULL has no type to bind it by, so its column is left out.
fn insert(tx: &mut Tx, table: &str, columns: &[String], cells: Vec<Cell>) -> Result<(), Error> {
    let given = columns.iter().zip(cells).filter_map(|(column, cell)| match cell {
        Cell::Null => None,
        Cell::Int(number) => Some((column.as_str(), Param::Int(Some(number)))),
        Cell::Text(text) => Some((column.as_str(), Param::Text(Some(text)))),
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
    assert_eq!(made, TABLES.into_iter().chain(FORMER_TABLES).collect());
}
