//! The network, the random things that happen on it, and the model of what should be listed.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
};

use fastrand::Rng;
use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTION, Trust};
use selfsame_net::syntax::format_datetime;
use selfsame_store::{Clock, to_time};
use selfsame_testkit::{Network, TestKey};
use serde_json::{Value, json};

use super::hosts::Log;

const SIGNERS: [&str; 2] = ["did:plc:first", "did:plc:second"];
const USERS: usize = 6;

/// DID, record key and subject.
pub type Listed = (String, String, String);

pub struct World {
    pub network: Network,
    pub log: Log,
    pub trusts_second: bool,
    /// Everything that was ever properly signed for the repo that held it.
    pub ever_honest: BTreeSet<Listed>,
    clock: Clock,
    users: Vec<String>,
    keys: Vec<Key>,
    /// The claims that are honest and not retracted, with their key and revocation id.
    good: BTreeMap<(String, String), (String, usize, String)>,
    /// The accounts that the relay left out of a list, for being inactive, before the index knew of them.
    overlooked: RefCell<BTreeSet<String>>,
}

struct Key {
    key: TestKey,
    published: bool,
    revoked: Vec<String>,
}

impl World {
    pub fn new(clock: Clock) -> Self {
        let keys = (0..4).map(|n| Key {
            key: TestKey::new(SIGNERS[n / 3], &format!("key{n}")),
            published: n != 2,
            revoked: Vec::new(),
        });
        let users = (0..USERS).map(|n| format!("did:plc:user{n}")).collect();
        let (network, log, ever_honest, good, overlooked) = Default::default();
        let mut world = Self {
            network,
            log,
            trusts_second: false,
            ever_honest,
            clock,
            users,
            keys: keys.collect(),
            good,
            overlooked,
        };
        (0..4).for_each(|n| world.publish(n, true));
        world.users.iter().for_each(|did| drop(world.network.log_in(did)));
        world
    }

    pub fn trust(&self) -> Trust {
        SIGNERS[..=usize::from(self.trusts_second)].iter().map(|did| did.parse().unwrap()).collect()
    }

    /// The model.
    pub fn expected(&self) -> BTreeSet<Listed> {
        let stands = |did: &String, key: &Key, id: &String| {
            self.network.state().repos[did].inactive.is_none()
                && self.trust().knows(&key.key.signer)
                && key.published
                && !key.revoked.contains(id)
        };
        let standing = self.good.iter().filter(|((did, _), (_, key, id))| stands(did, &self.keys[*key], id));
        standing.map(|((did, rkey), (subject, ..))| (did.clone(), rkey.clone(), subject.clone())).collect()
    }

    pub fn note_listing(&self, known: &[(i64, String)]) {
        let is_left_out = |did: &&String| {
            self.network.state().repos[*did].inactive.is_some() && known.iter().all(|(_, known)| known != *did)
        };
        self.overlooked.borrow_mut().extend(self.users.iter().filter(is_left_out).cloned());
    }

    /// Whether all that is amiss is claims of overlooked accounts. The return of such an account looks like any
    /// stranger's event, so it is the daily pass that finds it.
    pub fn awaits_daily_pass(&self, listed: &BTreeSet<Listed>) -> bool {
        let (expected, overlooked) = (self.expected(), self.overlooked.borrow());
        listed.len() < expected.len()
            && listed.is_subset(&expected)
            && expected.difference(listed).all(|(did, ..)| overlooked.contains(did))
    }

    pub fn end_outages(&self) {
        self.network.state().repos.values_mut().for_each(|repo| repo.down = false);
    }

