"""Backs up a data folder to one zip file, and brings back what a folder has lost.

Both work beside a running server. A restore never takes a folder back in time: what has happened
since the backup, such as a revocation or a new version, stays.
"""

import io
import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from sqlite3 import Row

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from myoloop_edge.sync.chunk import digest
from myoloop_edge.sync.durable import make_folder, write_durably
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import DAMAGE, atomic_write, parsing
from myoloop_host.server import keys, retention
from myoloop_host.server.store import DATABASE, StorageError, Store, version_files

_MAX_FILE_BYTES = 1 << 30  # Far above any model, bundle or chunk.


@dataclass
class Restored:
    """Devices by name."""

    devices: list[str] = field(default_factory=list)
    """Those whose rows came from the backup."""
    suspended: list[str] = field(default_factory=list)
    """Those of them whose token may have been revoked since the backup."""
    revoked: list[str] = field(default_factory=list)
    """Those that had a token in the backup, and stay revoked."""
    name_taken: list[str] = field(default_factory=list)
    erased: int = 0
    files: int = 0
    lost_operators: list[str] = field(default_factory=list)


def back_up(store: Store, path: Path) -> list[Path]:
    """Returns the files that the folder itself lacks."""
    missing = [store.folder / keys.CURRENT] * (keys.read(store.folder / keys.CURRENT) is None)
    with (
        atomic_write(path) as file,
        zipfile.ZipFile(file, "w", strict_timestamps=False) as archive,
        tempfile.TemporaryDirectory(dir=path.parent) as scratch,
    ):
        Path(file.name).chmod(0o600)
        store.run("VACUUM INTO ?", str(Path(scratch, DATABASE)))  # The rows of one moment.
        archive.write(Path(scratch, DATABASE), DATABASE, zipfile.ZIP_DEFLATED)
        for key in store.folder.glob("*.key"):
            archive.write(key, key.name)
        with Store(Path(scratch)) as snapshot:
            for (device,) in snapshot.run("SELECT id FROM devices"):
                absent = set()
                for name in sorted(retention.file_names(snapshot, device)):
                    try:
                        archive.write(store.files(device) / name, f"devices/{device}/{name}")
                    except FileNotFoundError:
                        absent.add(name)
                # Some were deleted meanwhile, and most versions have no plain bundle.
                absent &= retention.file_names(store, device)
                missing += [store.files(device) / name for name in absent if ".plain." not in name]
    return missing


def restore(folder: Path, path: Path) -> Restored:
    """If it is cut short, running it again finishes it."""
    with (
        _open(path) as archive,
        tempfile.TemporaryDirectory(dir=folder if folder.is_dir() else None) as scratch,
    ):
        with parsing(str(path)):
            archive.extract(DATABASE, scratch)
        with _checked(Path(scratch), path) as backup, Store(folder, create=True) as store:
            return _Restore(archive, backup, store).run()


@contextmanager
def _checked(folder: Path, path: Path) -> Iterator[Store]:
    """The backup's database, if it is sound and has exactly this version's tables."""
    tables = "SELECT sql FROM sqlite_master ORDER BY name"
    with ExitStack() as stack:
        try:
            backup = stack.enter_context(Store(folder))
            with Store(folder / "empty", create=True) as empty:
                is_sound = backup.run(tables) == empty.run(tables)
            is_sound &= backup.run("PRAGMA integrity_check")[0][0] == "ok"
            is_sound &= len(backup.run("SELECT * FROM settings")) == 1
        except StorageError:
            is_sound = False
        if not is_sound:
            raise InputError(f"the database in {path} is damaged")
        yield backup


def _open(path: Path) -> zipfile.ZipFile:
    if not path.is_file():
        raise InputError(f"cannot read {path}: there is no such file")
    with parsing(str(path)):
        archive = zipfile.ZipFile(path)
    if DATABASE not in archive.namelist():
        archive.close()
        raise InputError(f"{path} is not from `myoloop fleet backup`")
    return archive


