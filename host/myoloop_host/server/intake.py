"""Stores the chunks that devices bring, and adds each to its wearing's sums."""

import time
from collections.abc import Sequence
from sqlite3 import Row
from typing import NamedTuple

from myoloop_edge.dsp.health import Fault
from myoloop_edge.sync.chunk import Header, inflate, unpack
from myoloop_edge.sync.tally import fit
from myoloop_edge.util.errors import InputError, MyoloopError
from myoloop_host.server import electrodes, retention, versions
from myoloop_host.server.store import Store

_ADD_USAGE = """
INSERT INTO usage VALUES (?, ?, ?, last_insert_rowid(), ?, ?, ?, ?, ?, ?, ?, ?)
ON CONFLICT (device, wearing, version) DO UPDATE SET
    last_chunk = excluded.last_chunk,
    received_at = excluded.received_at,
    seconds = seconds + excluded.seconds,
    moving_s = moving_s + excluded.moving_s,
    unknown_s = unknown_s + excluded.unknown_s,
    recognised_s = recognised_s + excluded.recognised_s,
    faulted_s = faulted_s + excluded.faulted_s,
    turn_degrees = coalesce(excluded.turn_degrees, turn_degrees)
"""


class Upload(NamedTuple):
    device: str
    sha256: str
    data: bytes


class _Written(NamedTuple):
    """A chunk whose file is on disk."""

    upload: Upload
    header: Header
    faults: list[Fault]
    hidden_share: float


def store_chunks(store: Store, uploads: Sequence[Upload]) -> dict[int, Exception]:
    """Each is then on disk, and counted once however often it came, or its index has an error."""
    written: dict[int, _Written] = {}
    failures: dict[int, Exception] = {}
    for index, upload in enumerate(uploads):
        try:
            written[index] = _check_and_write(store, upload)
        except MyoloopError as error:
            failures[index] = error
    with store.transaction():
        for index, chunk in written.items():
            try:
                _add_rows(store, chunk)
            except InputError as error:
                failures[index] = error
        quota_bytes = store.quota_bytes()
    for device in {chunk.upload.device for chunk in written.values()}:
        over = "SELECT 1 FROM devices WHERE id = ? AND stored_bytes > ?"
        if store.run(over, device, quota_bytes):
            retention.fit_quota(store, device)
    return failures


def _check_and_write(store: Store, upload: Upload) -> _Written:
    device, sha256, data = upload
    header, _ = inflate(data)
    row = store.device(device)
    if header.device not in (None, device):
        raise InputError("the chunk was recorded by another device")
    if (header.channels, header.rate_hz) != (row["channels"], row["rate_hz"]):
        raise InputError(f"the device has {row['channels']} channels at {row['rate_hz']:g} Hz")
    _is_stored(store, device, header, sha256)
    store.write(device, f"{sha256}.chunk", data)
    return _Written(upload, header, *_what_faults_hid(store, row, header, data))


def _what_faults_hid(
    store: Store, row: Row, header: Header, data: bytes
) -> tuple[list[Fault], float]:
    """Each electrode's fault and the share of movement, if faults may have stopped the device."""
    was_deciding = header.active if header.faulted is None else header.faulted <= 0.5
    if was_deciding:
        return [], 0.0
    emg = unpack(data)[1]
    faults = electrodes.find_faults(store, row, emg)
    return faults, electrodes.moving_share(emg, header.rate_hz, faults) if any(faults) else 0.0


def _is_stored(store: Store, device: str, header: Header, sha256: str) -> bool:
    rows = store.run(
        "SELECT sha256 FROM chunks WHERE device = ? AND wearing = ? AND position = ?",
        *(device, header.wearing, header.index),
    )
    if rows and rows[0][0] != sha256:
        raise InputError("another chunk already has this place in the wearing")
    return bool(rows)


def _add_rows(store: Store, chunk: _Written) -> None:
    """An InputError comes before any change."""
    (device, sha256, data), header, faults, hidden_share = chunk
    row, size, seconds, now = store.device(device), len(data), header.seconds, time.time()
    if _is_stored(store, device, header, sha256):
        return
    recorded_at = header.recorded_at if row["enrolled_at"] <= header.recorded_at <= now else now
    version = versions.identify(store, device, header.bundle, header.version)
    relative = version or versions.by_hash(store, device, header.calibration)
    # A device of Myoloop 0.1 does not say, but any faulty electrode stops it.
    faulted = float(any(faults)) if header.faulted is None else header.faulted
    moving_s = max(header.moving_s, seconds * hidden_share)
    unknown_s = recognised_s = None
    if header.unknown is not None:
        unknown_s = seconds * header.unknown
        recognised_s = header.moving_s * fit(header.moving, header.unknown)
    store.insert(
        "chunks",
        device=device,
        sha256=sha256,
        wearing=header.wearing,
        position=header.index,
        seconds=seconds,
        moving_s=moving_s,
        confidence=header.confidence,
        version=header.version,
        faults=electrodes.as_digits(faults),
        recorded_at=recorded_at,
        received_at=now,
        calibration=relative and relative["calibration"],
        bytes=size,
    )
    store.run(
        _ADD_USAGE,
        *(device, header.wearing, version["number"] if version else 0),
        *(recorded_at - seconds, now, seconds, header.moving_s),
        *(unknown_s, recognised_s, seconds * faulted, header.turn_degrees),
    )
    store.run("UPDATE devices SET stored_bytes = stored_bytes + ? WHERE id = ?", size, device)
