-- The stable id that our check found for the account. Claims hold a copy of their proof's, for lookups. Beside it is
-- what follows the first @ of the name, or nothing, since each server may have ids of its own.
ALTER TABLE claims ADD COLUMN account_id TEXT;
ALTER TABLE claims ADD COLUMN account_host TEXT;
UPDATE claims SET account_id = p.account_id,
  account_host = CASE WHEN name LIKE '%@%' THEN substr(name, instr(name, '@') + 1) ELSE '' END
FROM proofs p WHERE p.id = claims.proof_id AND p.account_id IS NOT NULL AND claims.proof IS NOT NULL;
CREATE INDEX claims_account_id ON claims (account_id, type, account_host) WHERE account_id IS NOT NULL;

-- The history of listing_log, in spans. Each runs from first_seq up to the next, and has a random id. A reader's cursor
-- names one, which shows whether this is still the history that it was reading. span_at is when the last one began.
CREATE TABLE log_spans (first_seq INTEGER PRIMARY KEY, id INTEGER NOT NULL, begun_at INTEGER NOT NULL);
INSERT INTO log_spans VALUES (0, abs(random() / 4096), 0);
ALTER TABLE index_head ADD COLUMN span_at INTEGER NOT NULL DEFAULT 0;
