-- The same tables as in the SQLite file of this name, which explains them.

CREATE TABLE providers (
  name TEXT PRIMARY KEY,
  is_domain BIGINT NOT NULL DEFAULT 0,
  not_before BIGINT NOT NULL DEFAULT 0,
  paused BIGINT NOT NULL DEFAULT 0,
  paused_at BIGINT NOT NULL DEFAULT 0,
  vouched_until BIGINT NOT NULL DEFAULT 0,
  recent TEXT NOT NULL DEFAULT '',
  voters TEXT NOT NULL DEFAULT '',
  allowance TEXT NOT NULL DEFAULT '',
  last_line BIGINT NOT NULL DEFAULT 0,
  wake_at BIGINT,
  idle_from BIGINT NOT NULL DEFAULT 0
);
CREATE INDEX providers_wake ON providers (is_domain, wake_at) WHERE wake_at IS NOT NULL;
CREATE INDEX providers_idle ON providers (idle_from) WHERE wake_at IS NULL;
CREATE INDEX providers_paused ON providers (name) WHERE paused = 1;

INSERT INTO providers (name, not_before, paused, vouched_until, recent)
  SELECT type, not_before, paused, vouched_until, recent FROM services WHERE type NOT IN
    ('activitypub', 'discourse', 'dns', 'forem', 'forgejo', 'gitlab', 'owncast', 'pgp', 'ssh', 'website');
DROP TABLE services;

ALTER TABLE proofs ADD COLUMN provider TEXT;
ALTER TABLE proofs ADD COLUMN line BIGINT NOT NULL DEFAULT 0;
ALTER TABLE proofs ADD COLUMN turn_at BIGINT NOT NULL DEFAULT 0;
CREATE INDEX proofs_turn ON proofs (provider, line, turn_at) WHERE provider IS NOT NULL;
DROP INDEX proofs_did;
CREATE INDEX proofs_account ON proofs (did, provider, line, due_at);
CREATE INDEX proofs_unfiled ON proofs (type) WHERE provider IS NULL;

ALTER TABLE proofs ADD COLUMN requests BIGINT NOT NULL DEFAULT 1;
ALTER TABLE proofs ADD COLUMN validator TEXT;
ALTER TABLE proofs ADD COLUMN read_at BIGINT NOT NULL DEFAULT 0;

ALTER TABLE proofs ADD COLUMN miss_reason TEXT;
ALTER TABLE proofs ADD COLUMN deadline BIGINT;
ALTER TABLE proofs ADD COLUMN renamed_to TEXT;
ALTER TABLE proofs ADD COLUMN renamed_uri TEXT;

ALTER TABLE proofs ADD COLUMN revoked_at BIGINT;
ALTER TABLE proofs ADD COLUMN revoked_for TEXT;
ALTER TABLE proofs ADD COLUMN restorable BIGINT NOT NULL DEFAULT 0;
UPDATE proofs SET
  revoked_at = (SELECT max(revoked_at) FROM ledger WHERE proof_id = proofs.id),
  revoked_for = (SELECT reason FROM ledger WHERE proof_id = proofs.id ORDER BY revoked_at DESC LIMIT 1)
WHERE ours = 0 AND signed_at IS NOT NULL;

CREATE TABLE proof_events (
  did TEXT NOT NULL,
  happened_at BIGINT NOT NULL,
  proof_id TEXT NOT NULL,
  event TEXT NOT NULL,
  reason TEXT,
  deadline BIGINT,
  PRIMARY KEY (did, happened_at, proof_id, event)
);
INSERT INTO proof_events (did, happened_at, proof_id, event, reason)
  SELECT did, signed_at, id, 'linked', NULL FROM proofs WHERE signed_at IS NOT NULL
  UNION ALL SELECT did, first_miss_at, id, 'missed', NULL FROM proofs
    WHERE signed_at IS NOT NULL AND first_miss_at IS NOT NULL
  UNION ALL SELECT did, revoked_at, id, 'revoked', revoked_for FROM proofs WHERE revoked_at IS NOT NULL;

CREATE INDEX ledger_revoked ON ledger (key_id) WHERE revoked_at IS NOT NULL;
