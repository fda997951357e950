//! What earlier releases stored still opens, whole.

// These go through the deprecated wrappers, which have to keep working.
#![allow(deprecated)]

use futures::future::join_all;
use selfsame_store::*;
use selfsame_testkit::Scratch;

const SCHEMAS: [&str; 8] = ["v1", "v2", "v3", "v4", "v5", "v6", "v7", "v8"];

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_of_each_schema_restores_on_each_engine() {
    for schema in SCHEMAS {
        for scratch in [Some(Scratch::sqlite()), Scratch::postgres().await].into_iter().flatten() {
            let store = scratch.open().await;
            store.restore(fixture(&format!("{schema}.backup.gz")), true).await.unwrap();
            holds_the_fixture(&store, schema).await;
        }
    }
}

#[tokio::test]
async fn a_sqlite_database_of_each_schema_opens() {
    for schema in SCHEMAS {
        let scratch = Scratch::sqlite();
        let mut packed =
            flate2::read::GzDecoder::new(std::fs::File::open(fixture(&format!("{schema}.db.gz"))).unwrap());
        std::io::copy(&mut packed, &mut std::fs::File::create(scratch.folder.path().join("selfsame.db")).unwrap())
            .unwrap();
        let store = scratch.open().await;
        let key = store.day_keys().await.unwrap().remove(0);
        assert!(store.vault("the fixture's secret").await.unwrap().open(&key.id, &key.sealed_key.unwrap()).is_ok());
        holds_the_fixture(&store, schema).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_that_start_together_migrate_the_first_postgres_schema_once() {
    let Some(scratch) = Scratch::postgres().await else { return eprintln!("skipped: run tests/run") };
    scratch.on_postgres(include_str!("../migrations/postgres/0001_start.sql")).await;
    let rows = "CREATE TABLE migrations (version BIGINT PRIMARY KEY); INSERT INTO migrations VALUES (1);
        INSERT INTO facts VALUES ('trust', 'somebody');
        INSERT INTO claims (did, rkey, rev, verdict, type, name, subject, record) VALUES
            ('did:plc:a', 'gone', '2', 'deleted', '', '', '', ''),
            ('did:plc:a', 'kept', '2', 'verified', 'github', 'alice', 'alice', 'its record')";
    scratch.on_postgres(rows).await;
    let store = join_all((0..3).map(|_| scratch.open())).await.remove(0);
    assert_eq!(store.lookup_exact("github".into(), "alice".into()).await.unwrap()[0].rkey, "kept");
    assert_eq!(records(&store).await, ["its record"]);
}

/// Rows that an earlier release left out of its answers, or would have.
const SCHEMA_3_ROWS: &str = "CREATE TABLE migrations (version BIGINT PRIMARY KEY);
    INSERT INTO migrations VALUES (1), (2), (3);
    INSERT INTO facts VALUES ('signer', 'did:plc:own');
    INSERT INTO claims (did, rkey, rev, verdict, hidden, type, name, subject, host, uri_signed, signer, proof) VALUES
        ('did:plc:a', 'listed', '2', 'verified', 0, 'github', 'alice', 'Alice', '', 1, 'did:plc:other', NULL),
        ('did:plc:a', 'listed-own', '2', 'verified', 0, 'pgp', 'a', 'a', '', 1, 'did:plc:own', 'missing'),
        ('did:plc:a', 'listed-seen', '2', 'verified', 0, 'pgp', 'b', 'b', '', 1, 'did:plc:other', 'confirmed'),
        ('did:plc:a', 'listed-home', '2', 'verified', 0, 'gitlab', 'a@a.io', 'a@a.io', 'a.io', 1, 'did:plc:x', NULL),
        ('did:plc:a', 'unseen', '2', 'verified', 0, 'pgp', 'c', 'c', '', 1, 'did:plc:other', NULL),
        ('did:plc:a', 'elsewhere', '2', 'verified', 0, 'gitlab', 'a@a.io', 'a@a.io', 'b.io', 1, 'did:plc:other', NULL),
        ('did:plc:a', 'moved', '2', 'verified', 0, 'github', 'famous', 'famous', '', 0, 'did:plc:other', 'moved'),
        ('did:plc:b', 'hidden', '2', 'verified', 1, 'github', 'bob', 'bob', '', 1, 'did:plc:other', NULL);
    INSERT INTO repos (did, inactive) VALUES ('did:plc:b', 'deactivated');
    INSERT INTO proofs (id, did, type, subject, claim_uri, state) VALUES
        ('id', 'did:plc:a', 'github', 'famous', 'first', 'moved');
    INSERT INTO jobs (queue, name, due_at) VALUES
        ('keys', 'at://did:plc:other', 0),
        ('keys', 'at://did:plc:other/dev.keytrace.key/made-up', 0),
        ('keys', 'at://did:plc:own/dev.keytrace.serverPublicKey/k', 0);";

#[tokio::test(flavor = "multi_thread")]
async fn schema_3_lists_what_it_did_and_keeps_its_findings() {
    for scratch in at_schema_3(SCHEMA_3_ROWS).await {
        let store = scratch.open().await;
        let trust = ["other", "own", "x"].iter().map(|name| format!("did:plc:{name}").parse().unwrap()).collect();
        let log = store.changes(None, &trust, 100).await.unwrap().unwrap().entries;
        let listed: Vec<_> = log.iter().map(|entry| entry.listing.as_ref().unwrap().rkey.as_str()).collect();
        assert_eq!(listed, ["listed", "listed-own", "listed-seen", "listed-home"]);
        assert_eq!(store.owners("github", "Alice").await.unwrap().len(), 1);
        assert_eq!(store.depth(Queue::Keys).await.unwrap(), (2, 0));

        let proof = ProofKey { did: "did:plc:a", kind: "github", subject: "famous", claim_uri: "edited" };
        let edited = Candidate { proof, uri_signed: false, needs_check: false, last_check: None };
        let findings = store.findings(&"did:plc:a".parse().unwrap()).await.unwrap();
        assert_eq!(edited.standing(&findings, &Blocks::default()), Standing::NotTheirs);

        // The counters agree with the rows, so erasing every account brings them to nothing.
        assert_eq!(store.verified_count().await.unwrap(), 8);
        let deleted = |did: &str| Change::Account { did: did.into(), inactive: Some("deleted".into()), at: None };
        let fence = store.lease_stream(None, std::time::Duration::from_secs(10)).await.unwrap().unwrap();
        store.apply(fence, ["did:plc:a", "did:plc:b"].map(deleted).to_vec().into(), None).await.unwrap();
        assert_eq!((store.verified_count().await.unwrap(), store.shared_room_taken().await.unwrap()), (0, 0.0));
        assert!(store.lookup_exact("github".into(), "Alice".into()).await.unwrap().is_empty());
    }
}

const SCHEMA_3_CHECKS: &str = "CREATE TABLE migrations (version BIGINT PRIMARY KEY);
    INSERT INTO migrations VALUES (1), (2), (3);
    INSERT INTO services (type, paused, vouched_until, recent) VALUES ('github', 1, 7, '100'), ('dns', 1, 0, '000');
    INSERT INTO proofs (id, did, type, subject, claim_uri, state, signed_at, first_miss_at, due_at) VALUES
        ('gone', 'did:plc:a', 'github', 'a', 'uri', 'missing', 1, 2, 0),
        ('audited', 'did:plc:a', 'dns', 'a.example', 'dns:a.example', 'confirmed', NULL, NULL, 0);
    UPDATE proofs SET failures = 9;
    INSERT INTO ledger (key_id, digest, proof_id, payload, signed_at, revoked_at, reason) VALUES
        ('first', 'd', 'gone', '', 0, 1, 'retracted'), ('second', 'd', 'gone', '', 1, 3, 'missing');";

#[tokio::test(flavor = "multi_thread")]
async fn a_services_pause_and_the_reason_for_a_revocation_are_kept() {
    for scratch in at_schema_3(SCHEMA_3_CHECKS).await {
        let store = scratch.open().await;
        let services = store.services().await.unwrap();
        let seen = services.iter().map(|(service, due)| (&*service.kind, service.paused, &*service.recent, *due));
        assert_eq!(Vec::from_iter(seen), [("dns", false, "", 1), ("github", true, "100", 1)]);
        let sql = "SELECT 1 FROM proofs
            WHERE id = 'gone' AND revoked_at = 3 AND revoked_for = 'missing' AND restorable = 0 AND life IS NULL";
        assert!(store.read(|tx| tx.exists(sql, &[])).await.unwrap());
        let unread: Vec<String> =
            store.read(|tx| tx.all("SELECT id FROM proofs WHERE stale_at = 0", &[])).await.unwrap();
        assert_eq!(unread, ["audited"]);
    }
}

/// A database on each engine, with these rows.
async fn at_schema_3(rows: &str) -> Vec<Scratch> {
    let sql = |engine: &str| {
        let read = |name| std::fs::read_to_string(format!("migrations/{engine}/{name}.sql")).unwrap();
        ["0001_start", "0002_records_apart", "0003_lag_and_aliases"].map(read).concat() + rows
    };
    let mut all = vec![Scratch::sqlite()];
    let file = all[0].folder.path().join("selfsame.db");
    rusqlite::Connection::open(file).unwrap().execute_batch(&sql("sqlite")).unwrap();
    if let Some(scratch) = Scratch::postgres().await {
        scratch.on_postgres(&sql("postgres")).await;
        all.push(scratch);
    }
    all
}

/// Every record, as a change of trust would have it judged again.
async fn records(store: &Store) -> Vec<String> {
    store.set_trust("somebody else".into()).await.unwrap();
    store.outdated_claims(10).await.unwrap().0.into_iter().map(|claim| claim.record).collect()
}

/// Never replace these files. A release that changes a format adds its own beside them.
fn fixture(name: &str) -> std::path::PathBuf {
    format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR")).into()
}

/// Two claims were signed and indexed. One was endorsed, and the other revoked. From schema 3, the first has an
/// alias, and the stream a lag. From schema 4, a domain is blocked. From schema 5, GitHub is paused. From
/// schema 8, the first proof has a stored state.
async fn holds_the_fixture(store: &Store, schema: &str) {
    let by_alias = Query { kind: "github".into(), subject: "alias".into(), exact: false };
    let added = (store.lookup(vec![by_alias]).await.unwrap()[0].len(), store.host_lag().await.unwrap().rewind);
    assert_eq!(added, if schema >= "v3" { (1, 7000) } else { (0, 0) });
    assert_eq!(store.block_list().await.unwrap().len(), usize::from(schema >= "v4"));

    let listings = store.recent(None, 10).await.unwrap();
    let [alice] = listings.as_slice() else { panic!("{listings:?}") };
    assert_eq!(
        (alice.subject.as_str(), alice.proof, alice.handle.as_deref()),
        ("alice", ProofState::Confirmed, Some("alice.test"))
    );
    let by_id = IdQuery { kind: "github".into(), id: "1000".into(), host: None };
    assert_eq!(store.lookup_by_id(&[by_id]).await.unwrap()[0].len(), 1);
    let trust = alice.signer.parse().into_iter().collect();
    assert_eq!(store.changes(None, &trust, 10).await.unwrap().unwrap().entries.len(), 1);
    let uri = format!("at://{}/dev.keytrace.claim/{}", alice.did, alice.rkey);
    assert_eq!(store.said_about(vec![uri.clone()], i64::MAX, 10).await.unwrap()[0].len(), 1);
    assert!(store.position().await.unwrap().is_some() && store.vault("the fixture's secret").await.is_ok());

    assert_eq!(records(store).await.iter().map(|record| record.contains("attestation")).collect::<Vec<_>>(), [true; 2]);

    let paused = store.service("github").await.unwrap().paused;
    assert_eq!(paused, schema >= "v5");
    let history = store.history(&alice.did).await.unwrap();
    assert!(history.iter().any(|event| (&*event.subject, &event.happening) == ("alice", &Happening::Linked)));

    let proof = store.signed_proofs(&uri).await.unwrap().remove(0);
    let states: Vec<String> =
        store.read(|tx| tx.all("SELECT life FROM proofs WHERE life IS NOT NULL", &[])).await.unwrap();
    assert_eq!(states, Vec::from_iter((schema >= "v8").then_some(r#"{"is":"confirmed"}"#)));
    assert_eq!(store.revoke(proof.id, i64::MAX, "operator").await.unwrap(), 1);
    assert_eq!(
        store.day_keys().await.unwrap().iter().map(|key| (key.signed, key.revoked)).collect::<Vec<_>>(),
        [(2, 2)]
    );
}
