-- Every account that anything is held of has a row in repos, which says how much that is. hosts has the names of its
-- PDS and its handle, once they are known. Its requests for reads are paid for until paid_until.
INSERT INTO repos (id, did)
  SELECT (SELECT coalesce(max(id), 0) FROM repos) + row_number() OVER (ORDER BY did), did
  FROM (SELECT did FROM claims UNION SELECT did FROM opinions UNION SELECT did FROM proofs) AS known
  WHERE NOT EXISTS (SELECT 1 FROM repos WHERE repos.did = known.did);
ALTER TABLE repos RENAME COLUMN overfull TO incomplete;
ALTER TABLE repos ADD COLUMN hosts TEXT;
ALTER TABLE repos ADD COLUMN blocked INTEGER NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN is_signer INTEGER NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN paid_until INTEGER NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN claims INTEGER NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN tombstones INTEGER NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN opinions INTEGER NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN attested_bytes INTEGER NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN unattested_bytes INTEGER NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN opinion_bytes INTEGER NOT NULL DEFAULT 0;

-- A row with the verdict 'deleted' is a tombstone. The columns from type to needs_check are filled only in a verified
-- claim. digest is that of the record in claim_records: NULL if none is kept, and empty if it has not been worked
-- out. turn is how many claims the account had before this one. change is its entry in listing_log, if it is listed.
ALTER TABLE claims RENAME TO old_claims;
CREATE TABLE claims (
  id INTEGER PRIMARY KEY,
  repo INTEGER NOT NULL,
  rkey TEXT NOT NULL,
  rev TEXT NOT NULL,
  verdict TEXT NOT NULL,
  inconclusive INTEGER NOT NULL,
  type TEXT NOT NULL,
  name TEXT NOT NULL,
  host TEXT NOT NULL,
  subject TEXT NOT NULL,
  claim_uri TEXT NOT NULL,
  uri_signed INTEGER NOT NULL,
  signer TEXT NOT NULL,
  verified_at INTEGER NOT NULL,
  needs_check INTEGER NOT NULL,
  proof_id TEXT NOT NULL,
  proof TEXT,
  proof_at INTEGER,
  alias TEXT,
  digest TEXT,
  record_size INTEGER NOT NULL,
  stored_at INTEGER NOT NULL,
  key_count INTEGER NOT NULL,
  turn INTEGER NOT NULL,
  change INTEGER
);
-- needs_check goes by the built-in recipes. The indexer then judges every claim again, by the recipes that it has.
INSERT INTO claims
  SELECT id, repo, rkey, rev, verdict, inconclusive, type, name, host, subject, claim_uri, uri_signed, signer,
    verified_at, needs_check, proof_id, proof, proof_at, alias,
    CASE WHEN verdict <> 'deleted' THEN '' END,
    coalesce((SELECT octet_length(record) FROM claim_records WHERE claim = c.id), 0), 0,
    (SELECT count(*) FROM claim_keys WHERE claim = c.id),
    (SELECT count(*) FROM old_claims earlier WHERE earlier.did = c.did AND earlier.rkey < c.rkey),
    CASE WHEN verdict = 'verified' AND hidden = 0 AND type <> '' AND coalesce(proof, '') <> 'moved'
      AND (needs_check = 0 OR proof = 'confirmed') AND octet_length(name || type || did || rkey || signer) <= 2500
      THEN id END
  FROM (
    SELECT o.*, (SELECT id FROM repos WHERE did = o.did) AS repo,
      CASE WHEN signer <> coalesce((SELECT value FROM facts WHERE name = 'signer'), '-') AND (
        type = 'pgp' OR type IN ('activitypub', 'discourse', 'forem', 'forgejo', 'gitlab') AND name LIKE '%@%'
          AND NOT (uri_signed = 1 AND name LIKE '%@' || host)
      ) THEN 1 ELSE 0 END AS needs_check
    FROM old_claims o
  ) AS c ORDER BY id;
DROP TABLE old_claims;
CREATE UNIQUE INDEX claims_address ON claims (repo, rkey);
CREATE INDEX claims_unaudited ON claims (type) WHERE verdict = 'verified' AND proof IS NULL;
CREATE INDEX claims_alias ON claims (alias, type) WHERE alias IS NOT NULL;

-- What a lookup may show, and no more. name is the subject in lower case with no leading @. spelling is the subject
-- as it was signed: empty if that is the name, and NULL if it is over 64 bytes.
CREATE TABLE listings (
  name TEXT NOT NULL,
  type TEXT NOT NULL,
  claim INTEGER NOT NULL,
  spelling TEXT,
  did TEXT NOT NULL,
  rkey TEXT NOT NULL,
  signer TEXT NOT NULL,
  verified_at INTEGER NOT NULL,
  inconclusive INTEGER NOT NULL,
  PRIMARY KEY (name, type, claim)
) WITHOUT ROWID;
INSERT INTO listings
  SELECT c.name, c.type, c.id,
    CASE WHEN c.subject = c.name THEN '' WHEN octet_length(c.subject) <= 64 THEN c.subject END,
    r.did, c.rkey, c.signer, c.verified_at, c.inconclusive
  FROM claims c JOIN repos r ON r.id = c.repo WHERE c.change IS NOT NULL ORDER BY 1, 2, 3;
CREATE INDEX listings_recent ON listings (verified_at, claim);

