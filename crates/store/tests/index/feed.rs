//! The feed of changes, and reading by DID or by stable id.

use futures::FutureExt;
use selfsame_claims::Trust;
use selfsame_testkit::on_each_engine;

use super::*;

on_each_engine!(
    an_address_comes_once_and_a_new_reader_gets_no_old_removals,
    only_a_reader_that_would_miss_a_removal_is_too_old,
    a_cursor_outlasts_any_quiet_spell,
    a_restore_voids_every_cursor,
    what_was_withheld_is_given_under_other_trust,
    an_identity_event_repeats_a_small_accounts_listings,
    a_waiting_reader_hears_of_another_processs_write,
    an_id_is_found_on_its_own_host_and_a_did_up_to_a_limit,
);

const SECOND: Duration = Duration::from_secs(1);

/// Keeps its cursor, and gives each page as text such as `+put -removed`.
#[derive(Default, Clone)]
struct Reader(Option<FeedCursor>);

impl Reader {
    async fn read_under(&mut self, store: &Store, signer: &str, limit: usize) -> Result<String, Gap> {
        let trust = Trust::from_iter([did(signer).into()]);
        let page = store.changes(self.0, &trust, limit).await.unwrap()?;
        self.0 = Some(page.cursor);
        let word = |entry: &LogEntry| format!("{}{}", if entry.listing.is_some() { '+' } else { '-' }, entry.rkey);
        Ok(page.entries.iter().map(word).collect::<Vec<_>>().join(" "))
    }

    async fn read(&mut self, store: &Store, limit: usize) -> Result<String, Gap> {
        self.read_under(store, "signer", limit).await
    }
}

/// Three accounts, each with one claim under its own name.
async fn with_abc(scratch: &Scratch) -> Index {
    let index = Index::open(scratch).await;
    index.commit(["a", "b", "c"].map(|name| verified(name, name, name))).await;
    index
}

async fn an_address_comes_once_and_a_new_reader_gets_no_old_removals(scratch: &Scratch) {
    let index = with_abc(scratch).await;
    let mut reader = Reader::default();
    assert_eq!(reader.read(&index.store, 9).await.unwrap(), "+a +b +c");
    for next in [Status::Deactivated, Status::Active, Status::Deactivated] {
        index.commit([status("b", next)]).await;
    }
    // A batch that ends where it began changes nothing.
    index.commit([status("a", Status::Deactivated), status("a", Status::Active)]).await;
    assert_eq!(reader.read(&index.store, 9).await.unwrap(), "-b");
    assert_eq!(reader.read(&index.store, 9).await.unwrap(), "");
    assert_eq!(Reader::default().read(&index.store, 9).await.unwrap(), "+a +c");
}

async fn only_a_reader_that_would_miss_a_removal_is_too_old(scratch: &Scratch) {
    let index = with_abc(scratch).await;
    let store = &index.store;
    let mut behind = Reader::default();
    behind.read(store, 9).await.unwrap();
    index.commit([status("b", Status::Deactivated)]).await;
    let mut current = behind.clone();
    current.read(store, 9).await.unwrap();

    scratch.clock.advance(DAY * 7);
    store.trim_log().await.unwrap();
    assert_eq!(behind.clone().read(store, 9).await.unwrap(), "-b");
    scratch.clock.advance(SECOND);
    store.trim_log().await.unwrap();
    assert_eq!(behind.read(store, 9).await, Err(Gap::TooOld));
    assert_eq!(current.read(store, 9).await.unwrap(), "");

    // Its first pages lie before what was trimmed, and it misses nothing by that.
    let mut new = Reader::default();
    assert_eq!(new.read(store, 1).await.unwrap(), "+a");
    index.commit([status("a", Status::Deactivated)]).await;
    assert_eq!(new.read(store, 9).await.unwrap(), "+c -a");
}

async fn a_cursor_outlasts_any_quiet_spell(scratch: &Scratch) {
    let index = with_abc(scratch).await;
    let mut reader = Reader::default();
    reader.read(&index.store, 9).await.unwrap();
    scratch.clock.advance(DAY * 30);
    index.store.trim_log().await.unwrap();
    let index = Index::open(scratch).await;
    index.commit([verified("d", "d", "d")]).await;
    index.store.trim_log().await.unwrap();
    assert_eq!(reader.clone().read(&index.store, 9).await.unwrap(), "+d");

    scratch.clock.advance(DAY * 8);
    index.store.trim_log().await.unwrap();
    assert_eq!(reader.read(&index.store, 9).await, Err(Gap::TooOld));
}

