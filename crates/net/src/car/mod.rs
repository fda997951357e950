//! Signed commits and the records they hold, read from CAR files that anybody may have written.
//!
//! Nothing is allocated on a file's say-so, and every block is checked against its hash.

mod data;
mod tree;

use std::collections::HashMap;

use aws_lc_rs::digest::{SHA256, digest};
use ipld_core::{cid::Cid, ipld::Ipld};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;

pub use data::to_dag_cbor;

use crate::{Did, PublicKey, syntax};

const DAG_CBOR: u64 = 0x71;
pub(crate) const SHA2_256: u64 = 0x12;
/// Decoded, a block can take several hundred times its length. The largest record of ours is a key's, at 150 KiB.
const MAX_RECORD: usize = 192 << 10;
const MAX_COMMIT: usize = 4 << 10;

/// Why a CAR file does not prove what it was meant to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct CarError(&'static str);

/// Part of a repo, as of one commit. Believe it only once [`verify`](Self::verify) has passed.
pub struct RepoSlice<'a> {
    blocks: Blocks<'a>,
    commit: Commit,
    /// The commit without its signature, which is what was signed.
    signed: Vec<u8>,
}

#[derive(Deserialize)]
struct Commit {
    did: Did,
    version: u8,
    rev: String,
    data: Cid,
    #[serde(with = "serde_bytes")]
    sig: Vec<u8>,
}

struct Blocks<'a>(HashMap<Cid, &'a [u8]>);

impl<'a> RepoSlice<'a> {
    /// Reads a CAR file whose first root is a commit.
    pub fn open(mut car: &'a [u8]) -> Result<Self, CarError> {
        #[derive(Deserialize)]
        struct Header {
            version: u8,
            roots: Vec<Cid>,
        }
        let header =
            serde_ipld_dagcbor::from_slice::<Header>(section(&mut car)?).ok().filter(|header| header.version == 1);
        let root = header
            .and_then(|header| header.roots.first().copied())
            .ok_or(CarError("it is not a CAR file with a root"))?;
        let mut blocks = Blocks(HashMap::new());
        while !car.is_empty() {
            let mut block = section(&mut car)?;
            let cid = Cid::read_bytes(&mut block).map_err(|_| CarError("a block has no readable address"))?;
            if cid.codec() != DAG_CBOR
                || cid.hash().code() != SHA2_256
                || cid.hash().digest() != digest(&SHA256, block).as_ref()
            {
                return Err(CarError("a block does not match its hash"));
            }
            blocks.0.insert(cid, block);
        }
        if blocks.size(&root) > MAX_COMMIT {
            return Err(CarError("the commit is too large"));
        }
        let commit: Commit = blocks.read(&root)?;
        let (Ipld::Map(mut fields), 3, true) = (blocks.read(&root)?, commit.version, syntax::is_tid(&commit.rev))
        else {
            return Err(CarError("the commit is not of a version that we read"));
        };
        fields.remove("sig");
        let signed = serde_ipld_dagcbor::to_vec(&Ipld::Map(fields)).map_err(|_| CarError("the commit is malformed"))?;
        Ok(Self { blocks, commit, signed })
    }

    /// Checks that the commit is of the repo of `did`, and that `key` signed it.
    pub fn verify(&self, did: &Did, key: &PublicKey) -> Result<(), CarError> {
        if self.commit.did != *did {
            return Err(CarError("the commit belongs to another repo"));
        }
        key.verify(&self.signed, &self.commit.sig)
            .then_some(())
            .ok_or(CarError("the commit is not signed by the account's key"))
    }

    /// The commit's revision.
    pub fn rev(&self) -> &str {
        &self.commit.rev
    }

    /// The record at `collection/rkey`, or `None` if the tree shows that there is none. One of over 192 KiB is
    /// given as null.
    pub fn record(&self, path: &str) -> Result<Option<Value>, CarError> {
        let cid = tree::find(&self.blocks, self.commit.data, path.as_bytes())?;
        let read = |cid| {
            if self.blocks.size(&cid) > MAX_RECORD {
                Ok(Value::Null)
            } else {
                self.blocks.read(&cid).map(data::to_json)
            }
        };
        cid.map(read).transpose()
    }
}

impl Blocks<'_> {
    fn size(&self, cid: &Cid) -> usize {
        self.0.get(cid).map_or(0, |block| block.len())
    }

    fn read<T: DeserializeOwned>(&self, cid: &Cid) -> Result<T, CarError> {
        let block = self.0.get(cid).ok_or(CarError("a block that is needed is not there"))?;
        serde_ipld_dagcbor::from_slice(block).map_err(|_| CarError("a block is malformed"))
    }
}

fn section<'a>(car: &mut &'a [u8]) -> Result<&'a [u8], CarError> {
    let split = unsigned_varint::decode::usize(car).ok().and_then(|(length, rest)| rest.split_at_checked(length));
    let (section, rest) = split.ok_or(CarError("the CAR file is cut short"))?;
    *car = rest;
    Ok(section)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_padded_commit_is_refused_before_it_is_decoded() {
        let block = serde_ipld_dagcbor::to_vec(&vec![(); MAX_COMMIT]).unwrap();
        let cid = Cid::new_v1(
            DAG_CBOR,
            ipld_core::cid::multihash::Multihash::wrap(SHA2_256, digest(&SHA256, &block).as_ref()).unwrap(),
        );
        let header = serde_ipld_dagcbor::to_vec(&ipld_core::ipld!({ "version": 1, "roots": [cid] })).unwrap();
        let framed = |section: Vec<u8>| {
            [unsigned_varint::encode::usize(section.len(), &mut Default::default()), &section].concat()
        };
        let car = [header, [cid.to_bytes(), block].concat()].map(framed).concat();
        assert_eq!(RepoSlice::open(&car).err(), Some(CarError("the commit is too large")));
    }

    #[test]
    fn declared_lengths_are_not_believed() {
        for car in [&[][..], &[0], &[5, 1], &[0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f, 0], &[0xff; 20]] {
            assert!(RepoSlice::open(car).is_err(), "{car:?}");
        }
    }
}
