//! Large indexes, made in SQL because signing and streaming ten million claims would take most of an hour.

use crate::rig::{Database, Rig, SIGNER, did, name};

/// SQL for the claim numbered `n`.
pub(crate) struct Sample {
    /// Makes the table `numbers`, with the column `n`.
    pub numbers: String,
    pub name: String,
    pub did: String,
    pub claim_uri: String,
    /// These two are plain text. The record is of the real size.
    pub record: String,
    pub src: String,
}

impl Sample {
    pub(crate) fn new(rig: &Rig, count: u64) -> Self {
        let (record, _) =
            rig.key.claim(&did(0), "github", &name(0), &format!("https://gist.github.com/{}/{:032x}", name(0), 0));
        let scatter = |n: &str| format!("({n} * 2654435761 % 4294967296 + 10000000000)");
        let name = format!("'user' || {}", scatter("n"));
        Self {
            numbers: format!(
                "WITH RECURSIVE numbers (n) AS
                (SELECT CAST(0 AS BIGINT) UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {count})"
            ),
            did: format!("'did:plc:' || {} || 'abcdefghijklm'", scatter("(n + 7)")),
            claim_uri: format!("'https://gist.github.com/' || {name} || '/0123456789abcdef0123456789abcdef'"),
            name,
            record: record.to_string(),
            src: rig.key.src(),
        }
    }
}

/// A database with the verified claims numbered `0..count`.
pub(crate) async fn filled(rig: &Rig, count: u64) -> Database {
    let database = Database::new().await;
    database.migrate(rig, &["backfill", SIGNER]);
    let Sample { numbers, name, did, claim_uri, record, src } = Sample::new(rig, count);
    let size = record.len();
    // The signer has the first id. The key's version is one that no fetch will overtake, so that nothing is judged
    // again during a run.
    let rows = format!(
        "{numbers} INSERT INTO repos (id, did, claims, attested_bytes)
        SELECT n + 2, {did}, 1, {size} + 450 FROM numbers;
        {numbers} INSERT INTO claims (id, repo, rkey, rev, verdict, inconclusive, type, name, host, subject, claim_uri,
            uri_signed, signer, verified_at, needs_check, proof_id, proof, proof_at, digest, record_size, stored_at,
            key_count, turn, change)
        SELECT n + 2, n + 2, '3l3qo2vuowo2b', '3l3qo2vutsw2b', 'verified', 0, 'github', {name}, 'gist.github.com',
            {name}, {claim_uri}, 1, '{SIGNER}', 1780315200000 + n, 0, 'proof-proof-proof-' || n, 'confirmed',
            1780315200000, 'digest-digest-digest-123', {size}, 1780315200000, 1, 0, n + 2 FROM numbers;
        INSERT INTO claim_records (claim, record) SELECT id, '{record}' FROM claims;
        INSERT INTO claim_keys (claim, src, version) SELECT id, '{src}', 9000000000000000 FROM claims;
        INSERT INTO listings (name, type, claim, spelling, did, rkey, signer, verified_at, inconclusive)
        SELECT c.name, c.type, c.id, '', r.did, c.rkey, c.signer, c.verified_at, 0
        FROM claims c JOIN repos r ON r.id = c.repo;
        INSERT INTO listing_log (seq, repo, rkey) SELECT change, repo, rkey FROM claims;
        UPDATE index_head SET last_repo = {count} + 1, last_claim = {count} + 1, last_change = {count} + 1,
            verified = {count};"
    );
    run_sql(&database, &rows).await;
    database
}

pub(crate) async fn run_sql(database: &Database, sql: &str) {
    match &database.postgres {
        Some(url) => on_postgres(url, &format!("{sql} ANALYZE")).await,
        None => on_sqlite(database, sql),
    }
}

/// Reads what lookups will, so that they are measured from memory as on a server that has been up for a while.
pub(crate) async fn warm_cache(database: &Database) {
    let sql = "SELECT max(signer) FROM listings; SELECT count(*) FROM listings WHERE name > '';";
    match &database.postgres {
        Some(url) => on_postgres(url, sql).await,
        None => {
            let db = rusqlite::Connection::open(database.folder.path().join("selfsame.db")).unwrap();
            sql.split_inclusive(';').for_each(|sql| db.query_row(sql, [], |_| Ok(())).unwrap());
        }
    }
}

pub(crate) async fn on_postgres(url: &str, sql: &str) {
    let (client, connection) = tokio_postgres::connect(url, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(connection);
    client.batch_execute(sql).await.unwrap();
}

fn on_sqlite(database: &Database, rows: &str) {
    let path = database.folder.path().join("selfsame.db");
    let db = rusqlite::Connection::open(&path).unwrap();
    let unsafe_and_quick = "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -3000000;";
    db.execute_batch(&format!("{unsafe_and_quick} {rows} PRAGMA journal_mode = WAL;")).unwrap();
    drop(db);
    std::fs::File::open(path).and_then(|file| file.sync_all()).unwrap();
}