async fn a_restore_voids_every_cursor(scratch: &Scratch) {
    let source = Scratch::sqlite();
    let index = with_abc(&source).await;
    let mut reader = Reader::default();
    reader.read(&index.store, 9).await.unwrap();
    let path = scratch.folder.path().join("backup");
    index.store.back_up(std::fs::File::create(&path).unwrap()).await.unwrap();

    let restored = scratch.open().await;
    restored.restore(path, true).await.unwrap();
    assert_eq!(reader.read(&restored, 9).await, Err(Gap::OtherHistory));
    assert_eq!(Reader::default().read(&restored, 9).await.unwrap(), "+a +b +c");
}

/// As a failover to a standby that was behind does too.
#[tokio::test(flavor = "multi_thread")]
async fn a_copied_file_voids_the_cursors_that_it_never_gave() {
    let [original, copy] = [Scratch::sqlite(), Scratch::sqlite()];
    let index = with_abc(&original).await;
    let mut early = Reader::default();
    early.read(&index.store, 9).await.unwrap();
    let [from, to] = [&original, &copy].map(|scratch| scratch.folder.path().join("selfsame.db"));
    rusqlite::Connection::open(from).unwrap().execute("VACUUM INTO ?1", [to.to_str()]).unwrap();
    index.commit([status("a", Status::Deactivated)]).await;
    let mut late = Reader::default();
    assert_eq!(late.read(&index.store, 1).await.unwrap(), "+b");

    // No time has passed by its clock.
    let index = Index { store: copy.open().await, fence: index.fence };
    assert_eq!(late.read(&index.store, 9).await, Err(Gap::OtherHistory));
    index.commit(["d", "e"].map(|name| verified(name, name, name))).await;
    assert_eq!(late.read(&index.store, 9).await, Err(Gap::OtherHistory));
    assert_eq!(early.read(&index.store, 9).await.unwrap(), "+d +e");
}

async fn what_was_withheld_is_given_under_other_trust(scratch: &Scratch) {
    let index = with_abc(scratch).await;
    let mut reader = Reader::default();
    assert_eq!(reader.read(&index.store, 1).await.unwrap(), "+a");
    assert_eq!(reader.read_under(&index.store, "other", 9).await.unwrap(), "-b -c");
    assert_eq!(reader.read_under(&index.store, "other", 9).await.unwrap(), "");
    assert_eq!(reader.read(&index.store, 9).await.unwrap(), "+b +c");
}

async fn an_identity_event_repeats_a_small_accounts_listings(scratch: &Scratch) {
    let index = with_abc(scratch).await;
    index.commit((0..51).map(|n| verified("large", &n.to_string(), "name"))).await;
    let mut reader = Reader::default();
    reader.read(&index.store, 99).await.unwrap();
    index.commit(["b", "large"].map(|name| Update::Repo(did(name), RepoEvent::Identity))).await;
    assert_eq!(reader.read(&index.store, 99).await.unwrap(), "+b");
}

async fn a_waiting_reader_hears_of_another_processs_write(scratch: &Scratch) {
    let index = with_abc(scratch).await;
    let other = scratch.open().await;
    let mut reader = Reader::default();
    reader.read(&other, 9).await.unwrap();
    let cursor = reader.0.unwrap();
    let mut here = Box::pin(index.store.wait_for_changes(&cursor));
    let mut there = Box::pin(other.wait_for_changes(&cursor));
    assert!((&mut here).now_or_never().is_none() && (&mut there).now_or_never().is_none());

    index.commit([verified("d", "d", "d")]).await;
    here.await.unwrap();
    there.await.unwrap();
    assert_eq!(reader.read(&other, 9).await.unwrap(), "+d");
}

async fn an_id_is_found_on_its_own_host_and_a_did_up_to_a_limit(scratch: &Scratch) {
    let index = Index::open(scratch).await;
    let store = &index.store;
    for (rkey, host) in [("1", "a.example"), ("2", "b.example"), ("3", "c.example")] {
        index.commit([verified("a", rkey, &format!("name@{host}"))]).await;
        let proof = store.take_proof("github", 0, 1).await.unwrap().unwrap();
        let found = |proof: &mut Proof, _: &mut Service, _| {
            proof.state = ProofState::Confirmed;
            proof.due_at = Some(i64::MAX / 2000);
            (None, proof.account_id = Some("7".into()))
        };
        store.conclude_check(&proof, found).await.unwrap().unwrap();
    }
    let rkeys = |found: Vec<Vec<Listing>>| {
        let each = |listings: Vec<Listing>| listings.into_iter().map(|listing| listing.rkey).collect::<String>();
        found.into_iter().map(each).collect::<Vec<_>>()
    };
    let query =
        |id: &str, host: Option<&str>| IdQuery { kind: "github".into(), id: id.into(), host: host.map(Into::into) };
    let queries = [query("7", None), query("7", Some("b.example")), query("8", None)];
    assert_eq!(rkeys(store.lookup_by_id(&queries).await.unwrap()), ["321", "2", ""]);
    assert_eq!(rkeys(store.listings_of_each(&[did("nobody"), did("a")], 2).await.unwrap()), ["", "32"]);
}
