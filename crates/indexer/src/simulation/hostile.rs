//! A hundred accounts do their worst at once. What that costs an honest claim is counted in steps, and not in time.

use std::time::Duration;

use fastrand::Rng;
use selfsame_store::Queue;
use selfsame_testkit::{Menace, Scratch};

use super::{Process, world::World};

#[tokio::test(flavor = "multi_thread")]
async fn an_honest_claim_under_a_new_key_waits_for_one_list_and_one_batch() {
    let scratch = Scratch::sqlite();
    let mut rng = Rng::with_seed(1);
    let mut world = World::new(scratch.clock.clone(), false);
    let mut process = Process::start(&scratch, &world).await;
    process.settle(&scratch, &world, &mut rng).await;
    world.network.state().requests.clear();

    // The hostile accounts name the new key too, and get in first.
    for n in 0..100 {
        world.menace(&format!("did:plc:hostile{n}"), Menace::ALL[n % Menace::ALL.len()], World::NEW_KEY, 10);
    }
    world.publish_quietly(World::NEW_KEY);
    let honest = world.write_good_claim("did:plc:user0", "r", World::NEW_KEY, "honest");
    process.drain(&world, &mut rng).await;
    assert!(!process.listed().await.contains(&honest));

    scratch.clock.advance(Duration::from_secs(2));
    while process.work(Queue::Keys).await {}
    assert!(process.indexer.rejudge().await.unwrap());
    assert!(process.listed().await.contains(&honest));
    let requests = world.network.state().requests.clone();
    assert_eq!(requests.iter().filter(|url| url.contains("/xrpc/")).count(), 2, "{requests:?}");

    world.end_outages();
    process.settle(&scratch, &world, &mut rng).await;
    assert_eq!(process.listed().await, world.expected());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_verdict_stands_on_a_made_up_key_only_until_the_keys_are_listed() {
    let scratch = Scratch::sqlite();
    let mut rng = Rng::with_seed(1);
    let mut world = World::new(scratch.clock.clone(), false);
    let mut process = Process::start(&scratch, &world).await;
    let claim = world.write_good_claim("did:plc:user0", "r", 0, "name");
    process.settle(&scratch, &world, &mut rng).await;

    world.edit_claim("did:plc:user0", "r", |record| {
        record["sigs"][1]["src"] = "at://did:plc:first/dev.keytrace.key/made-up".into();
    });
    process.drain(&world, &mut rng).await;
    assert!(process.listed().await.contains(&claim));
    process.work_after(&scratch, Duration::from_secs(2)).await;
    assert!(process.listed().await.is_empty());
}
