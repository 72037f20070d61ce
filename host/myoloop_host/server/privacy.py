"""EMG is personal data: one wearer's can be handed over or erased."""

import json
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from sqlite3 import Row

from myoloop_edge.data.recording import Recording
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.sync.chunk import digest
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import atomic_write
from myoloop_host.server import fleet, overview
from myoloop_host.server.recalibration import stretches
from myoloop_host.server.store import Store, UnknownError, version_files


def export_wearer(store: Store, wearer: str, path: Path) -> list[Path]:
    """A zip with a folder for each device: its facts, its signal as recordings, and its models.

    Returns the files that are missing or damaged. The rest is exported all the same.
    """
    devices, missing = _devices(store, wearer), list[Path]()
    with (
        atomic_write(path) as file,
        zipfile.ZipFile(file, "w") as archive,
        tempfile.TemporaryDirectory(dir=path.parent) as scratch,
    ):
        Path(file.name).chmod(0o600)
        for row in devices:
            missing += _export_device(store, row, archive, Path(scratch, "signal.npz"))
    return missing


def _export_device(store: Store, row: Row, archive: zipfile.ZipFile, scratch: Path) -> list[Path]:
    device, folder, missing = row["id"], store.files(row["id"]), list[Path]()
    chunks = store.run("SELECT * FROM chunks WHERE device = ? ORDER BY wearing, position", device)
    versions = overview.versions(store, device)

    def read(name: str, sha256: str | None) -> Iterator[bytes]:
        """Nothing if the file is missing, or has another hash than the one given."""
        data = (folder / name).read_bytes() if (folder / name).is_file() else None
        if data is not None and sha256 in (None, digest(data)):
            yield data
        else:
            missing.append(folder / name)

    settings = None
    for version in filter(lambda one: one.sha256, versions):
        names = version_files(version.number)
        for data in read(names.model, None):
            archive.writestr(f"{device}/versions/{names.model}", data)
        for data in read(names.bundle, version.sha256):
            archive.writestr(f"{device}/versions/{names.bundle}", data)
            with suppress(InputError):  # It was damaged before it was hashed.
                settings = settings or Bundle.load(folder / names.bundle).settings
    if settings is None:
        raise InputError(f"every bundle in {folder} is missing or damaged; publish one first")
    stored = (data for one in chunks for data in read(f"{one['sha256']}.chunk", one["sha256"]))
    for header, signal in stretches(stored, settings):
        Recording(signal).save(scratch)
        archive.write(scratch, f"{device}/signal/{header.wearing}-{header.index:06}.npz")
    facts = overview.detail(store, device).model_dump() | {
        "enrolled_at": row["enrolled_at"],
        "versions": [version.model_dump() for version in versions],
        "chunks": list(map(dict, chunks)),
        "usage": list(map(dict, store.run("SELECT * FROM usage WHERE device = ?", device))),
        "missing_files": [path.name for path in missing],
    }
    archive.writestr(f"{device}/device.json", json.dumps(facts, indent=1))
    return missing


def erase_wearer(store: Store, wearer: str) -> None:
    """If it is cut short, running it again finishes it."""
    for row in _devices(store, wearer):
        fleet.revoke(store, row["id"])
        with store.transaction():  # Holds off a job that is about to write its files.
            if store.files(row["id"]).exists():
                shutil.rmtree(store.files(row["id"]))
            store.run("DELETE FROM devices WHERE id = ?", row["id"])
            store.run("REPLACE INTO erased VALUES (?)", digest(row["id"].encode()))
    # Deleted rows are overwritten in the database, and this empties its log of them.
    store.run("PRAGMA wal_checkpoint(TRUNCATE)")


def _devices(store: Store, wearer: str) -> list[Row]:
    if devices := store.run("SELECT * FROM devices WHERE wearer = ?", wearer):
        return devices
    raise UnknownError(f"there is no wearer named {wearer!r}")
