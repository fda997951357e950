-- life is the state of a proof, as JSON. While it is NULL, as it is for every proof stored until now, the signer works
-- the state out from state, failures, misses and restorable. deadline is read only then.
ALTER TABLE proofs ADD COLUMN life TEXT;

-- When a proof that cannot be read is to stop showing as confirmed. At 0, the signer works that out.
ALTER TABLE proofs ADD COLUMN stale_at INTEGER;
CREATE INDEX proofs_stale ON proofs (stale_at) WHERE stale_at IS NOT NULL;
UPDATE proofs SET stale_at = 0 WHERE state = 'confirmed' AND failures > 0;

-- Whether its last check would have revoked it, had anything good been read at its provider.
ALTER TABLE proofs ADD COLUMN held INTEGER NOT NULL DEFAULT 0;
UPDATE proofs SET held = 1 WHERE deadline <= checked_at;

-- grace is 'running' while a proof that we had confirmed is missing or unread, and 'over' once its time has run out.
-- profile_url is the account's page, as its server gave it. Claims hold a copy of both, for lookups.
ALTER TABLE proofs ADD COLUMN grace TEXT;
ALTER TABLE proofs ADD COLUMN profile_url TEXT;
ALTER TABLE claims ADD COLUMN grace TEXT;
ALTER TABLE claims ADD COLUMN profile_url TEXT;

-- When a read that removed records is to be repeated, or 0.
ALTER TABLE repos ADD COLUMN reread_at INTEGER NOT NULL DEFAULT 0;
