-- The same columns as in the SQLite file of this name, which explains them.

ALTER TABLE proofs ADD COLUMN life TEXT;

ALTER TABLE proofs ADD COLUMN stale_at BIGINT;
CREATE INDEX proofs_stale ON proofs (stale_at) WHERE stale_at IS NOT NULL;
UPDATE proofs SET stale_at = 0 WHERE state = 'confirmed' AND failures > 0;

ALTER TABLE proofs ADD COLUMN held BIGINT NOT NULL DEFAULT 0;
UPDATE proofs SET held = 1 WHERE deadline <= checked_at;

ALTER TABLE proofs ADD COLUMN grace TEXT;
ALTER TABLE proofs ADD COLUMN profile_url TEXT;
ALTER TABLE claims ADD COLUMN grace TEXT;
ALTER TABLE claims ADD COLUMN profile_url TEXT;

ALTER TABLE repos ADD COLUMN reread_at BIGINT NOT NULL DEFAULT 0;
