-- A provider is a service that one company runs, or else a registrable domain. recent holds a 1 or a 0 for the latest
-- check of each of the accounts in voters. allowance is JSON, or empty if nothing has been spent. wake_at is when it
-- may next have a check to give, and NULL if none of our proofs is there. last_line is the line that it last served.
CREATE TABLE providers (
  name TEXT PRIMARY KEY,
  is_domain INTEGER NOT NULL DEFAULT 0,
  not_before INTEGER NOT NULL DEFAULT 0,
  paused INTEGER NOT NULL DEFAULT 0,
  paused_at INTEGER NOT NULL DEFAULT 0,
  vouched_until INTEGER NOT NULL DEFAULT 0,
  recent TEXT NOT NULL DEFAULT '',
  voters TEXT NOT NULL DEFAULT '',
  allowance TEXT NOT NULL DEFAULT '',
  last_line INTEGER NOT NULL DEFAULT 0,
  wake_at INTEGER,
  idle_from INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;
CREATE INDEX providers_wake ON providers (is_domain, wake_at) WHERE wake_at IS NOT NULL;
CREATE INDEX providers_idle ON providers (idle_from) WHERE wake_at IS NULL;
CREATE INDEX providers_paused ON providers (name) WHERE paused = 1;

-- The built-in types that many run are no providers, so their pauses end here.
INSERT INTO providers (name, not_before, paused, vouched_until, recent)
  SELECT type, not_before, paused, vouched_until, recent FROM services WHERE type NOT IN
    ('activitypub', 'discourse', 'dns', 'forem', 'forgejo', 'gitlab', 'owncast', 'pgp', 'ssh', 'website');
DROP TABLE services;

-- provider is NULL until a checker has filed the proof. It then waits in one of that provider's lines: 0 for re-checks,
-- 1 for first audits and 2 for later ones. turn_at is its place there, which is never before due_at.
ALTER TABLE proofs ADD COLUMN provider TEXT;
ALTER TABLE proofs ADD COLUMN line INTEGER NOT NULL DEFAULT 0;
ALTER TABLE proofs ADD COLUMN turn_at INTEGER NOT NULL DEFAULT 0;
CREATE INDEX proofs_turn ON proofs (provider, line, turn_at) WHERE provider IS NOT NULL;
DROP INDEX proofs_did;
CREATE INDEX proofs_account ON proofs (did, provider, line, due_at);
CREATE INDEX proofs_unfiled ON proofs (type) WHERE provider IS NULL;

-- How many requests its last check made, what lets the next ask if it has changed, and when it was last read whole.
ALTER TABLE proofs ADD COLUMN requests INTEGER NOT NULL DEFAULT 1;
ALTER TABLE proofs ADD COLUMN validator TEXT;
ALTER TABLE proofs ADD COLUMN read_at INTEGER NOT NULL DEFAULT 0;

-- For its owner: what the last miss saw, when it will be revoked, and where its account is under a new name.
ALTER TABLE proofs ADD COLUMN miss_reason TEXT;
ALTER TABLE proofs ADD COLUMN deadline INTEGER;
ALTER TABLE proofs ADD COLUMN renamed_to TEXT;
ALTER TABLE proofs ADD COLUMN renamed_uri TEXT;

-- When and why our last attestation of it was withdrawn, and whether its return would lift that. Earlier revocations
-- are never lifted, since a retraction or an operator's revocation that came after one left no trace.
ALTER TABLE proofs ADD COLUMN revoked_at INTEGER;
ALTER TABLE proofs ADD COLUMN revoked_for TEXT;
ALTER TABLE proofs ADD COLUMN restorable INTEGER NOT NULL DEFAULT 0;
UPDATE proofs SET
  revoked_at = (SELECT max(revoked_at) FROM ledger WHERE proof_id = proofs.id),
  revoked_for = (SELECT reason FROM ledger WHERE proof_id = proofs.id ORDER BY revoked_at DESC LIMIT 1)
WHERE ours = 0 AND signed_at IS NOT NULL;

-- What has happened to each account's proofs, for its feed. The newest of each account are kept.
CREATE TABLE proof_events (
  did TEXT NOT NULL,
  happened_at INTEGER NOT NULL,
  proof_id TEXT NOT NULL,
  event TEXT NOT NULL,
  reason TEXT,
  deadline INTEGER,
  PRIMARY KEY (did, happened_at, proof_id, event)
) WITHOUT ROWID;
INSERT INTO proof_events (did, happened_at, proof_id, event, reason)
  SELECT did, signed_at, id, 'linked', NULL FROM proofs WHERE signed_at IS NOT NULL
  UNION ALL SELECT did, first_miss_at, id, 'missed', NULL FROM proofs
    WHERE signed_at IS NOT NULL AND first_miss_at IS NOT NULL
  UNION ALL SELECT did, revoked_at, id, 'revoked', revoked_for FROM proofs WHERE revoked_at IS NOT NULL;

-- Each signing counts its key's revocations.
CREATE INDEX ledger_revoked ON ledger (key_id) WHERE revoked_at IS NOT NULL;
