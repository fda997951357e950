//! Migrating a million claims from schema 2.

use std::time::Instant;

use crate::{
    fill::{Sample, run_sql},
    rig::{Database, Rig, SIGNER},
    row,
};

const COUNT: u64 = 1_000_000;

pub(crate) async fn run(rig: &Rig) {
    let database = Database::new().await;
    let engine = if database.postgres.is_some() { "postgres" } else { "sqlite" };
    let migration = |name| {
        std::fs::read_to_string(format!("{}/../../migrations/{engine}/{name}.sql", env!("CARGO_MANIFEST_DIR"))).unwrap()
    };
    let Sample { numbers, name, did, claim_uri, record, src } = Sample::new(rig, COUNT);
    let rows = format!(
        "CREATE TABLE migrations (version BIGINT PRIMARY KEY); INSERT INTO migrations VALUES (1), (2);
        {numbers} INSERT INTO claims (did, rkey, rev, verdict, type, name, host, subject, claim_uri, uri_signed, signer,
            verified_at, proof_id, proof, proof_at)
        SELECT {did}, '3l3qo2vuowo2b', '3l3qo2vutsw2b', 'verified', 'github', {name}, 'gist.github.com', {name},
            {claim_uri}, 1, '{SIGNER}', 1780315200000 + n, 'proof-proof-proof-' || n, 'confirmed', 1780315200000
        FROM numbers;
        INSERT INTO claim_records (claim, record) SELECT id, '{record}' FROM claims;
        INSERT INTO claim_keys (claim, src, version) SELECT id, '{src}', 1 FROM claims;"
    );
    let began = Instant::now();
    run_sql(&database, &[migration("0001_start"), migration("0002_records_apart"), rows].concat()).await;
    let filling = began.elapsed().as_secs_f64();

    let began = Instant::now();
    database.migrate(rig, &["blocks"]);
    let seconds = began.elapsed().as_secs_f64();
    let baseline = format!("{filling:.0} s to fill it");
    let times = format!("{:.1}×", seconds / filling);
    row("migrate 1 million claims from schema 2", &format!("{seconds:.0} s"), &baseline, &times, "", true);
}