    pub fn act(&mut self, rng: &mut Rng) {
        let (user, key) = (rng.usize(..USERS), rng.usize(..self.keys.len()));
        let (did, rkey) = (self.users[user].clone(), format!("r{}", rng.u8(..3)));
        let inactive = self.network.state().repos[&did].inactive;
        match rng.u8(..100) {
            0..75 if inactive.is_some() => self.set_status(&did, None),
            0..55 => self.write_claim(&did, &rkey, key, rng),
            55..68 => {
                self.good.remove(&(did.clone(), rkey.clone()));
                self.commit(&did, CLAIM_COLLECTION, &rkey, None, true);
            }
            68..75 => self.set_status(&did, rng.choice(["deactivated", "takendown"])),
            75..77 => {
                self.set_status(&did, Some("deleted"));
                self.users[user] = format!("did:plc:user{}", rng.u32(100..));
                self.network.log_in(&self.users[user]);
            }
            77..81 => self.announce(&did, "identity", json!({ "did": did })),
            81..86 => {
                self.keys[key].published = rng.u8(..4) > 0;
                self.publish(key, rng.u8(..4) > 0);
            }
            86..91 => {
                let revoked = self.good.values().filter(|_| rng.u8(..4) == 0).map(|(.., id)| id.clone());
                self.keys[key].revoked = revoked.collect();
                self.publish(key, rng.u8(..4) > 0);
            }
            // A key event that the signer's PDS does not bear out.
            91..93 => self.announce_commit(
                SIGNERS[0],
                "3zzzzzzzzzzzz",
                KEY_COLLECTION,
                "key0",
                rng.bool().then(|| self.keys[1].key.record(&[])),
            ),
            93..98 => {
                let host = if rng.bool() { &did } else { SIGNERS[key % 2] };
                self.network.state().repos.get_mut(host).unwrap().down ^= true;
            }
            _ => self.log.forget(),
        }
    }

    fn write_claim(&mut self, did: &str, rkey: &str, key: usize, rng: &mut Rng) {
        let (subject, address) = (format!("name{}", rng.u8(..8)), (did.to_owned(), rkey.to_owned()));
        let (mut record, id) = self.keys[key].key.claim(did, "github", &subject, "https://gist.github.com/a/1");
        self.good.remove(&address);
        match rng.u8(..12) {
            0 => record["identity"]["subject"] = "forged".into(),
            1 => {
                record = self.keys[key].key.claim("did:plc:other", "github", "stolen", "https://gist.github.com/a/1").0
            }
            2 => record["status"] = "retracted".into(),
            3 => record = json!({ "sigs": 7 }),
            _ => {
                self.ever_honest.insert((did.into(), rkey.into(), subject.clone()));
                self.good.insert(address, (subject, key, id));
            }
        }
        self.commit(did, CLAIM_COLLECTION, rkey, Some(record), true);
    }

    fn publish(&mut self, n: usize, announced: bool) {
        let Key { key, published, revoked } = &self.keys[n];
        let (signer, rkey, record) = (key.signer.clone(), key.rkey.clone(), published.then(|| key.record(revoked)));
        self.commit(&signer, KEY_COLLECTION, &rkey, record, announced);
    }

    fn set_status(&mut self, did: &str, inactive: Option<&'static str>) {
        self.network.state().repos.get_mut(did).unwrap().inactive = inactive;
        let time = format_datetime(to_time(self.clock.now()));
        self.announce(
            did,
            "account",
            json!({ "did": did, "active": inactive.is_none(), "status": inactive, "time": time }),
        );
    }

    fn commit(&mut self, did: &str, collection: &str, rkey: &str, record: Option<Value>, announced: bool) {
        let rev = self.network.state().write(did, &format!("{collection}/{rkey}"), record.clone());
        if announced {
            self.announce_commit(did, &rev, collection, rkey, record);
        }
    }

    fn announce_commit(&mut self, did: &str, rev: &str, collection: &str, rkey: &str, record: Option<Value>) {
        let operation = if record.is_some() { "update" } else { "delete" };
        self.announce(
            did,
            "commit",
            json!({ "rev": rev, "operation": operation, "collection": collection, "rkey": rkey, "record": record }),
        );
    }

    fn announce(&mut self, did: &str, kind: &'static str, fields: Value) {
        self.clock.advance(std::time::Duration::from_millis(1));
        self.log.push(self.clock.now(), did, kind, fields);
    }
}
