"""Decides whether a device's signal earns a job, and says why if it does not."""

import json
import time
from dataclasses import dataclass
from sqlite3 import Row

from myoloop_host.server import versions
from myoloop_host.server.store import Store

JOB_SIGNAL_S = 600
# Each further job on a wearing waits until its movement has doubled, or has grown by this many
# times what the first needed.
_AGAIN_FACTOR = 10
# A device of Myoloop 0.1 does not say which wearing it is in. If its newest signal is stale, the
# job waits for as long as the first chunk of a newer wearing may take.
_STALE_S, _NEWER_CHUNK_S = 600, 90


@dataclass(frozen=True)
class Plan:
    why_no_job: str | None = None
    busy: bool = False
    """A job is waiting or running, or soon will be."""
    wanted_s: float | None = None


def plan(store: Store, row: Row, enough_s: float, *, tells_wearing: bool) -> Plan:
    """A job takes the current wearing's signal, as far as it is newer than the calibration."""
    device, released = row["id"], versions.released(store, row)
    unfinished = "SELECT 1 FROM versions WHERE device = ? AND +state IN ('queued', 'running')"
    if store.run(unfinished, device):
        return Plan(busy=True)
    if obstacle := _obstacle(row):
        return Plan(obstacle)
    if (wearing := current_wearing(store, row)) is None:
        return Plan("no signal has arrived yet")
    chunks = store.run(
        "SELECT id, sha256, seconds, moving_s, recorded_at, received_at FROM chunks "
        "WHERE device = ? AND wearing = ? AND calibration = ? AND moving_s > 0 "
        "ORDER BY position DESC",
        *(device, wearing, released["calibration"]),
    )
    used_s = sum(chunk["moving_s"] for chunk in chunks if chunk["id"] <= row["considered"])
    new_s = sum(chunk["moving_s"] for chunk in chunks) - used_s
    wanted_s = min(max(used_s, enough_s), _AGAIN_FACTOR * enough_s) - new_s
    if wanted_s > 0:
        why = f"it needs {max(1, round(wanted_s))} s more movement in this wearing"
        if not chunks and _moved_under_another_calibration(store, device, wearing):
            why = "its signal was recorded under an earlier calibration"
        return Plan(why, wanted_s=wanted_s)
    now, newest = time.time(), chunks[0]
    is_stale = now - newest["recorded_at"] > _STALE_S
    if not tells_wearing and is_stale and 0 <= now - newest["received_at"] < _NEWER_CHUNK_S:
        return Plan("its signal is old, and a newer wearing may have begun", busy=True)
    _queue_job(store, row, released, wearing, chunks)
    return Plan(busy=True)


def current_wearing(store: Store, row: Row) -> str | None:
    """The one that the device was in at its check-in, or else the last that brought signal."""
    last = "SELECT wearing FROM chunks WHERE device = ? ORDER BY id DESC LIMIT 1"
    return row["wearing"] or next((wearing for (wearing,) in store.run(last, row["id"])), None)


def _obstacle(row: Row) -> str | None:
    if row["pinned"]:
        return "it is pinned"
    if row["held"]:
        return "it was rolled back on the device"
    if row["lacking"] == "calibration":
        return "it runs a calibration that this server lacks"
    return "it is still uploading" if row["backlog"] else None


def _moved_under_another_calibration(store: Store, device: str, wearing: str) -> bool:
    moved = "SELECT 1 FROM chunks WHERE device = ? AND wearing = ? AND moving_s > 0 LIMIT 1"
    return bool(store.run(moved, device, wearing))


def _queue_job(store: Store, row: Row, released: Row, wearing: str, chunks: list[Row]) -> None:
    """`chunks` are newest first."""
    taken: list[str] = []
    seconds = 0.0
    for chunk in chunks:
        if seconds < JOB_SIGNAL_S:
            taken.insert(0, chunk["sha256"])
            seconds += chunk["seconds"]
    # Every job on a wearing starts from the model that it began with, so no mistake is built on.
    parent = released["number"]
    if released["wearing"] == wearing and store.bundle_sha256(row["id"], released["parent"]):
        parent = released["parent"]
    versions.add(
        store,
        row["id"],
        parent=parent,
        calibration=released["calibration"],
        state="queued",
        wearing=wearing,
        chunks=json.dumps(taken),
        seconds=seconds,
        sequence=row["sequence"],
    )
    store.update_device(row["id"], considered=max(chunk["id"] for chunk in chunks))
