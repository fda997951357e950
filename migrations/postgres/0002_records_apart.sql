-- A claim's record is read only to judge it again, and is five times the size of the rest. In a table apart, it
-- does not have to be in memory for lookups to be quick. A tombstone has none.
CREATE TABLE claim_records (claim BIGINT PRIMARY KEY, record TEXT NOT NULL);
-- The new name keeps an older node from writing a record that the copy would miss.
ALTER TABLE claims RENAME COLUMN record TO moved_record;
INSERT INTO claim_records (claim, record) SELECT id, moved_record FROM claims WHERE verdict <> 'deleted';
ALTER TABLE claims DROP COLUMN moved_record;
