-- How far the stream's host was behind the network at the stored position, and how far back another host must start.
ALTER TABLE stream ADD COLUMN host_lag BIGINT NOT NULL DEFAULT 0;
ALTER TABLE stream ADD COLUMN host_rewind BIGINT NOT NULL DEFAULT 0;

-- A name for the account, other than the signed one, that our last check confirmed. Claims hold a copy, for lookups.
ALTER TABLE proofs ADD COLUMN alias TEXT;
ALTER TABLE claims ADD COLUMN alias TEXT;
CREATE INDEX claims_alias ON claims (alias, type) WHERE alias IS NOT NULL;
