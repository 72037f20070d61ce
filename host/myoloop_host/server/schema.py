"""The database's tables, as the steps from one format version to the next.

A new folder takes every step, so it is the same as one that was migrated.
"""

_VERSION_1 = """
CREATE TABLE operators (name TEXT PRIMARY KEY, token_sha256 TEXT NOT NULL UNIQUE);
CREATE TABLE devices (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    wearer TEXT NOT NULL,
    token_sha256 TEXT UNIQUE,  -- NULL once revoked
    channels INTEGER NOT NULL,
    rate_hz REAL NOT NULL,
    enrolled_at REAL NOT NULL,
    released INTEGER,  -- the version that the device should run
    sequence INTEGER NOT NULL DEFAULT 0,  -- of that release
    pinned INTEGER NOT NULL DEFAULT 0,
    considered INTEGER NOT NULL DEFAULT 0,  -- no later job takes a chunk up to this id
    synced_at REAL,  -- this and the rest are from the last check-in
    installed INTEGER,
    held INTEGER NOT NULL DEFAULT 0,
    problem TEXT
);
CREATE TABLE chunks (
    id INTEGER PRIMARY KEY AUTOINCREMENT,  -- the order of arrival
    device TEXT NOT NULL REFERENCES devices ON DELETE CASCADE,
    sha256 TEXT NOT NULL,
    wearing TEXT NOT NULL,
    position INTEGER NOT NULL,  -- in the wearing
    seconds REAL NOT NULL,
    moving_s REAL NOT NULL,  -- 0 for a chunk of rest
    confidence REAL NOT NULL,
    version INTEGER NOT NULL,
    faults TEXT NOT NULL,  -- a digit for each channel
    recorded_at REAL NOT NULL,
    received_at REAL NOT NULL,
    UNIQUE (device, wearing, position)
);
CREATE INDEX chunks_by_arrival ON chunks (device, id);
CREATE TABLE versions (  -- a job is a version that has no verdict yet
    device TEXT NOT NULL REFERENCES devices ON DELETE CASCADE,
    number INTEGER NOT NULL,
    parent INTEGER,
    state TEXT NOT NULL,  -- calibrated, queued, running, accepted, kept or failed
    reason TEXT NOT NULL DEFAULT '',
    details TEXT NOT NULL DEFAULT '{}',  -- JSON
    wearing TEXT,
    chunks TEXT NOT NULL DEFAULT '[]',  -- JSON: the SHA-256 of each chunk that the job takes
    seconds REAL,
    sequence INTEGER,  -- the device's when the job was queued
    attempts INTEGER NOT NULL DEFAULT 0,
    cpu_s REAL,
    sha256 TEXT,  -- of the bundle, and NULL if there is none
    refusal TEXT,  -- why the device gave it up
    created_at REAL NOT NULL,
    PRIMARY KEY (device, number)
);
CREATE INDEX versions_by_state ON versions (state, attempts)
"""
_VERSION_2 = """
ALTER TABLE devices ADD offered INTEGER NOT NULL DEFAULT 0 /* the last sequence that it was sent */;
ALTER TABLE devices ADD suspended INTEGER NOT NULL DEFAULT 0 /* restored, and not confirmed */;
ALTER TABLE devices ADD stored_bytes INTEGER NOT NULL DEFAULT 0 /* of its chunks and versions */;
ALTER TABLE devices ADD host_key TEXT /* the public key that it trusts */;
ALTER TABLE devices ADD bundle_format INTEGER /* the newest that it runs */;
ALTER TABLE devices ADD highest_version INTEGER NOT NULL DEFAULT 0 /* that it ever reported */;
ALTER TABLE devices ADD lacking TEXT /* its `bundle` or `calibration`, if this folder lacks it */;
ALTER TABLE devices ADD wearing TEXT /* NULL unless it was running */;
ALTER TABLE devices ADD running INTEGER /* the version that decided */;
ALTER TABLE devices ADD backlog INTEGER NOT NULL DEFAULT 0 /* chunks in its spool */;
ALTER TABLE devices ADD why_no_job TEXT;
ALTER TABLE versions ADD calibration INTEGER /* the version that it descends from, or is */;
ALTER TABLE versions ADD replaced INTEGER /* the version that was released before it */;
ALTER TABLE versions ADD plain_sha256 TEXT /* of the bundle for a device of bundle format 1 */;
ALTER TABLE versions ADD bytes INTEGER NOT NULL DEFAULT 0 /* of its files */;
ALTER TABLE chunks ADD calibration INTEGER /* of the version that it was recorded under */;
ALTER TABLE chunks ADD bytes INTEGER NOT NULL DEFAULT 0;
CREATE TABLE usage (  -- the sums of one wearing's chunks under one version, which outlast them
    device TEXT NOT NULL REFERENCES devices ON DELETE CASCADE,
    wearing TEXT NOT NULL,
    version INTEGER NOT NULL,  -- 0 for a bundle that this folder lacks
    last_chunk INTEGER NOT NULL,
    started_at REAL NOT NULL,
    received_at REAL NOT NULL,
    seconds REAL NOT NULL,
    moving_s REAL NOT NULL,
    unknown_s REAL,  -- this and the next are NULL if the bundle has no gate
    recognised_s REAL,  -- of the movement
    faulted_s REAL NOT NULL,
    turn_degrees INTEGER,  -- from where the version has the band
    PRIMARY KEY (device, wearing, version)
) WITHOUT ROWID;
CREATE TABLE erased (device_sha256 TEXT PRIMARY KEY /* so that no restore brings it back */);
CREATE TABLE settings (quota_bytes INTEGER /* for each device, or NULL */);
INSERT INTO settings VALUES (NULL);
UPDATE devices SET offered = sequence WHERE installed IS released;
UPDATE versions AS v SET
    calibration = (
        WITH RECURSIVE line(number, parent) AS (
            SELECT v.number, v.parent UNION
            SELECT p.number, p.parent FROM versions AS p, line
            WHERE p.device = v.device AND p.number = line.parent)
        SELECT number FROM line WHERE parent IS NULL),
    replaced = coalesce(parent, (
        SELECT max(number) FROM versions
        WHERE device = v.device AND number < v.number AND sha256 IS NOT NULL));
UPDATE chunks AS c SET
    calibration = (SELECT calibration FROM versions WHERE device = c.device AND number = c.version);
INSERT INTO usage SELECT device, wearing, version, max(id), min(recorded_at - seconds),
    max(received_at), total(seconds), total(moving_s), NULL, NULL,
    total(seconds * (trim(faults, '0') != '')), NULL
FROM chunks GROUP BY device, wearing, version
"""

STEPS = [step.split(";") for step in (_VERSION_1, _VERSION_2)]
FORMAT_VERSION = len(STEPS)