-- The changes to what is listed, in the order of their commits. An address has one entry: its latest.
CREATE TABLE listing_log (seq INTEGER PRIMARY KEY, repo INTEGER NOT NULL, rkey TEXT NOT NULL, removed_at INTEGER);
INSERT INTO listing_log (seq, repo, rkey) SELECT change, repo, rkey FROM claims WHERE change IS NOT NULL;
CREATE INDEX listing_log_removed ON listing_log (repo, rkey) WHERE removed_at IS NOT NULL;
CREATE INDEX listing_log_age ON listing_log (seq, removed_at) WHERE removed_at IS NOT NULL;

-- Hashes of the proofs, and of the names, that a check found to be somebody else's.
CREATE TABLE findings (repo INTEGER NOT NULL, hash TEXT NOT NULL, PRIMARY KEY (repo, hash)) WITHOUT ROWID;

-- The DIDs and domains that the operator has blocked.
CREATE TABLE blocks (target TEXT PRIMARY KEY, reason TEXT NOT NULL, blocked_at INTEGER NOT NULL) WITHOUT ROWID;

-- shown marks an author's newest five records about a subject, and all of a trusted signer's.
UPDATE repos SET is_signer = 1 WHERE did IN (SELECT did FROM opinions)
  AND ' ' || replace((SELECT value FROM facts WHERE name = 'trust'), '=', ' ') || ' ' LIKE '% ' || did || ' %';
ALTER TABLE opinions ADD COLUMN digest TEXT NOT NULL DEFAULT '';
ALTER TABLE opinions ADD COLUMN shown INTEGER NOT NULL DEFAULT 1;
UPDATE opinions SET shown = 0 WHERE record = '' OR id IN (
  SELECT id FROM (
    SELECT id, did, row_number() OVER (PARTITION BY about, did ORDER BY rev DESC, rkey DESC) AS place FROM opinions
  ) AS placed WHERE place > 5 AND NOT EXISTS (SELECT 1 FROM repos WHERE repos.did = placed.did AND is_signer = 1)
);
DROP INDEX opinions_about;
CREATE INDEX opinions_about ON opinions (about, id) WHERE shown = 1;
CREATE INDEX opinions_author ON opinions (about, did, id);

UPDATE repos SET claims = held.claims, tombstones = held.total - held.claims, attested_bytes = held.attested,
  unattested_bytes = held.bytes - held.attested
FROM (
  SELECT repo, count(*) AS total, count(digest) AS claims, sum(200 + record_size + 250 * key_count) AS bytes,
    sum(CASE WHEN verdict IN ('verified', 'failed', 'retracted', 'revoked') THEN 200 + record_size + 250 * key_count
      ELSE 0 END) AS attested
  FROM claims GROUP BY repo
) AS held WHERE held.repo = repos.id;
UPDATE repos SET opinions = held.total, opinion_bytes = held.bytes
FROM (SELECT did, count(*) AS total, sum(200 + octet_length(record)) AS bytes FROM opinions GROUP BY did) AS held
WHERE held.did = repos.did;

-- The index's counters. Whoever writes the index holds this row, so its numbers are given out in commit order.
-- Removals up to trimmed_to have left listing_log. blocks_version changes whenever the blocks do.
CREATE TABLE index_head (
  id INTEGER PRIMARY KEY,
  last_repo INTEGER NOT NULL,
  last_claim INTEGER NOT NULL,
  last_opinion INTEGER NOT NULL,
  last_change INTEGER NOT NULL,
  trimmed_to INTEGER NOT NULL,
  verified INTEGER NOT NULL,
  shared_bytes INTEGER NOT NULL,
  blocks_version INTEGER NOT NULL
);
INSERT INTO index_head SELECT 1,
  (SELECT coalesce(max(id), 0) FROM repos),
  (SELECT coalesce(max(id), 0) FROM claims),
  (SELECT coalesce(max(id), 0) FROM opinions),
  (SELECT coalesce(max(id), 0) FROM claims),
  0,
  (SELECT count(*) FROM claims WHERE verdict = 'verified'),
  (SELECT coalesce(sum(unattested_bytes + (1 - is_signer) * opinion_bytes
    + CASE WHEN attested_bytes > 262144 THEN attested_bytes - 262144 ELSE 0 END), 0) FROM repos),
  0;

-- Claims are judged again in the order of turn, so that each account's first comes before any account's second.
ALTER TABLE claim_keys ADD COLUMN turn INTEGER NOT NULL DEFAULT 0;
DROP INDEX claim_keys_version;
CREATE INDEX claim_keys_version ON claim_keys (src, version, turn);

-- owner is the DID that caused a job, or empty for the server's own work. lane is the domain that it waits on.
ALTER TABLE jobs ADD COLUMN owner TEXT NOT NULL DEFAULT '';
CREATE INDEX jobs_turn ON jobs (queue, owner, due_at, lane, leased_until);
CREATE INDEX jobs_lane ON jobs (queue, lane) WHERE owner <> '';

-- Keys are learned by listing them. A job that is named by a signer's at-uri does that, and a row of that name in
-- signer_keys has, as its version, the time at which the last whole list was begun.
INSERT INTO jobs (queue, name, due_at)
  SELECT DISTINCT 'keys', substr(name, 1, instr(name, '/dev.keytrace.') - 1), 0 FROM jobs
  WHERE queue = 'keys' AND name LIKE 'at://%/dev.keytrace.%' ON CONFLICT DO NOTHING;
DELETE FROM jobs WHERE queue = 'keys' AND name LIKE 'at://%/dev.keytrace.%' AND detail <> 'changed'
  AND name NOT IN (SELECT src FROM signer_keys WHERE stale = 1 AND state = 'found');
DELETE FROM signer_keys WHERE state <> 'found';
