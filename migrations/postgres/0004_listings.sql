-- The same tables as in the SQLite file of this name, which explains them.

INSERT INTO repos (id, did)
  SELECT (SELECT coalesce(max(id), 0) FROM repos) + row_number() OVER (ORDER BY did), did
  FROM (SELECT did FROM claims UNION SELECT did FROM opinions UNION SELECT did FROM proofs) AS known
  WHERE NOT EXISTS (SELECT 1 FROM repos WHERE repos.did = known.did);
ALTER TABLE repos ALTER COLUMN id DROP IDENTITY;
ALTER TABLE opinions ALTER COLUMN id DROP IDENTITY;
ALTER TABLE repos RENAME COLUMN overfull TO incomplete;
ALTER TABLE repos ADD COLUMN hosts TEXT;
ALTER TABLE repos ADD COLUMN blocked BIGINT NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN is_signer BIGINT NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN paid_until BIGINT NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN claims BIGINT NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN tombstones BIGINT NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN opinions BIGINT NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN attested_bytes BIGINT NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN unattested_bytes BIGINT NOT NULL DEFAULT 0;
ALTER TABLE repos ADD COLUMN opinion_bytes BIGINT NOT NULL DEFAULT 0;

ALTER TABLE claims RENAME TO old_claims;
CREATE TABLE claims (
  id BIGINT NOT NULL,
  repo BIGINT NOT NULL,
  rkey TEXT NOT NULL,
  rev TEXT NOT NULL,
  verdict TEXT NOT NULL,
  inconclusive BIGINT NOT NULL,
  type TEXT NOT NULL,
  name TEXT NOT NULL,
  host TEXT NOT NULL,
  subject TEXT NOT NULL,
  claim_uri TEXT NOT NULL,
  uri_signed BIGINT NOT NULL,
  signer TEXT NOT NULL,
  verified_at BIGINT NOT NULL,
  needs_check BIGINT NOT NULL,
  proof_id TEXT NOT NULL,
  proof TEXT,
  proof_at BIGINT,
  alias TEXT,
  digest TEXT,
  record_size BIGINT NOT NULL,
  stored_at BIGINT NOT NULL,
  key_count BIGINT NOT NULL,
  turn BIGINT NOT NULL,
  change BIGINT
);
INSERT INTO claims
  SELECT id, repo, rkey, rev, verdict, inconclusive, type, name, host, subject, claim_uri, uri_signed, signer,
    verified_at, needs_check, proof_id, proof, proof_at, alias,
    CASE WHEN verdict <> 'deleted' THEN '' END,
    coalesce(sizes.record_size, 0), 0, coalesce(uses.key_count, 0), turn,
    CASE WHEN verdict = 'verified' AND hidden = 0 AND type <> '' AND coalesce(proof, '') <> 'moved'
      AND (needs_check = 0 OR proof = 'confirmed') AND octet_length(name || type || did || rkey || signer) <= 2500
      THEN id END
  FROM (
    SELECT o.*, r.id AS repo, row_number() OVER (PARTITION BY r.id ORDER BY o.id) - 1 AS turn,
      CASE WHEN signer <> coalesce((SELECT value FROM facts WHERE name = 'signer'), '-') AND (
        type = 'pgp' OR type IN ('activitypub', 'discourse', 'forem', 'forgejo', 'gitlab') AND name LIKE '%@%'
          AND NOT (uri_signed = 1 AND name LIKE '%@' || host)
      ) THEN 1 ELSE 0 END AS needs_check
    FROM old_claims o JOIN repos r ON r.did = o.did
  ) AS c
  LEFT JOIN (SELECT claim, octet_length(record) AS record_size FROM claim_records) AS sizes ON sizes.claim = c.id
  LEFT JOIN (SELECT claim, count(*) AS key_count FROM claim_keys GROUP BY claim) AS uses ON uses.claim = c.id;
DROP TABLE old_claims;
ALTER TABLE claims ADD PRIMARY KEY (id);
CREATE UNIQUE INDEX claims_address ON claims (repo, rkey);
CREATE INDEX claims_unaudited ON claims (type, id) WHERE verdict = 'verified' AND proof IS NULL;
CREATE INDEX claims_alias ON claims (alias, type) WHERE alias IS NOT NULL;

