-- Finds a name on any server. The expression is the name up to its last @, so alice@social.example is under alice@.
-- A range of the primary key would not do, since PostgreSQL orders that by the database's locale.
CREATE INDEX listings_local_name ON listings (rtrim(name, replace(name, '@', '')), type) WHERE name LIKE '%@%';
