//! The network, the random things that happen on it, and the model of what should be listed.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTION, Trust};
use selfsame_net::syntax::format_datetime;
use selfsame_store::{Clock, Target, to_time};
use selfsame_testkit::{Menace, Network, TestKey};
use serde_json::{Value, json};

use super::hosts::Log;

const SIGNERS: [&str; 2] = ["did:plc:first", "did:plc:second"];
const USERS: usize = 6;

/// DID, record key and subject.
pub(super) type Listed = (String, String, String);

pub(super) struct World {
    pub network: Network,
    pub log: Log,
    pub trusts_second: bool,
    /// Everything that was ever properly signed for the repo that held it.
    pub ever_honest: BTreeSet<Listed>,
    /// The DIDs and handles that the operator has blocked.
    blocks: BTreeSet<String>,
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
    /// The one key that is not published at first.
    pub(super) const NEW_KEY: usize = 2;

    pub(super) fn new(clock: Clock, lossy: bool) -> Self {
        let keys = (0..4).map(|n| Key {
            key: TestKey::new(SIGNERS[n / 3], &format!("key{n}")),
            published: n != Self::NEW_KEY,
            revoked: Vec::new(),
        });
        let users = (0..USERS).map(|n| format!("did:plc:user{n}")).collect();
        let mut world = Self {
            network: Network::default(),
            log: Log::default(),
            trusts_second: false,
            ever_honest: BTreeSet::new(),
            blocks: BTreeSet::new(),
            clock,
            users,
            keys: keys.collect(),
            good: BTreeMap::new(),
            lossy,
            heard_from: BTreeSet::new(),
        };
        for key in 0..4 {
            world.publish(key, true);
        }
        for did in &world.users {
            world.network.log_in(did);
        }
        world
    }

    pub(super) fn trust(&self) -> Trust {
        SIGNERS[..=usize::from(self.trusts_second)].iter().map(|did| did.parse().unwrap()).collect()
    }

    /// The model.
    pub(super) fn expected(&self) -> BTreeSet<Listed> {
        let stands = |did: &String, key: &Key, id: &String| {
            let is_blocked = self.blocks.contains(did) || self.blocks.contains(&handle_of(did));
            self.is_active(did)
                && !is_blocked
                && self.trust().knows(&key.key.signer)
                && key.published
                && !key.revoked.contains(id)
        };
        let standing = self.good.iter().filter(|((did, _), (_, key, id))| stands(did, &self.keys[*key], id));
        standing.map(|((did, rkey), (subject, ..))| (did.clone(), rkey.clone(), subject.clone())).collect()
    }

    fn is_active(&self, did: &str) -> bool {
        let repo = &self.network.state().repos[did];
        repo.inactive.is_none() && !repo.banned
    }

    pub(super) fn end_outages(&self) {
        for repo in self.network.state().repos.values_mut() {
            repo.down = false;
        }
    }

    pub(super) fn act(&mut self, rng: &mut Rng) {
        let user = rng.usize(..USERS);
        let key = rng.usize(..self.keys.len());
        let did = self.users[user].clone();
        let rkey = format!("r{}", rng.u8(..3));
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

    /// A hostile account writes `count` of its claims and a LinkedClaim, and asks to be read again.
    pub(super) fn menace(&mut self, did: &str, menace: Menace, key: usize, count: usize) {
        self.network.log_in(did);
        let record = menace.claim(&self.keys[key].key, did, count);
        for rkey in (0..count).map(|n| format!("r{n}")) {
            self.good.remove(&(did.into(), rkey.clone()));
            if menace == Menace::Copies {
                self.write_good_claim(did, &rkey, key, "hostile");
            } else {
                self.commit(did, CLAIM_COLLECTION, &rkey, Some(record.clone()), true);
            }
        }
        self.commit(did, selfsame_linked::COLLECTION, "r", Some(Menace::opinion()), true);
        self.set_status(did, Some("deactivated"));
        self.set_status(did, None);
        self.network.state().repos.get_mut(did).unwrap().down = menace == Menace::Stalls;
    }

    /// Blocks a user by DID or by handle, or lifts that block. Says which, and whether it is now blocked.
    pub(super) fn toggle_block(&mut self, rng: &mut Rng) -> (Target, bool) {
        let did = &self.users[rng.usize(..USERS)];
        let target = match rng.bool() {
            true => Target::Account(did.parse().unwrap()),
            false => Target::Domain(handle_of(did).parse().unwrap()),
        };
        let is_blocked = !self.blocks.remove(target.as_str()) && self.blocks.insert(target.as_str().into());
        (target, is_blocked)
    }

    /// Publishes a key, with no event to say so.
    pub(super) fn publish_quietly(&mut self, key: usize) {
        self.keys[key].published = true;
        self.publish(key, false);
    }

    pub(super) fn write_good_claim(&mut self, did: &str, rkey: &str, key: usize, subject: &str) -> Listed {
        let (record, id) = self.keys[key].key.claim(did, "github", subject, "https://gist.github.com/a/1");
        let listed = (did.to_owned(), rkey.to_owned(), subject.to_owned());
        self.ever_honest.insert(listed.clone());
        self.good.insert((did.into(), rkey.into()), (subject.into(), key, id));
        self.commit(did, CLAIM_COLLECTION, rkey, Some(record), true);
        listed
    }

    pub(super) fn edit_claim(&mut self, did: &str, rkey: &str, edit: impl FnOnce(&mut Value)) {
        let mut record = self.network.state().repos[did].records[&format!("{CLAIM_COLLECTION}/{rkey}")].clone();
        edit(&mut record);
        self.commit(did, CLAIM_COLLECTION, rkey, Some(record), true);
    }

    fn write_claim(&mut self, did: &str, rkey: &str, key: usize, rng: &mut Rng) {
        let subject = format!("name{}", rng.u8(..8));
        let address = (did.to_owned(), rkey.to_owned());
        let (mut record, _) = self.keys[key].key.claim(did, "github", &subject, "https://gist.github.com/a/1");
        self.good.remove(&address);
        match rng.u8(..12) {
            0 => record["identity"]["subject"] = "forged".into(),
            1 => {
                record = self.keys[key].key.claim("did:plc:other", "github", "stolen", "https://gist.github.com/a/1").0
            }
            2 => record["status"] = "retracted".into(),
            3 => record = json!({ "sigs": 7 }),
            _ => return drop(self.write_good_claim(did, rkey, key, &subject)),
        }
        self.commit(did, CLAIM_COLLECTION, rkey, Some(record), true);
    }

    fn publish(&mut self, n: usize, announced: bool) {
        let Key { key, published, revoked } = &self.keys[n];
        let record = published.then(|| key.record(revoked));
        self.commit(&key.signer.clone(), KEY_COLLECTION, &key.rkey.clone(), record, announced);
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

fn handle_of(did: &str) -> String {
    format!("{}.example", did.trim_start_matches("did:plc:"))
}
