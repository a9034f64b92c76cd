-- Version 1. Times are Unix seconds. A record's id is its epoch's id << 32 | its serial, from 1.

-- One row for each key, kept after the key is gone, to tell "expired" from "no such record".
CREATE TABLE epochs (
    id         INTEGER PRIMARY KEY,
    kind       TEXT NOT NULL,              -- 'stream' or 'link'
    start      INTEGER NOT NULL,           -- by the relay's clock
    end        INTEGER NOT NULL,
    closes     INTEGER NOT NULL,           -- retention counts from here
    records    INTEGER NOT NULL DEFAULT 0, -- also the last serial
    earliest   INTEGER,                    -- bounds on the times in its records, in whole minutes
    latest     INTEGER,
    next_start INTEGER,                    -- when the relay next started
    expired    INTEGER NOT NULL DEFAULT 0
) STRICT;

CREATE TABLE streams (
    id      INTEGER PRIMARY KEY,
    span    INTEGER NOT NULL,
    host    INTEGER NOT NULL,              -- three keyed hashes, each salted with the span
    address INTEGER NOT NULL,
    port    INTEGER NOT NULL,
    sealed  BLOB NOT NULL
) STRICT;
CREATE INDEX streams_by_host ON streams (span, host);
-- These two leave out open streams, which are few and are about to be filed anew.
CREATE INDEX streams_by_address ON streams (span, address) WHERE span >> 24 & 15 != 15;
CREATE INDEX streams_by_port ON streams (span, port) WHERE span >> 24 & 15 != 15;

CREATE TABLE links (
    id     INTEGER PRIMARY KEY,
    sealed BLOB NOT NULL                   -- under the epoch key, and inside that under the ticket
) STRICT;

-- A table and not an index, so that an epoch's tickets can be removed in their own order.
CREATE TABLE tickets (
    epoch  INTEGER NOT NULL,
    tag    INTEGER NOT NULL,               -- a keyed hash of the ticket's handle
    serial INTEGER NOT NULL,
    PRIMARY KEY (epoch, tag)
) STRICT, WITHOUT ROWID;

CREATE TABLE documents (
    id           INTEGER PRIMARY KEY,
    kind         TEXT NOT NULL,            -- 'consensus', 'certificate' or 'descriptor'
    digest       BLOB NOT NULL,
    valid_after  INTEGER NOT NULL,
    valid_until  INTEGER NOT NULL,
    needed_until INTEGER NOT NULL,         -- the last valid_until of a consensus that needs it
    UNIQUE (kind, digest)
) STRICT;
CREATE INDEX documents_by_time ON documents (kind, valid_until, valid_after);
CREATE INDEX documents_by_need ON documents (needed_until);

-- Apart from `documents`, whose rows change with each consensus.
CREATE TABLE bodies (
    id       INTEGER PRIMARY KEY,
    deflated INTEGER NOT NULL,
    sha256   BLOB NOT NULL,                -- of the document as it was given
    body     BLOB NOT NULL
) STRICT;
