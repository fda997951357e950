//! Finding a key in a repo's Merkle search tree.

use std::cmp::Ordering;

use ipld_core::cid::Cid;
use serde::Deserialize;

use super::{Blocks, CarError};

/// A key's layer is half the leading zero bits of a SHA-256 hash, so no honest tree is deeper.
const MAX_DEPTH: usize = 129;

#[derive(Deserialize)]
struct Node {
    #[serde(rename = "l")]
    left: Option<Cid>,
    #[serde(rename = "e")]
    entries: Vec<Entry>,
}

#[derive(Deserialize)]
struct Entry {
    /// How many bytes its key shares with the one before.
    #[serde(rename = "p")]
    shared: usize,
    #[serde(rename = "k", with = "serde_bytes")]
    rest: Vec<u8>,
    #[serde(rename = "v")]
    value: Cid,
    #[serde(rename = "t")]
    right: Option<Cid>,
}

pub(super) fn find(blocks: &Blocks, root: Cid, wanted: &[u8]) -> Result<Option<Cid>, CarError> {
    let mut next = Some(root);
    for _ in 0..=MAX_DEPTH {
        let Some(cid) = next else { return Ok(None) };
        let (node, mut key): (Node, Vec<u8>) = (blocks.read(&cid)?, Vec::new());
        next = node.left;
        for entry in node.entries {
            if entry.shared > key.len() {
                return Err(CarError("a node of the tree is malformed"));
            }
            key.truncate(entry.shared);
            key.extend(entry.rest);
            match key.as_slice().cmp(wanted) {
                Ordering::Less => next = entry.right,
                Ordering::Equal => return Ok(Some(entry.value)),
                Ordering::Greater => break,
            }
        }
    }
    Err(CarError("the tree is too deep"))
}
