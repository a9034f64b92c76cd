-- From version 2 to 3: for how many seconds after `closes` a new epoch is kept.
ALTER TABLE epochs ADD COLUMN keep INTEGER;