CREATE TABLE listings (
  name TEXT NOT NULL,
  type TEXT NOT NULL,
  claim BIGINT NOT NULL,
  spelling TEXT,
  did TEXT NOT NULL,
  rkey TEXT NOT NULL,
  signer TEXT NOT NULL,
  verified_at BIGINT NOT NULL,
  inconclusive BIGINT NOT NULL
);
INSERT INTO listings
  SELECT c.name, c.type, c.id,
    CASE WHEN c.subject = c.name THEN '' WHEN octet_length(c.subject) <= 64 THEN c.subject END,
    r.did, c.rkey, c.signer, c.verified_at, c.inconclusive
  FROM claims c JOIN repos r ON r.id = c.repo WHERE c.change IS NOT NULL ORDER BY 1, 2, 3;
ALTER TABLE listings ADD PRIMARY KEY (name, type, claim)
  INCLUDE (spelling, did, rkey, signer, verified_at, inconclusive);
CREATE INDEX listings_recent ON listings (verified_at, claim);

CREATE TABLE listing_log (seq BIGINT PRIMARY KEY, repo BIGINT NOT NULL, rkey TEXT NOT NULL, removed_at BIGINT);
INSERT INTO listing_log (seq, repo, rkey) SELECT change, repo, rkey FROM claims WHERE change IS NOT NULL;
CREATE INDEX listing_log_removed ON listing_log (repo, rkey) WHERE removed_at IS NOT NULL;
CREATE INDEX listing_log_age ON listing_log (seq, removed_at) WHERE removed_at IS NOT NULL;

CREATE TABLE findings (repo BIGINT NOT NULL, hash TEXT NOT NULL, PRIMARY KEY (repo, hash));

CREATE TABLE blocks (target TEXT PRIMARY KEY, reason TEXT NOT NULL, blocked_at BIGINT NOT NULL);

UPDATE repos SET is_signer = 1 WHERE did IN (SELECT did FROM opinions)
  AND ' ' || replace((SELECT value FROM facts WHERE name = 'trust'), '=', ' ') || ' ' LIKE '% ' || did || ' %';
ALTER TABLE opinions ADD COLUMN digest TEXT NOT NULL DEFAULT '';
ALTER TABLE opinions ADD COLUMN shown BIGINT NOT NULL DEFAULT 1;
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

CREATE TABLE index_head (
  id BIGINT PRIMARY KEY,
  last_repo BIGINT NOT NULL,
  last_claim BIGINT NOT NULL,
  last_opinion BIGINT NOT NULL,
  last_change BIGINT NOT NULL,
  trimmed_to BIGINT NOT NULL,
  verified BIGINT NOT NULL,
  shared_bytes BIGINT NOT NULL,
  blocks_version BIGINT NOT NULL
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

ALTER TABLE claim_keys ADD COLUMN turn BIGINT NOT NULL DEFAULT 0;
DROP INDEX claim_keys_version;
CREATE INDEX claim_keys_version ON claim_keys (src, version, turn);

ALTER TABLE jobs ADD COLUMN owner TEXT NOT NULL DEFAULT '';
CREATE INDEX jobs_turn ON jobs (queue, owner, due_at, lane, leased_until);
CREATE INDEX jobs_lane ON jobs (queue, lane) WHERE owner <> '';

INSERT INTO jobs (queue, name, due_at)
  SELECT DISTINCT 'keys', substr(name, 1, strpos(name, '/dev.keytrace.') - 1), 0 FROM jobs
  WHERE queue = 'keys' AND name LIKE 'at://%/dev.keytrace.%' ON CONFLICT DO NOTHING;
DELETE FROM jobs WHERE queue = 'keys' AND name LIKE 'at://%/dev.keytrace.%' AND detail <> 'changed'
  AND name NOT IN (SELECT src FROM signer_keys WHERE stale = 1 AND state = 'found');
DELETE FROM signer_keys WHERE state <> 'found';

ANALYZE repos, claims, listings, listing_log;
