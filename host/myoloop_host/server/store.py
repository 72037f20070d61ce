"""The server's data folder: a SQLite database, the signing key, and a folder for each device."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from myoloop_edge.sync.durable import make_folder, write_durably
from myoloop_edge.util.errors import InputError, MyoloopError
from myoloop_edge.util.files import check_version

FORMAT_VERSION = 1
_BUSY_S = 60
_SCHEMA = """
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


class StorageError(MyoloopError):
    """The server's own disk or database failed; the request was not at fault."""


class UnknownError(InputError):
    """There is no such device, wearer, operator or version."""


class Store:
    """Threads may share one; the server and the `fleet` commands may have one each at once."""

    def __init__(self, folder: Path, *, create: bool = False) -> None:
        self.folder, path = folder, folder / "myoloop.db"
        if not path.is_file():
            if not create:
                raise InputError(f"{folder} holds no server data")
            make_folder(folder)
            path.touch(0o600)
        self._lock = threading.RLock()
        try:
            self._db = sqlite3.connect(path, _BUSY_S, isolation_level=None, check_same_thread=False)
        except sqlite3.Error as error:
            raise InputError(f"cannot open {path}: {error}") from error
        self._db.row_factory = sqlite3.Row
        for setting in (
            "journal_mode=WAL",
            "synchronous=FULL",
            "foreign_keys=1",
            "secure_delete=1",
        ):
            self.run(f"PRAGMA {setting}")
        key = folder / "signing.key"
        with self.transaction():
            if self.run("PRAGMA user_version")[0][0] == 0:
                if not key.exists():
                    write_durably(key, Ed25519PrivateKey.generate().private_bytes_raw())
                for statement in (*_SCHEMA.split(";"), f"PRAGMA user_version={FORMAT_VERSION}"):
                    self.run(statement)
        check_version("server data", self.run("PRAGMA user_version")[0][0], FORMAT_VERSION)
        try:
            self.key = Ed25519PrivateKey.from_private_bytes(key.read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(f"{key} is missing or damaged; restore it from a backup") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._db.close()

    def run(self, sql: str, *values: object) -> list[sqlite3.Row]:
        with self._lock:
            try:
                return self._db.execute(sql, values).fetchall()
            except sqlite3.Error as error:
                raise StorageError(f"the server's database failed: {error}") from error

    def insert(self, table: str, **values: Any) -> None:
        marks = ", ".join("?" * len(values))
        self.run(f"INSERT INTO {table} ({', '.join(values)}) VALUES ({marks})", *values.values())

    def update_device(self, device: str, **values: Any) -> None:
        self._update("devices", values, "id = ?", device)

    def update_version(self, device: str, number: int, **values: Any) -> None:
        self._update("versions", values, "device = ? AND number = ?", device, number)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """On leaving, all of it is on disk, or none of it."""
        with self._lock:
            self.run("BEGIN IMMEDIATE")
            try:
                yield
                self.run("COMMIT")
            finally:
                self._db.rollback()

    def device(self, device: str) -> sqlite3.Row:
        for row in self.run("SELECT * FROM devices WHERE id = ?", device):
            return row
        raise UnknownError("there is no such device")

    def named(self, name: str) -> sqlite3.Row:
        for row in self.run("SELECT * FROM devices WHERE name = ?", name):
            return row
        raise UnknownError(f"there is no device named {name!r}")

    def bundle_sha256(self, device: str, number: int | None) -> str | None:
        """None unless the device has this version's files."""
        rows = self.run("SELECT sha256 FROM versions WHERE device=? AND number=?", device, number)
        return rows[0][0] if rows else None

    def files(self, device: str) -> Path:
        """Holds `SHA256.chunk`, `NUMBER.model` and `NUMBER.bundle`."""
        return self.folder / "devices" / device

    def write(self, device: str, name: str, data: bytes) -> None:
        """A file is written before the row that names it, so no row lacks its file."""
        try:
            write_durably(self.files(device) / name, data)
        except (InputError, OSError) as error:
            cause = (
                str(error).rpartition(": ")[2] if error.__cause__ else "its folder is not usable"
            )
            raise StorageError(f"the server cannot write: {cause}") from error

    def _update(self, table: str, values: dict[str, Any], where: str, *keys: object) -> None:
        changes = ", ".join(f"{column} = ?" for column in values)
        self.run(f"UPDATE {table} SET {changes} WHERE {where}", *values.values(), *keys)
