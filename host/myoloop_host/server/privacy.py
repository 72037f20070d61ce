"""EMG is personal data: it expires, and one wearer's can be handed over or erased."""

import json
import logging
import shutil
import tempfile
import threading
import time
import zipfile
from pathlib import Path
from sqlite3 import Row

from myoloop_edge.data.recording import Recording
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.util.errors import MyoloopError
from myoloop_edge.util.files import atomic_write
from myoloop_host.server import fleet, overview
from myoloop_host.server.recalibration import stretches
from myoloop_host.server.store import Store, UnknownError

_FIRST_SWEEP_S, _SWEEP_S, _JUMP_S = 300, 3600, 60
_log = logging.getLogger("myoloop")


def keep_expiring(store: Store, retain_days: float, stop: threading.Event) -> None:
    """A clock that has just jumped is not believed, as it would make everything look old."""
    retain_s, wait_s = retain_days * 86400, _FIRST_SWEEP_S
    offset = time.time() - time.monotonic()
    while not stop.wait(min(wait_s, retain_s)):
        before, offset, wait_s = offset, time.time() - time.monotonic(), _SWEEP_S
        if abs(offset - before) > _JUMP_S:
            _log.warning("the clock has jumped, so old data stays until the next sweep")
            continue
        try:
            expire(store, time.time(), retain_s)
        except (MyoloopError, OSError) as error:
            _log.warning("old data was not deleted: %s", error)


def expire(store: Store, now: float, retain_s: float) -> None:
    """Delete the chunks and the models that are older than `retain_s` and not in use."""
    before = now - retain_s
    for (device,) in store.run("SELECT id FROM devices"):
        with store.transaction():
            jobs = "FROM versions WHERE device = ? AND +state IN ('queued', 'running')"
            had, last = _file_names(store, device), 0
            # Chunks go in their order of arrival, also those that a wrong clock stamped.
            arrivals = "SELECT id, received_at FROM chunks WHERE device = ? ORDER BY id"
            for chunk, received_at in store.run(arrivals, device):
                if before <= received_at <= now:
                    break
                last = chunk if received_at < before else last
            store.run(
                "DELETE FROM chunks WHERE device = ? AND id <= ? AND sha256 NOT IN "
                f"(SELECT value FROM json_each((SELECT chunks {jobs})))",
                *(device, last, device),
            )
            store.run(
                "UPDATE versions SET sha256 = NULL WHERE device = ? AND created_at < ? "
                "AND sha256 IS NOT NULL AND NOT EXISTS "
                "(SELECT 1 FROM devices WHERE id = device AND number IN (released, installed)) "
                f"AND number NOT IN (SELECT parent {jobs})",
                *(device, before, device),
            )
            has = _file_names(store, device)
        for path in store.files(device).glob("*"):
            # A file that no row ever named is what a crash left, or an upload still under way.
            if path.name not in has and (path.name in had or _older(path, before)):
                path.unlink(missing_ok=True)
    store.run("PRAGMA wal_checkpoint(TRUNCATE)")


def export_wearer(store: Store, wearer: str, path: Path) -> None:
    """A zip with a folder for each device: its facts, its signal as recordings, and its models."""
    devices = _devices(store, wearer)
    with (
        atomic_write(path) as file,
        zipfile.ZipFile(file, "w") as archive,
        tempfile.TemporaryDirectory(dir=path.parent) as scratch,
    ):
        Path(file.name).chmod(0o600)
        for row in devices:
            device, folder = row["id"], store.files(row["id"])
            chunks = store.run(
                "SELECT * FROM chunks WHERE device = ? ORDER BY wearing, position", device
            )
            versions = overview.versions(store, device)
            facts = overview.detail(store, device).model_dump() | {
                "enrolled_at": row["enrolled_at"],
                "versions": [version.model_dump() for version in versions],
                "chunks": list(map(dict, chunks)),
            }
            archive.writestr(f"{device}/device.json", json.dumps(facts, indent=1))
            for version in versions:
                for name in _version_files(version.number) if version.sha256 else ():
                    archive.write(folder / name, f"{device}/versions/{name}")
            settings = Bundle.load(folder / f"{row['released']}.bundle").settings
            data = ((folder / f"{chunk['sha256']}.chunk").read_bytes() for chunk in chunks)
            for header, signal in stretches(data, settings):
                Recording(signal).save(saved := Path(scratch, "signal.npz"))
                archive.write(saved, f"{device}/signal/{header.wearing}-{header.index:06}.npz")


def erase_wearer(store: Store, wearer: str) -> None:
    """If it is cut short, running it again finishes it."""
    for row in _devices(store, wearer):
        fleet.revoke(store, row["id"])
        with store.transaction():  # Holds off a job that is about to write its files.
            if store.files(row["id"]).exists():
                shutil.rmtree(store.files(row["id"]))
            store.run("DELETE FROM devices WHERE id = ?", row["id"])
    # Deleted rows are overwritten in the database, and this empties its log of them.
    store.run("PRAGMA wal_checkpoint(TRUNCATE)")


def _devices(store: Store, wearer: str) -> list[Row]:
    if devices := store.run("SELECT * FROM devices WHERE wearer = ?", wearer):
        return devices
    raise UnknownError(f"there is no wearer named {wearer!r}")


def _version_files(number: int) -> tuple[str, str]:
    return f"{number}.model", f"{number}.bundle"


def _file_names(store: Store, device: str) -> set[str]:
    chunks = store.run("SELECT sha256 || '.chunk' FROM chunks WHERE device = ?", device)
    kept = store.run("SELECT number FROM versions WHERE device=? AND sha256 IS NOT NULL", device)
    return {row[0] for row in chunks} | {name for row in kept for name in _version_files(row[0])}


def _older(path: Path, before: float) -> bool:
    try:
        return path.stat().st_mtime < before
    except FileNotFoundError:
        return False
