"""What devices bring: chunks and check-ins. A check-in may queue a job."""

import json
import time
from sqlite3 import Row

from pydantic import BaseModel, Field

from myoloop_edge.dsp.health import Fault, diagnose
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.sync.chunk import MAX_COUNT, unpack
from myoloop_edge.sync.client import MAX_PROBLEM_LENGTH
from myoloop_edge.sync.release import Release
from myoloop_edge.util.errors import InputError
from myoloop_host.server import fleet
from myoloop_host.server.store import Store

JOB_SIGNAL_S = 600
_AGAIN_FACTOR = 10


class Report(BaseModel):
    """A device's state."""

    version: int | None = Field(ge=1, le=MAX_COUNT, description="Of its current bundle.")
    sequence: int = Field(ge=0, le=MAX_COUNT, description="Of the last release it dealt with.")
    held: bool = Field(False, description="It was rolled back by hand, and takes no release.")
    problem: str | None = Field(None, max_length=MAX_PROBLEM_LENGTH)
    waiting_chunks: int = Field(0, ge=0, description="While it is not 0, no job is queued.")


class Answer(BaseModel):
    release: str = Field(description="The signed statement: device, sequence, version, sha256.")
    signature: str = Field(description="Ed25519 over the statement's bytes, in hexadecimal.")
    recalibrating: bool = Field(description="A job for this device is waiting or running.")


def store_chunk(store: Store, device: str, sha256: str, data: bytes) -> None:
    """On return the chunk is on disk, and counted once however often it came."""
    header, emg = unpack(data)
    row = store.device(device)
    if (header.channels, header.rate_hz) != (row["channels"], row["rate_hz"]):
        raise InputError(f"the device has {row['channels']} channels at {row['rate_hz']:g} Hz")
    found = diagnose(emg, header.rate_hz)
    if (
        any(found)
        and Bundle.load(store.files(device) / f"{row['released']}.bundle").settings.envelope
    ):
        found = [Fault.NONE] * header.channels  # An envelope is flat at rest, and carries no hum.
    faults = "".join(str(int(fault)) for fault in found)

    def stored() -> bool:
        rows = store.run(
            "SELECT sha256 FROM chunks WHERE device = ? AND wearing = ? AND position = ?",
            *(device, header.wearing, header.index),
        )
        if rows and rows[0][0] != sha256:
            raise InputError("another chunk already has this place in the wearing")
        return bool(rows)

    stored()
    store.write(device, f"{sha256}.chunk", data)
    now = time.time()
    plausible = row["enrolled_at"] <= header.recorded_at <= now
    with store.transaction():
        if not stored():
            store.insert(
                "chunks",
                device=device,
                sha256=sha256,
                wearing=header.wearing,
                position=header.index,
                seconds=header.seconds,
                moving_s=header.seconds * header.moving * header.active,
                confidence=header.confidence,
                version=header.version,
                faults=faults,
                recorded_at=header.recorded_at if plausible else now,
                received_at=now,
            )


def check_in(store: Store, device: str, report: Report, enough_s: float) -> Answer:
    with store.transaction():
        _note(store, store.device(device), report)
        row = store.device(device)
        unfinished = "SELECT 1 FROM versions WHERE device = ? AND +state IN ('queued', 'running')"
        busy = bool(store.run(unfinished, device))
        if not (busy or row["pinned"] or report.held or report.waiting_chunks):
            busy = _queue_job(store, row, enough_s)
        sha256 = str(store.bundle_sha256(device, row["released"]))
    statement, signature = Release(device, row["sequence"], row["released"], sha256).sign(store.key)
    return Answer(release=statement, signature=signature, recalibrating=busy)


def _note(store: Store, row: Row, report: Report) -> None:
    device = row["id"]
    store.update_device(
        device,
        synced_at=time.time(),
        installed=report.version,
        held=report.held,
        problem=report.problem,
        # A server that was restored from a backup must count on from where the device is.
        sequence=max(row["sequence"], report.sequence),
    )
    gave_up = report.sequence == row["sequence"] and report.version != row["released"]
    if gave_up and report.problem:
        store.update_version(device, row["released"], refusal=report.problem)
        if report.version and store.bundle_sha256(device, report.version) and not row["pinned"]:
            fleet.release(store, device, report.version)  # So no job builds on what was refused.


def _queue_job(store: Store, row: Row, enough_s: float) -> bool:
    """A job takes the newest signal of one wearing: the latest that has enough new movement."""
    device, new = row["id"], "FROM chunks WHERE device = ? AND id > ? AND moving_s > 0"
    wearings = f"SELECT wearing, sum(moving_s) {new} GROUP BY +wearing ORDER BY max(id) DESC"
    for wearing, moving_s in store.run(wearings, device, row["considered"]):
        # Once a model fits this wearing, more of the same signal has little to teach it.
        fitted = "SELECT 1 FROM versions WHERE device = ? AND wearing = ? AND +state = 'accepted'"
        if moving_s >= enough_s * (_AGAIN_FACTOR if store.run(fitted, device, wearing) else 1):
            break
    else:
        return False
    taken: list[Row] = []
    seconds = 0.0
    newest_first = f"SELECT id, sha256, seconds {new} AND wearing = ? ORDER BY position DESC"
    chunks = store.run(newest_first, device, row["considered"], wearing)
    for chunk in chunks:
        if seconds < JOB_SIGNAL_S:
            taken.insert(0, chunk)
            seconds += chunk["seconds"]
    fleet.add_version(
        store,
        device,
        parent=row["released"],
        state="queued",
        wearing=wearing,
        chunks=json.dumps([chunk["sha256"] for chunk in taken]),
        seconds=seconds,
        sequence=row["sequence"],
    )
    store.update_device(device, considered=max(chunk["id"] for chunk in chunks))
    return True
