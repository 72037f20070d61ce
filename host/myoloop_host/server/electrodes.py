"""What a stored chunk shows of the electrodes, whatever the device made of it."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from sqlite3 import Row

import numpy as np

from myoloop_edge.dsp.health import Fault, diagnose
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.sync.chunk import unpack
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_host.server.store import StorageError, Store, version_files

# A fault counts if most of the chunk has it, which a few pieces of it tell.
_PIECE_S, _DIAGNOSED_PIECES = 0.2, 5
# Movement is this much stronger than the quietest tenth of the chunk.
_MOVEMENT_GAIN, _QUIET_PERCENTILE = 2.0, 10


def latest_faults(store: Store, row: Row) -> list[Fault]:
    """Of the device's newest chunk. Empty if it has none that can be read."""
    newest = "SELECT id, sha256, faults FROM chunks WHERE device = ? ORDER BY id DESC LIMIT 1"
    for chunk, sha256, digits in store.run(newest, row["id"]):
        if digits:
            return [Fault(int(digit)) for digit in digits]
        with suppress(InputError, OSError):
            emg = unpack((store.files(row["id"]) / f"{sha256}.chunk").read_bytes())[1]
            faults = find_faults(store, row, emg)
            with suppress(StorageError):  # On a full disk it is found again next time.
                store.run("UPDATE chunks SET faults = ? WHERE id = ?", as_digits(faults), chunk)
            return faults
    return []


def as_digits(faults: list[Fault]) -> str:
    return "".join(str(int(fault)) for fault in faults)


def find_faults(store: Store, row: Row, emg: Array) -> list[Fault]:
    pieces = _pieces(emg, row["rate_hz"])
    step = -(-len(pieces) // _DIAGNOSED_PIECES)
    found = diagnose(np.concatenate(pieces[step // 2 :: step]), row["rate_hz"])
    # An envelope is flat at rest, and carries no hum.
    if any(found) and _is_envelope(store.files(row["id"]) / version_files(row["released"]).bundle):
        return [Fault.NONE] * len(found)
    return found


@lru_cache(maxsize=10_000)
def _is_envelope(bundle: Path) -> bool:
    try:
        return Bundle.load(bundle).settings.envelope
    except InputError:
        return False  # The server's own damage is no reason to refuse a chunk.


def moving_share(emg: Array, rate_hz: float, faults: list[Fault]) -> float:
    """By the sound electrodes' strength alone, as a device that has stopped cannot tell."""
    sound = np.array(faults) == Fault.NONE
    if not sound.any():
        return 0.0
    strengths = _pieces(emg[:, sound], rate_hz).std(axis=1).mean(axis=1)
    return float(np.mean(strengths > _MOVEMENT_GAIN * np.percentile(strengths, _QUIET_PERCENTILE)))


def _pieces(emg: Array, rate_hz: float) -> Array:
    """Pieces x samples x channels."""
    size = min(len(emg), max(2, round(_PIECE_S * rate_hz)))
    return emg[: len(emg) // size * size].reshape(-1, size, emg.shape[1])
