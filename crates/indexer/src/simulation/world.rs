//! The network, the random things that happen on it, and the model of what should be listed.

use std::collections::{BTreeMap, BTreeSet};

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
    /// Whether events can be lost.
    lossy: bool,
    /// The accounts of which the relay has passed on a commit.
    heard_from: BTreeSet<String>,
}

struct Key {
    key: TestKey,
    published: bool,
    revoked: Vec<String>,
}

impl World {
    pub fn new(clock: Clock, lossy: bool) -> Self {
        let keys = (0..4).map(|n| Key {
            key: TestKey::new(SIGNERS[n / 3], &format!("key{n}")),
            published: n != 2,
            revoked: Vec::new(),
        });
        let users = (0..USERS).map(|n| format!("did:plc:user{n}")).collect();
        let (network, log, ever_honest, good) = Default::default();
        let mut world = Self {
            network,
            log,
            trusts_second: false,
            ever_honest,
            clock,
            users,
            keys: keys.collect(),
            good,
            lossy,
            heard_from: BTreeSet::new(),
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
            self.is_active(did) && self.trust().knows(&key.key.signer) && key.published && !key.revoked.contains(id)
        };
        let standing = self.good.iter().filter(|((did, _), (_, key, id))| stands(did, &self.keys[*key], id));
        standing.map(|((did, rkey), (subject, ..))| (did.clone(), rkey.clone(), subject.clone())).collect()
    }

    fn is_active(&self, did: &str) -> bool {
        let repo = &self.network.state().repos[did];
        repo.inactive.is_none() && !repo.banned
    }

    pub fn end_outages(&self) {
        self.network.state().repos.values_mut().for_each(|repo| repo.down = false);
    }

    pub fn act(&mut self, rng: &mut Rng) {
        let (user, key) = (rng.usize(..USERS), rng.usize(..self.keys.len()));
        let (did, rkey) = (self.users[user].clone(), format!("r{}", rng.u8(..3)));
        let inactive = self.network.state().repos[&did].inactive;
        self.log.push_stranger(self.clock.now());
        self.log.loses_next = self.lossy && rng.u8(..6) == 0;
        let banned = self.network.state().repos[&did].banned;
        match rng.u8(..104) {
            0..30 if banned => self.ban(&did, false),
            100..102 => self.ban(&did, true),
            102.. => self.network.state().denies_records ^= true,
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
        self.log.loses_next = false;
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
        self.announce_status(did);
    }

    /// The relay's own takedown. The PDS goes on serving the account, and taking its writes.
    fn ban(&mut self, did: &str, banned: bool) {
        self.network.state().repos.get_mut(did).unwrap().banned = banned;
        self.announce_status(did);
    }

    fn announce_status(&mut self, did: &str) {
        let status = self.network.state().repos[did].status_at_relay();
        let time = format_datetime(to_time(self.clock.now()));
        self.announce(
            did,
            "account",
            json!({ "did": did, "active": status.is_none(), "status": status, "time": time }),
        );
    }

    fn commit(&mut self, did: &str, collection: &str, rkey: &str, record: Option<Value>, announced: bool) {
        let rev = self.network.state().write(did, &format!("{collection}/{rkey}"), record.clone());
        if self.network.state().repos[did].banned {
            // The end of its takedown will look like any stranger's event, so this write is as good as lost.
            self.log.lost.extend((!self.heard_from.contains(did)).then(|| did.into()));
        } else if announced {
            self.heard_from.extend((!self.log.loses_next).then(|| did.into()));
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
