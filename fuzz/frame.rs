//! Any bytes, as a message of each stream.

#![no_main]

use selfsame_indexer::frame::{Event, read_firehose, read_v1, read_v2, skim_v1};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (read, ..) = (read_v1(bytes), read_v2(bytes), read_firehose(bytes));
    // A glance must never pass over what a full reading would keep.
    let Some((skimmed, read)) = skim_v1(bytes).zip(read) else { return };
    assert_eq!(Some(skimmed.time_us), read.time_us);
    match (skimmed.did, read.event) {
        (Some(at), Some(Event::Account { did, .. } | Event::Identity { did })) => {
            assert_eq!(&bytes[at], did.as_str().as_bytes());
        }
        (_, read) => assert!(read.is_none()),
    }
});
