"""Deletes what is too old, or over a device's quota. What the device may still need stays."""

import json
import logging
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from sqlite3 import Row

from myoloop_edge.util.errors import MyoloopError
from myoloop_host.server import versions
from myoloop_host.server.store import Store, version_files

_FIRST_SWEEP_S, _SWEEP_S, _JUMP_S = 300, 3600, 60
_QUOTA_SHARE = 0.9  # Room is made for many chunks at once.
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
            chunks, spare_versions = _spare(store, device)
            # Chunks go in their order of arrival, also those that a wrong clock stamped.
            count = 0
            for index, chunk in enumerate(chunks, 1):
                if before <= chunk["received_at"] <= now:
                    break
                count = index if chunk["received_at"] < before else count
            old_versions = [one for one in spare_versions if one["created_at"] < before]
            gone = _drop_rows(store, device, chunks[:count], old_versions)
            store.run(
                "DELETE FROM usage WHERE device = ? AND received_at < ? AND wearing NOT IN "
                "(SELECT wearing FROM chunks WHERE device = ?)",
                *(device, before, device),
            )
            named = file_names(store, device)
        _unlink(store, device, gone)
        for path in store.files(device).glob("*"):
            # A file that no row names is what a crash left, or an upload still under way.
            with suppress(FileNotFoundError):
                if path.name not in named and path.stat().st_mtime < before:
                    path.unlink()
    store.run("PRAGMA wal_checkpoint(TRUNCATE)")


def set_quota(store: Store, quota_bytes: int | None) -> None:
    store.run("UPDATE settings SET quota_bytes = ?", quota_bytes)
    for (device,) in store.run("SELECT id FROM devices WHERE stored_bytes > ?", quota_bytes):
        fit_quota(store, device)


def fit_quota(store: Store, device: str) -> None:
    """Rest goes first, as no job takes it. Then movement and unused versions go, oldest first."""
    with store.transaction():
        if (quota_bytes := store.quota_bytes()) is None:
            return
        excess = store.device(device)["stored_bytes"] - _QUOTA_SHARE * quota_bytes
        chunks, spare_versions = _spare(store, device)
        gone_chunks: list[Row] = []
        gone_versions: list[Row] = []
        # The newest chunk stays, as it says which wearing is current and how its electrodes are.
        candidates = [
            *((one["moving_s"] > 0, one["received_at"], one, gone_chunks) for one in chunks[:-1]),
            *((True, one["created_at"], one, gone_versions) for one in spare_versions),
        ]
        for _, _, row, its_list in sorted(candidates, key=lambda candidate: candidate[:2]):
            if excess > 0:
                its_list.append(row)
                excess -= row["bytes"]
        gone = _drop_rows(store, device, gone_chunks, gone_versions)
    _unlink(store, device, gone)


def file_names(store: Store, device: str) -> set[str]:
    """Those that the device's rows name."""
    chunks = store.run("SELECT sha256 || '.chunk' FROM chunks WHERE device = ?", device)
    kept = store.run("SELECT number FROM versions WHERE device=? AND sha256 IS NOT NULL", device)
    return {row[0] for row in chunks} | {name for row in kept for name in version_files(row[0])}


def _spare(store: Store, device: str) -> tuple[list[Row], list[Row]]:
    """The chunks and the versions that nothing needs, each oldest first."""
    rows = store.run("SELECT * FROM devices WHERE id = ?", device)
    if not rows:
        return [], []  # Erased meanwhile.
    jobs = store.run(
        "SELECT * FROM versions WHERE device = ? AND +state IN ('queued', 'running')", device
    )
    taken = {name for job in jobs for name in json.loads(job["chunks"])}
    chunks = store.run(
        "SELECT id, sha256, moving_s, received_at, bytes FROM chunks WHERE device=? ORDER BY id",
        device,
    )
    stored = store.run(
        "SELECT number, state, created_at, bytes FROM versions "
        "WHERE device = ? AND sha256 IS NOT NULL ORDER BY number",
        device,
    )
    needed = {rows[0][column] for column in ("released", "installed", "running")}
    needed |= {versions.rollback_target(store, device), *(job["parent"] for job in jobs)}
    # A labelled calibration costs the wearer's time to make again, and is never deleted.
    needed |= {one["number"] for one in stored if one["state"] == "calibrated"}
    return (
        [chunk for chunk in chunks if chunk["sha256"] not in taken],
        [version for version in stored if version["number"] not in needed],
    )


def _drop_rows(store: Store, device: str, chunks: list[Row], gone: list[Row]) -> list[str]:
    """Returns the files that no row names any more."""
    for chunk in chunks:
        store.run("DELETE FROM chunks WHERE id = ?", chunk["id"])
    for version in gone:
        store.update_version(device, version["number"], sha256=None, plain_sha256=None, bytes=0)
    store.count_bytes(device)
    names = [f"{chunk['sha256']}.chunk" for chunk in chunks]
    return names + [name for version in gone for name in version_files(version["number"])]


def _unlink(store: Store, device: str, names: Iterable[str]) -> None:
    for name in names:
        (store.files(device) / name).unlink(missing_ok=True)
