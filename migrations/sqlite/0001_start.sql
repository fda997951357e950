-- Times are milliseconds since 1970, and flags are 0 or 1.

-- Single facts about this database, by name.
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

-- Work that must survive a restart. Asking for a job again raises its generation, so that a run which began
-- before the request does not count as the answer to it.
CREATE TABLE jobs (
  queue TEXT NOT NULL,
  name TEXT NOT NULL,
  lane TEXT NOT NULL DEFAULT '',
  detail TEXT NOT NULL DEFAULT '',
  due_at INTEGER NOT NULL,
  leased_until INTEGER NOT NULL DEFAULT 0,
  attempts INTEGER NOT NULL DEFAULT 0,
  generation INTEGER NOT NULL DEFAULT 0,
  PRIMARY KEY (queue, name)
) WITHOUT ROWID;
CREATE INDEX jobs_due ON jobs (queue, due_at, lane, leased_until);

-- The position in the event stream, and the fence of the one process that may move it.
CREATE TABLE stream (id INTEGER PRIMARY KEY, source TEXT, seq INTEGER, time_us INTEGER, fence INTEGER NOT NULL);
INSERT INTO stream (id, fence) VALUES (1, 0);

-- That process's lease. It is a row apart, so that renewing it never collides with a long batch of events.
CREATE TABLE stream_lease (id INTEGER PRIMARY KEY, fence INTEGER NOT NULL, leased_until INTEGER NOT NULL);
INSERT INTO stream_lease (id, fence, leased_until) VALUES (1, 0, 0);

-- What is known of a repo beyond its claims. Events at or before floor_rev are already accounted for.
-- epoch rises with each account or identity event, which voids any read of the repo that was under way.
-- No row is ever deleted, so id gives the order in which repos became known.
CREATE TABLE repos (
  id INTEGER PRIMARY KEY,
  did TEXT NOT NULL UNIQUE,
  floor_rev TEXT NOT NULL DEFAULT '',
  opinions_rev TEXT NOT NULL DEFAULT '',
  inactive TEXT,
  inactive_at INTEGER NOT NULL DEFAULT 0,
  epoch INTEGER NOT NULL DEFAULT 0,
  read_at INTEGER NOT NULL DEFAULT 0,
  overfull INTEGER NOT NULL DEFAULT 0,
  handle TEXT,
  handle_at INTEGER NOT NULL DEFAULT 0
);

-- A row with the verdict 'deleted' is a tombstone. name is the subject in lower case with no leading @, and host is
-- that of claim_uri: with those, one index serves the exact and the forgiving lookup.
CREATE TABLE claims (
  id INTEGER PRIMARY KEY,
  did TEXT NOT NULL,
  rkey TEXT NOT NULL,
  rev TEXT NOT NULL,
  verdict TEXT NOT NULL,
  hidden INTEGER NOT NULL DEFAULT 0,
  inconclusive INTEGER NOT NULL DEFAULT 0,
  type TEXT NOT NULL DEFAULT '',
  name TEXT NOT NULL DEFAULT '',
  host TEXT NOT NULL DEFAULT '',
  subject TEXT NOT NULL DEFAULT '',
  claim_uri TEXT NOT NULL DEFAULT '',
  uri_signed INTEGER NOT NULL DEFAULT 0,
  signer TEXT NOT NULL DEFAULT '',
  verified_at INTEGER NOT NULL DEFAULT 0,
  proof_id TEXT NOT NULL DEFAULT '',
  proof TEXT,
  proof_at INTEGER,
  record TEXT NOT NULL DEFAULT ''
);
CREATE UNIQUE INDEX claims_address ON claims (did, rkey);
CREATE INDEX claims_lookup ON claims (name, type, host) WHERE verdict = 'verified';
CREATE INDEX claims_recent ON claims (verified_at) WHERE verdict = 'verified';
CREATE INDEX claims_unaudited ON claims (type) WHERE verdict = 'verified' AND proof IS NULL;

