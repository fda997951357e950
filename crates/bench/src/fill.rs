//! Large indexes, made in SQL because signing and streaming ten million claims would take most of an hour.

use crate::rig::{Database, Rig, SIGNER, did, name};

/// A database with the verified claims numbered `0..count`, each with a record of the real size.
pub async fn filled(rig: &Rig, count: u64) -> Database {
    let database = Database::new().await;
    let mut migrate = rig.command(&["backfill", SIGNER]);
    database.give_to(&mut migrate);
    assert!(tokio::task::block_in_place(|| migrate.output()).unwrap().status.success());

    let (record, _) =
        rig.key.claim(&did(0), "github", &name(0), &format!("https://gist.github.com/{}/{:032x}", name(0), 0));
    let scatter = |n: &str| format!("({n} * 2654435761 % 4294967296 + 10000000000)");
    let (name, did, src) = (
        format!("'user' || {}", scatter("n")),
        format!("'did:plc:' || {} || 'abcdefghijklm'", scatter("(n + 7)")),
        rig.key.src(),
    );
    // The version is one that no fetch will overtake, so that nothing is judged again during a run.
    let rows = format!(
        "WITH RECURSIVE numbers (n) AS (SELECT CAST(0 AS BIGINT) UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {count})
        INSERT INTO claims (did, rkey, rev, verdict, type, name, host, subject, claim_uri, uri_signed, signer, verified_at, proof_id, proof, proof_at)
        SELECT {did}, '3l3qo2vuowo2b', '3l3qo2vutsw2b', 'verified', 'github', {name}, 'gist.github.com', {name},
            'https://gist.github.com/' || {name} || '/0123456789abcdef0123456789abcdef', 1, '{SIGNER}', 1780315200000 + n,
            'proof-proof-proof-' || n, 'confirmed', 1780315200000 FROM numbers;
        INSERT INTO claim_records (claim, record) SELECT id, '{record}' FROM claims;
        INSERT INTO claim_keys (claim, src, version) SELECT id, '{src}', 9000000000000000 FROM claims;"
    );
    match &database.postgres {
        Some(url) => on_postgres(url, &format!("{rows} ANALYZE")).await,
        None => on_sqlite(&database, &rows),
    }
    database
}

/// Reads what lookups will, so that they are measured from memory as on a server that has been up for a while.
pub async fn warm_cache(database: &Database) {
    let sql = "SELECT max(proof_at) FROM claims; SELECT count(*) FROM claims WHERE verdict = 'verified' AND name > '';";
    match &database.postgres {
        Some(url) => on_postgres(url, sql).await,
        None => {
            let db = rusqlite::Connection::open(database.folder.path().join("selfsame.db")).unwrap();
            sql.split_inclusive(';').for_each(|sql| db.query_row(sql, [], |_| Ok(())).unwrap());
        }
    }
}

pub async fn on_postgres(url: &str, sql: &str) {
    let (client, connection) = tokio_postgres::connect(url, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(connection);
    client.batch_execute(sql).await.unwrap();
}

fn on_sqlite(database: &Database, rows: &str) {
    let path = database.folder.path().join("selfsame.db");
    let db = rusqlite::Connection::open(&path).unwrap();
    db.execute_batch(&format!("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -3000000; {rows} PRAGMA journal_mode = WAL;")).unwrap();
    drop(db);
    std::fs::File::open(path).and_then(|file| file.sync_all()).unwrap();
}
