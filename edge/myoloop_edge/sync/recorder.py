"""Cuts the live stream into chunks, and notices when the band may have been put on anew."""

import secrets
import time
from collections.abc import Callable, Sequence

import numpy as np

from myoloop_edge.inference.decisions import Decision
from myoloop_edge.sync.chunk import MAX_SIGNAL_BYTES, Header
from myoloop_edge.sync.switching import Running
from myoloop_edge.sync.tally import Tally
from myoloop_edge.util.arrays import Array

CHUNK_S = 30.0
_SHORTEST_S = 0.5
# Uploads and trials go by whole chunks, so movement is handed on sooner than rest.
_CHUNK_MOVEMENT_MS = 10_000
# After so long without samples, or without contact, the band may sit differently.
_GAP_S, _FAULT_S = 5.0, 2.0
# The tracker refines its turn by less than this. Two chunks must agree, as it may waver.
_MOVED_DEGREES = 40


def true_clocks() -> tuple[float, float]:
    """The monotonic clock, which stands still while a laptop sleeps, and Unix time."""
    return time.monotonic(), time.time()


class _Turn:
    """Tells from the tracker's turn in each chunk that the band was moved without coming off."""

    def __init__(self) -> None:
        self._held: int | None = None
        self._last: int | None = None

    def has_moved(self, degrees: int | None) -> bool:
        if degrees is None:
            return False
        agreed = self._last is not None and not _apart(degrees, self._last)
        self._last = degrees
        if agreed and self._held is None:
            self._held = degrees
        return agreed and self._held is not None and _apart(degrees, self._held)


def _apart(first_degrees: int, second_degrees: int) -> bool:
    return abs((first_degrees - second_degrees + 180) % 360 - 180) >= _MOVED_DEGREES


class Recorder:
    """Hands each finished chunk to `emit`. It touches neither the disk nor the network."""

    def __init__(
        self,
        device: str,
        running: Running,
        chunk_s: float,
        emit: Callable[[Header, Array], None],
        clocks: Callable[[], tuple[float, float]] = true_clocks,
    ) -> None:
        self._device, self._running, self._emit = device, running, emit
        self._settings = settings = running.settings
        most = MAX_SIGNAL_BYTES // (2 * settings.channels)
        self._limit = min(round(max(chunk_s, 2 * _SHORTEST_S) * settings.rate_hz), most)
        self._shortest = min(_SHORTEST_S * settings.rate_hz, most / 2)
        self._most_moving = settings.hops(_CHUNK_MOVEMENT_MS)
        self.longest_block = min(4 * settings.hop, self._limit // 4)
        self._blocks: list[Array] = []
        self._samples, self._tally, self._faulty_hops = 0, Tally(running.rest), 0
        self._clocks, self._times = clocks, clocks()
        self._begin_wearing()

    def push(self, samples: Array, decisions: Sequence[Decision], running: Running) -> None:
        """Take at most `longest_block` samples, and what `running` decided on them."""
        before, self._times = self._times, self._clocks()
        anew = any(now - then > _GAP_S for then, now in zip(before, self._times, strict=True))
        for one in decisions:
            anew |= one.fault is None and self._faulty_hops >= self._settings.hops(1000 * _FAULT_S)
            self._faulty_hops = 0 if one.fault is None else self._faulty_hops + 1
        full = self._samples + len(samples) > self._limit or self._tally.moving > self._most_moving
        if anew or full or running is not self._running:
            self._finish_chunk()
        if anew:
            self._begin_wearing()
        if running is not self._running:  # Each bundle counts its turn from somewhere else.
            self._running, self._turn = running, _Turn()
        self._blocks.append(samples.copy())  # The caller may fill its buffer again.
        self._samples += len(samples)
        self._tally.add(decisions)

    def cut(self) -> None:
        """The stream ends here, or samples are missing."""
        self._finish_chunk()
        self._continues = False

    def _begin_wearing(self) -> None:
        self.wearing, self._index, self._continues = secrets.token_hex(16), 0, False
        self._turn = _Turn()

    def _finish_chunk(self) -> None:
        if not self._samples:
            return
        kept = self._samples >= self._shortest or self._continues
        if kept:
            self._emit(self._header(), np.concatenate(self._blocks))
            self._index += 1
        self._continues = kept
        if self._turn.has_moved(self._tally.turn_degrees):
            self._begin_wearing()
        self._blocks, self._samples, self._tally = [], 0, Tally(self._running.rest)

    def _header(self) -> Header:
        tally, running = self._tally, self._running
        return Header(
            self.wearing,
            self._index,
            self._continues,
            self._samples,
            self._settings.channels,
            self._settings.rate_hz,
            self._settings.scale,
            moving=tally.share(tally.moving),
            confidence=tally.share(tally.confidence),
            version=running.version,
            recorded_at=round(self._times[1], 3),
            device=self._device,
            bundle=running.sha256,
            calibration=running.release.calibration if running.release else None,
            unknown=tally.share(tally.unknown) if running.gated else None,
            faulted=tally.share(tally.faulted),
            turn_degrees=tally.turn_degrees if running.gated else None,
        )
