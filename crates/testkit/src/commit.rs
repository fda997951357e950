//! Signed commits for the PDS in memory. One key signs for every account.

use std::sync::LazyLock;

use aws_lc_rs::{
    digest::{SHA256, digest},
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair},
};
use ipld_core::{
    cid::{Cid, multihash::Multihash},
    ipld,
    ipld::Ipld,
};
use selfsame_net::car::to_dag_cbor;
use serde_json::{Value, json};

const DAG_CBOR: u64 = 0x71;
const SHA2_256: u64 = 0x12;

static KEY: LazyLock<EcdsaKeyPair> =
    LazyLock::new(|| EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).expect("a key"));

/// The key, as a DID document gives it.
pub(crate) fn verification_method() -> Value {
    let key = format!("z{}", bs58::encode(KEY.public_key()).into_string());
    json!({ "id": "#atproto", "type": "EcdsaSecp256r1VerificationKey2019", "publicKeyMultibase": key })
}

/// A CAR file whose tree holds `record` at `path`, or holds nothing.
pub(crate) fn proof(did: &str, rev: &str, path: &str, record: Option<&Value>) -> Vec<u8> {
    let record = record.map(|record| to_dag_cbor(record).expect("a record"));
    let entry = |record: &Vec<u8>| ipld!({ "p": 0, "k": path.as_bytes(), "v": cid_of(record), "t": null });
    let node = encode(&ipld!({ "l": null, "e": record.iter().map(entry).collect::<Vec<_>>() }));
    let signature = sign(&encode(&ipld!({ "did": did, "version": 3, "rev": rev, "data": cid_of(&node) })));
    let commit = encode(&ipld!({ "did": did, "version": 3, "rev": rev, "data": cid_of(&node), "sig": signature }));

    let header = encode(&ipld!({ "version": 1, "roots": [cid_of(&commit)] }));
    let blocks = [commit, node].into_iter().chain(record).map(|block| [cid_of(&block).to_bytes(), block].concat());
    let with_length =
        |section: Vec<u8>| [unsigned_varint::encode::usize(section.len(), &mut Default::default()), &section].concat();
    std::iter::once(header).chain(blocks).flat_map(with_length).collect()
}

/// Signs until S is low, as a commit's has to be.
fn sign(message: &[u8]) -> Vec<u8> {
    let mut signatures = std::iter::repeat_with(|| KEY.sign(&SystemRandom::new(), message).expect("a signature"));
    signatures.find(|signature| signature.as_ref()[32] < 0x7f).expect("an endless supply").as_ref().to_vec()
}

fn encode(value: &Ipld) -> Vec<u8> {
    serde_ipld_dagcbor::to_vec(value).expect("DAG-CBOR")
}

fn cid_of(block: &[u8]) -> Cid {
    Cid::new_v1(DAG_CBOR, Multihash::wrap(SHA2_256, digest(&SHA256, block).as_ref()).expect("a hash"))
}
