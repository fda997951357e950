-- A claim's record is read only to judge it again, and is five times the size of the rest. In a table apart, it
-- does not have to be in memory for lookups to be quick. A tombstone has none.
CREATE TABLE claim_records (claim INTEGER PRIMARY KEY, record TEXT NOT NULL);
INSERT INTO claim_records (claim, record) SELECT id, record FROM claims WHERE verdict <> 'deleted' ORDER BY id;

-- Dropping the column would leave the rows spread over as many pages as before.
ALTER TABLE claims RENAME TO wide_claims;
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
  proof_at INTEGER
);
INSERT INTO claims
  SELECT id, did, rkey, rev, verdict, hidden, inconclusive, type, name, host, subject, claim_uri, uri_signed, signer,
    verified_at, proof_id, proof, proof_at
  FROM wide_claims ORDER BY id;
DROP TABLE wide_claims;
CREATE UNIQUE INDEX claims_address ON claims (did, rkey);
CREATE INDEX claims_lookup ON claims (name, type, host) WHERE verdict = 'verified';
CREATE INDEX claims_recent ON claims (verified_at) WHERE verdict = 'verified';
CREATE INDEX claims_unaudited ON claims (type) WHERE verdict = 'verified' AND proof IS NULL;
