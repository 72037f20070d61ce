"""A device says what it has and does. It is told what to run, and a job may be queued for it."""

import time
from sqlite3 import Row

from pydantic import BaseModel, Field

from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.sync.chunk import MAX_COUNT
from myoloop_edge.sync.client import MAX_PROBLEM_LENGTH
from myoloop_edge.sync.release import Release
from myoloop_edge.util.errors import InputError
from myoloop_host.server import keys, planning, versions
from myoloop_host.server.store import Store, version_files

_HASH = "^[0-9a-f]{64}$"


class Report(BaseModel):
    """A device's state. One of Myoloop 0.1 gives only the first five fields."""

    version: int | None = Field(ge=1, le=MAX_COUNT, description="Of its current bundle.")
    sequence: int = Field(ge=0, le=MAX_COUNT, description="Of the last release it dealt with.")
    held: bool = Field(False, description="It was rolled back by hand, and takes no release.")
    problem: str | None = Field(None, max_length=MAX_PROBLEM_LENGTH)
    waiting_chunks: int = Field(0, ge=0, description="While it is not 0, no job is queued.")
    sha256: str | None = Field(None, pattern=_HASH, description="Of its current bundle.")
    calibration: str | None = Field(None, pattern=_HASH, description="From that one's release.")
    refused: str | None = Field(None, pattern=_HASH, description="A bundle that it gave up.")
    refusal: str | None = Field(None, max_length=MAX_PROBLEM_LENGTH, description="Why it did.")
    wearing: str | None = Field(None, pattern="^[0-9a-f]{32}$", description="If it is running.")
    running: str | None = Field(None, pattern=_HASH, description="The bundle that decides now.")
    bundle_format: int | None = Field(None, ge=1, le=MAX_COUNT, description="The newest it runs.")
    host_key: str | None = Field(None, pattern=_HASH, description="The key that it trusts.")


class Answer(BaseModel):
    release: str = Field(description="The signed statement: device, sequence, version, sha256...")
    signature: str = Field(description="Ed25519 over the statement's bytes, in hexadecimal.")
    recalibrating: bool = Field(description="A job for this device is waiting or running.")
    wanted_s: float | None = Field(description="The movement that a job still needs, in seconds.")


def check_in(store: Store, device: str, report: Report, enough_s: float) -> Answer:
    with store.transaction():
        before = store.device(device)
        installed = versions.identify(store, device, report.sha256, report.version)
        _note(store, before, report, installed)
        _count_on(store, before, report, installed)
        _note_refusal(store, store.device(device), report, installed)
        row = store.device(device)
        plan = planning.plan(store, row, enough_s, tells_wearing=report.bundle_format is not None)
        store.update_device(device, offered=row["sequence"], why_no_job=plan.why_no_job)
    if row["host_key"] != before["host_key"]:
        keys.drop_untrusted(store)
    statement, signature = _signed_release(store, row)
    return Answer(
        release=statement, signature=signature, recalibrating=plan.busy, wanted_s=plan.wanted_s
    )


def _note(store: Store, row: Row, report: Report, installed: Row | None) -> None:
    device, lacking = row["id"], None
    if report.version and installed is None:
        has_calibration = versions.by_hash(store, device, report.calibration) is not None
        lacking = "bundle" if has_calibration else "calibration"
    number = installed["number"] if installed else report.version
    running = report.running and versions.identify(store, device, report.running, number)
    store.update_device(
        device,
        synced_at=time.time(),
        installed=number,
        held=report.held,
        problem=report.problem,
        highest_version=max(row["highest_version"], min(report.version or 0, MAX_COUNT // 2)),
        lacking=lacking,
        wearing=report.wearing,
        running=running["number"] if running else None,
        backlog=min(report.waiting_chunks, MAX_COUNT),
        bundle_format=report.bundle_format or _unstated_format(store, row, installed),
        host_key=report.host_key or row["host_key"],
    )


def _unstated_format(store: Store, row: Row, installed: Row | None) -> int:
    """A device that does not say runs the format that it has been running."""
    if installed is None:
        return 1
    if row["bundle_format"] is not None:
        return int(row["bundle_format"])
    try:
        return Bundle.load(
            store.files(row["id"]) / version_files(installed["number"]).bundle
        ).version
    except InputError:
        return 1


def _count_on(store: Store, row: Row, report: Report, installed: Row | None) -> None:
    """After a restore, the device may have counted further than the server.

    It keeps what it has, which is newer than the backup, unless an operator has chosen since.
    """
    device, released = row["id"], versions.released(store, row)
    has_it = installed is not None and installed["sha256"] == released["sha256"]
    is_new_choice = row["offered"] < row["sequence"] and (row["pinned"] or not released["parent"])
    if report.sequence >= row["sequence"]:
        store.update_device(device, sequence=report.sequence)
        if is_new_choice and (report.sha256 is None or not has_it):
            if row["pinned"] or released["number"] > (report.version or 0):
                versions.release(store, device, released["number"])
            else:  # The device has given that number to another bundle.
                files = versions.read_files(store, device, released["number"])
                versions.add_calibration(store, device, files)
        elif has_it and report.sha256 not in (None, released["sha256"]):
            _offer_the_full_bundle(store, row, report)


def _offer_the_full_bundle(store: Store, row: Row, report: Report) -> None:
    """To a device that had the plain one, and has been upgraded."""
    if row["bundle_format"] == 1 and (report.bundle_format or 1) > 1:
        versions.release(store, row["id"], row["released"])


def _note_refusal(store: Store, row: Row, report: Report, installed: Row | None) -> None:
    device, released = row["id"], versions.released(store, row)
    refused = report.refused and versions.identify(store, device, report.refused, row["released"])
    if refused and report.refusal:
        store.update_version(device, refused["number"], refusal=report.refusal)
    dealt_with = report.sequence == row["sequence"] and row["installed"] != row["released"]
    if not dealt_with or row["lacking"]:
        return
    if not (refused and refused["number"] == released["number"]):
        if not report.problem:
            return
        store.update_version(device, released["number"], refusal=report.problem)
    if installed and installed["sha256"] and not row["pinned"]:
        # So that no job builds on what was refused.
        versions.release(store, device, installed["number"])


def _signed_release(store: Store, row: Row) -> tuple[str, str]:
    """A device that trusts a retired key is told of the current one, under the retired one."""
    key = keys.current(store)
    retired = None if row["host_key"] == keys.public(key) else keys.retired(store, row["host_key"])
    released = versions.released(store, row)
    sha256 = versions.bundle_for(store, row, released)[1]
    release = Release(
        row["id"],
        row["sequence"],
        row["released"],
        sha256,
        store.bundle_sha256(row["id"], released["calibration"]) or sha256,
        released["wearing"],
        bool(row["pinned"]),
        keys.public(key) if retired else None,
    )
    return release.sign(retired or key)