class _Restore:
    def __init__(self, archive: zipfile.ZipFile, backup: Store, store: Store) -> None:
        self._archive, self._backup, self._store = archive, backup, store
        self._members, self._restored = set(archive.namelist()), Restored()

    def run(self) -> Restored:
        store, restored = self._store, self._restored
        was_empty = not store.run("SELECT 1 FROM devices LIMIT 1")
        if was_empty:
            store.run("UPDATE settings SET quota_bytes = ?", self._backup.quota_bytes())
        for (device_sha256,) in self._backup.run("SELECT device_sha256 FROM erased"):
            store.run("REPLACE INTO erased VALUES (?)", device_sha256)
        self._restore_keys(was_empty)
        for row in self._backup.run("SELECT * FROM devices ORDER BY name"):
            self._restore_device(row)
        keys.drop_untrusted(store)
        # An operator's token is quickly replaced, so none is trusted to be still valid.
        present = {name for (name,) in store.run("SELECT name FROM operators")}
        names = self._backup.run("SELECT name FROM operators ORDER BY name")
        restored.lost_operators = [name for (name,) in names if name not in present]
        return restored

    def _restore_keys(self, was_empty: bool) -> None:
        current = self._store.folder / keys.CURRENT
        for name in filter(re.compile(r"[\w.]+\.key").fullmatch, self._members):
            try:
                key = Ed25519PrivateKey.from_private_bytes(self._read(name))
            except ValueError:
                continue  # It was damaged before the backup.
            if name == keys.CURRENT and (was_empty or keys.read(current) is None):
                write_durably(current, key.private_bytes_raw())
            elif keys.public(key) not in keys.usable(self._store):
                keys.retire(self._store, key)

    def _restore_device(self, saved: Row) -> None:
        store, restored, device = self._store, self._restored, saved["id"]
        if not re.fullmatch("[0-9a-f]{16}", str(device)):
            raise InputError("the backup's database is damaged")
        if store.run("SELECT 1 FROM erased WHERE device_sha256 = ?", digest(device.encode())):
            restored.erased += 1
            return
        if store.run("SELECT 1 FROM devices WHERE name = ? AND id != ?", saved["name"], device):
            restored.name_taken.append(saved["name"])
            return
        present = next(iter(store.run("SELECT * FROM devices WHERE id = ?", device)), None)
        make_folder(store.files(device).parent)
        make_folder(store.files(device))
        if present is None or present["sequence"] < saved["sequence"]:
            self._copy_files(device, retention.file_names(self._backup, device))
            self._copy_rows(saved, present)
        else:
            self._copy_files(device, self._shared_files(device))
        if present and saved["token_sha256"] and not present["token_sha256"]:
            restored.revoked.append(saved["name"])

    def _shared_files(self, device: str) -> set[str]:
        """The names that mean the same in both. A folder copied back by hand may reuse numbers."""
        names = retention.file_names(self._store, device)
        for number, sha256 in self._backup.run(
            "SELECT number, sha256 FROM versions WHERE device = ?", device
        ):
            if self._store.bundle_sha256(device, number) != sha256:
                names -= set(version_files(number))
        return names

    def _copy_files(self, device: str, names: set[str]) -> None:
        for name in sorted(names):
            member, path = f"devices/{device}/{name}", self._store.files(device) / name
            if not re.fullmatch(r"\w[\w.]*", name) or member not in self._members:
                continue
            data = self._read(member)
            if not path.is_file() or (path.read_bytes() != data and _is_whole(name, data)):
                self._store.write(device, name, data)
                self._restored.files += 1

    def _copy_rows(self, saved: Row, present: Row | None) -> None:
        store, device = self._store, saved["id"]
        # The device may have been sent any release of the backup's since.
        facts = dict(saved) | {"offered": saved["sequence"], "wearing": None, "running": None}
        if present is None:
            facts["suspended"] = saved["token_sha256"] is not None
        else:
            facts |= {key: present[key] for key in ("token_sha256", "suspended", "host_key")}
        with store.transaction():
            store.run("DELETE FROM devices WHERE id = ?", device)
            store.insert("devices", **facts)
            # Other devices may have used the chunks' ids, so they get new ones in the same order.
            first = int(store.run("SELECT total(seq) FROM sqlite_sequence")[0][0])
            store.update_device(device, considered=saved["considered"] + first)
            for table, shifted in (("chunks", "id"), ("usage", "last_chunk"), ("versions", None)):
                for row in self._backup.run(f"SELECT * FROM {table} WHERE device = ?", device):
                    new_id = {shifted: row[shifted] + first} if shifted else {}
                    store.insert(table, **dict(row) | new_id)
            store.run(
                "UPDATE versions SET state = 'queued' WHERE device = ? AND state = 'running'",
                device,
            )
        self._restored.devices.append(saved["name"])
        if facts["suspended"]:
            self._restored.suspended.append(saved["name"])

    def _read(self, member: str) -> bytes:
        if self._archive.getinfo(member).file_size > _MAX_FILE_BYTES:
            raise InputError(f"the backup's {member} is over {_MAX_FILE_BYTES >> 30} GiB")
        with parsing(f"the backup's {member}"):
            return self._archive.read(member)


def _is_whole(name: str, data: bytes) -> bool:
    """Whether the backup's copy is sound, as it may have been made from a damaged file."""
    if name.endswith(".chunk"):
        return name == f"{digest(data)}.chunk"
    try:
        return zipfile.ZipFile(io.BytesIO(data)).testzip() is None
    except DAMAGE:
        return False
