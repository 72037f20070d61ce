"""The server's data folder: a SQLite database, the signing key, and a folder for each device."""

import logging
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

from myoloop_edge.sync.chunk import MAX_CHUNK_BYTES
from myoloop_edge.sync.durable import make_folder, write_durably
from myoloop_edge.util.errors import InputError, MyoloopError
from myoloop_edge.util.files import check_version
from myoloop_host.server.schema import FORMAT_VERSION, STEPS

# About two weeks of movement at 8 channels and 200 Hz. A job needs only the last ten minutes.
DEFAULT_QUOTA_MB = 500
DATABASE = "myoloop.db"
_BUSY_S = 60
_PROBE = ".probe"
_log = logging.getLogger("myoloop")


class StorageError(MyoloopError):
    """The server's own disk or database failed; the request was not at fault."""


class UnknownError(InputError):
    """There is no such device, wearer, operator or version."""


class VersionFiles(NamedTuple):
    model: str
    bundle: str
    plain_bundle: str
    """For a device of bundle format 1. It exists only once such a device has asked."""


def version_files(number: int) -> VersionFiles:
    return VersionFiles(f"{number}.model", f"{number}.bundle", f"{number}.plain.bundle")


class Store:
    """Threads may share one; the server and the `fleet` commands may have one each at once."""

    def __init__(self, folder: Path, *, create: bool = False) -> None:
        self.folder, path = folder, folder / DATABASE
        if not path.is_file():
            if not create:
                raise InputError(f"{folder} holds no server data")
            make_folder(folder)
            path.touch(0o600)
        self._lock = threading.RLock()
        self.trouble: tuple[Path, str] | None = None
        """For which folder a write last failed, and why."""
        try:
            self._db = sqlite3.connect(path, _BUSY_S, isolation_level=None, check_same_thread=False)
        except sqlite3.Error as error:
            raise InputError(f"cannot open {path}: {error}") from error
        self._db.row_factory = sqlite3.Row
        self._reader = sqlite3.connect(path, _BUSY_S, isolation_level=None, check_same_thread=False)
        for setting in (
            "journal_mode=WAL",
            "synchronous=FULL",
            "foreign_keys=1",
            "secure_delete=1",
        ):
            self.run(f"PRAGMA {setting}")
        if self._format_version() != FORMAT_VERSION:
            self._migrate()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._reader.close()
            self._db.close()

    def run(self, sql: str, *values: object) -> list[sqlite3.Row]:
        with self._lock:
            try:
                return self._db.execute(sql, values).fetchall()
            except (sqlite3.Error, UnicodeDecodeError) as error:
                words = f"the server's database failed: {error}"
                raise self._failure(self.folder, words) from error

    def peek(self, sql: str, *values: object) -> Any:
        """The first row, or None. It waits for no writer, so an event loop may call it."""
        try:
            return next(iter(self._reader.execute(sql, values).fetchall()), None)
        except sqlite3.Error as error:
            raise self._failure(self.folder, f"the server's database failed: {error}") from error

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

    def version(self, device: str, number: int | None) -> sqlite3.Row | None:
        rows = self.run("SELECT * FROM versions WHERE device = ? AND number = ?", device, number)
        return rows[0] if rows else None

    def bundle_sha256(self, device: str, number: int | None) -> str | None:
        """None unless the device has this version's files."""
        version = self.version(device, number)
        return None if version is None else version["sha256"]

    def quota_bytes(self) -> int | None:
        quota: int | None = self.run("SELECT quota_bytes FROM settings")[0][0]
        return quota

    def count_bytes(self, device: str) -> None:
        """Add up the device's rows again."""
        self.run(
            "UPDATE devices SET stored_bytes = (SELECT total(bytes) FROM chunks WHERE device = ?) "
            "+ (SELECT total(bytes) FROM versions WHERE device = ?) WHERE id = ?",
            *[device] * 3,
        )

    def files(self, device: str) -> Path:
        """Holds `SHA256.chunk`, and each version's `version_files`."""
        return self.folder / "devices" / device

    def write(self, device: str, name: str, data: bytes) -> None:
        """A file is written before the row that names it, so no row lacks its file."""
        self._write(f"{self.folder}/devices/{device}/{name}", data)

    def check_health(self) -> None:
        """Raises StorageError unless the database can be read, and what failed works again."""
        self.run("SELECT 1 FROM devices LIMIT 1")
        if (trouble := self.trouble) is None:
            return
        folder = trouble[0]
        is_erased = not self.run("SELECT 1 FROM devices WHERE id = ?", folder.name)
        probe = (self.folder if is_erased else folder) / _PROBE
        self._write(probe, bytes(MAX_CHUNK_BYTES))
        probe.unlink(missing_ok=True)
        self.run(f"PRAGMA user_version = {FORMAT_VERSION}")  # A write that changes nothing.
        self.trouble = None
        _log.info("the server can write again")

    def _write(self, path: str | Path, data: bytes) -> None:
        try:
            write_durably(path, data)
        except InputError as error:
            words = f"the server cannot write: {str(error).rpartition(': ')[2]}"
            raise self._failure(Path(path).parent, words) from error

    def _failure(self, folder: Path, words: str) -> StorageError:
        self.trouble = folder, words
        return StorageError(words)

    def _format_version(self) -> int:
        found: int = self.run("PRAGMA user_version")[0][0]
        if found:
            check_version("server data", found, FORMAT_VERSION)
        return found

    def _migrate(self) -> None:
        with self.transaction():
            found = self._format_version()  # Another process may just have done it.
            for step in STEPS[found:]:
                for statement in step:
                    self.run(statement)
            if found == 0:  # An older folder loses nothing until its operator sets a quota.
                self.run("UPDATE settings SET quota_bytes = ?", DEFAULT_QUOTA_MB * 10**6)
            if found == 1:
                self._measure_files()
            self.run(f"PRAGMA user_version = {FORMAT_VERSION}")

    def _measure_files(self) -> None:
        for (device,) in self.run("SELECT id FROM devices"):
            sizes = {path.name: path.stat().st_size for path in self.files(device).glob("*")}
            for chunk, sha256 in self.run("SELECT id, sha256 FROM chunks WHERE device = ?", device):
                self._update("chunks", {"bytes": sizes.get(f"{sha256}.chunk", 0)}, "id = ?", chunk)
            for (number,) in self.run("SELECT number FROM versions WHERE device = ?", device):
                size = sum(sizes.get(name, 0) for name in version_files(number))
                self.update_version(device, number, bytes=size)
            self.count_bytes(device)

    def _update(self, table: str, values: dict[str, Any], where: str, *keys: object) -> None:
        changes = ", ".join(f"{column} = ?" for column in values)
        self.run(f"UPDATE {table} SET {changes} WHERE {where}", *values.values(), *keys)