-- LinkedClaims records. about is a hash of the subject. A row with no record is a tombstone, and the repo's
-- opinions_rev does for these what floor_rev does for claims.
CREATE TABLE opinions (
  id INTEGER PRIMARY KEY,
  did TEXT NOT NULL,
  rkey TEXT NOT NULL,
  rev TEXT NOT NULL,
  about TEXT NOT NULL,
  type TEXT NOT NULL,
  record TEXT NOT NULL
);
CREATE UNIQUE INDEX opinions_address ON opinions (did, rkey);
CREATE INDEX opinions_about ON opinions (about, id);

-- Trusted signers' key records. version rises with every change; 0 means not fetched yet.
CREATE TABLE signer_keys (
  src TEXT PRIMARY KEY,
  version INTEGER NOT NULL DEFAULT 0,
  state TEXT NOT NULL DEFAULT 'pending',
  stale INTEGER NOT NULL DEFAULT 0,
  record TEXT NOT NULL DEFAULT ''
);

-- The version of each key that a claim was judged with. A claim is judged again while any is behind.
CREATE TABLE claim_keys (
  claim INTEGER NOT NULL,
  src TEXT NOT NULL,
  version INTEGER NOT NULL,
  PRIMARY KEY (claim, src)
) WITHOUT ROWID;
CREATE INDEX claim_keys_version ON claim_keys (src, version);

-- Our own keys. state is 'stored', 'published', 'withdrawn', or 'taken' if another key had the name first.
CREATE TABLE day_keys (
  id TEXT PRIMARY KEY,
  day TEXT NOT NULL,
  state TEXT NOT NULL,
  signed INTEGER NOT NULL DEFAULT 0,
  public_jwk TEXT NOT NULL,
  sealed_key TEXT
);
CREATE INDEX day_keys_day ON day_keys (day);

-- Each proof that we check on a schedule: those we signed (signed_at is set) and those we audit.
-- mirror is the key of its LinkedClaims record in the signer's repo.
CREATE TABLE proofs (
  id TEXT PRIMARY KEY,
  did TEXT NOT NULL,
  type TEXT NOT NULL,
  subject TEXT NOT NULL,
  claim_uri TEXT NOT NULL,
  account_id TEXT,
  signed_at INTEGER,
  ours INTEGER NOT NULL DEFAULT 0,
  state TEXT NOT NULL,
  checked_at INTEGER,
  failures INTEGER NOT NULL DEFAULT 0,
  misses INTEGER NOT NULL DEFAULT 0,
  first_miss_at INTEGER,
  due_at INTEGER,
  mirror TEXT
);
CREATE INDEX proofs_due ON proofs (type, ours, due_at);
CREATE INDEX proofs_did ON proofs (did);
CREATE INDEX proofs_mirror ON proofs (mirror) WHERE mirror IS NOT NULL;

-- Every attestation we signed, under each key that signed it. reinstated marks one signed afresh after revocation.
CREATE TABLE ledger (
  key_id TEXT NOT NULL,
  digest TEXT NOT NULL,
  proof_id TEXT NOT NULL,
  payload TEXT NOT NULL,
  signed_at INTEGER NOT NULL,
  revoked_at INTEGER,
  reason TEXT,
  reinstated INTEGER NOT NULL DEFAULT 0,
  PRIMARY KEY (key_id, digest)
);
CREATE INDEX ledger_proof ON ledger (proof_id);

-- The pace and health of each outside service. recent holds a 1 or a 0 for each of the latest checks.
CREATE TABLE services (
  type TEXT PRIMARY KEY,
  not_before INTEGER NOT NULL DEFAULT 0,
  paused INTEGER NOT NULL DEFAULT 0,
  vouched_until INTEGER NOT NULL DEFAULT 0,
  recent TEXT NOT NULL DEFAULT ''
) WITHOUT ROWID;

-- Service-auth tokens that have been spent, until they expire.
CREATE TABLE used_tokens (id TEXT PRIMARY KEY, expires_at INTEGER NOT NULL) WITHOUT ROWID;
CREATE INDEX used_tokens_expiry ON used_tokens (expires_at);

-- People signed in to the site, and sign-ins under way. id is a hash of the cookie.
CREATE TABLE logins (
  id TEXT PRIMARY KEY,
  sealed TEXT NOT NULL,
  expires_at INTEGER NOT NULL,
  leased_until INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX logins_expiry ON logins (expires_at);
