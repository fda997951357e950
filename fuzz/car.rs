//! Any bytes as a CAR file, and again with its hashes put right, so that changed blocks reach their parsers.

#![no_main]

use aws_lc_rs::digest::{SHA256, digest};
use selfsame_net::car::{RepoSlice, to_dag_cbor};

/// How the address of a DAG-CBOR block with a SHA-256 hash begins.
const CID: [u8; 4] = [1, 0x71, 0x12, 0x20];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut mended = bytes.to_vec();
    for _ in 0..4 {
        if let Ok(slice) = RepoSlice::open(&mended) {
            slice.record("dev.keytrace.claim/a").ok().flatten().as_ref().and_then(to_dag_cbor);
            return;
        }
        mend(&mut mended);
    }
});

/// Replaces each block's hash wherever it appears, which carries a change one level up the tree.
fn mend(car: &mut [u8]) -> Option<()> {
    let mut at = 0;
    for _ in 0..16 {
        let (low, high) = (usize::from(*car.get(at)?), usize::from(*car.get(at + 1)?));
        let (start, length) = if low < 128 { (at + 1, low) } else { (at + 2, low - 128 + (high << 7)) };
        at = start + length;
        let Some((old, block)) = car.get(start..at)?.strip_prefix(&CID).and_then(<[u8]>::split_first_chunk::<32>) else { continue };
        let (old, new) = (*old, digest(&SHA256, block));
        for place in 0..car.len() - 31 {
            if car[place] == old[0] && car[place..place + 32] == old {
                car[place..place + 32].copy_from_slice(new.as_ref());
            }
        }
    }
    None
}
