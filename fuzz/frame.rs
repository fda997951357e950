//! Any bytes, as a message of each stream.

#![no_main]

use selfsame_indexer::frame::{read_firehose, read_v1, read_v2};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    drop((read_v1(bytes), read_v2(bytes), read_firehose(bytes)));
});
