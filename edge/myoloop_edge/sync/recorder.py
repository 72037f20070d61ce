"""Cuts the live stream into chunks, and notices when the band may have been put on anew."""

import secrets
import time
from collections.abc import Callable, Sequence

import numpy as np

from myoloop_edge.inference.decisions import Decision
from myoloop_edge.sync.chunk import MAX_SIGNAL_BYTES, Header
from myoloop_edge.sync.switching import Running
from myoloop_edge.util.arrays import Array

CHUNK_S = 30.0
_SHORTEST_S = 0.5
# After any of these the band may sit differently. Splitting one wearing in two does no harm.
_GAP_S, _FAULT_S, _STILL_S = 5.0, 2.0, 300.0


class Recorder:
    """Hands each finished chunk to `emit`. It touches neither the disk nor the network."""

    def __init__(
        self, running: Running, chunk_s: float, emit: Callable[[Header, Array], None]
    ) -> None:
        self._settings, self._version, self._emit = running.settings, running.version, emit
        most = MAX_SIGNAL_BYTES // (2 * self._settings.channels)
        self._limit = min(round(max(chunk_s, 2 * _SHORTEST_S) * self._settings.rate_hz), most)
        self._shortest = min(_SHORTEST_S * self._settings.rate_hz, most / 2)
        self.longest_block = min(4 * self._settings.hop, self._limit // 4)
        self._blocks: list[Array] = []
        self._samples = self._windows = self._moving = 0
        self._confidence = 0.0
        self._faulty_hops = self._still_hops = 0
        self._clocks = time.monotonic(), time.time()
        self._begin_wearing()

    def push(self, samples: Array, decisions: Sequence[Decision], running: Running) -> None:
        """Take at most `longest_block` samples, and what `running` decided on them."""
        moving = [one.fault is None and one.top_gesture != running.rest for one in decisions]
        # Both clocks are asked, as the monotonic one stands still while a laptop sleeps.
        before, self._clocks = self._clocks, (time.monotonic(), time.time())
        anew = any(now - then > _GAP_S for then, now in zip(before, self._clocks, strict=True))
        for one in decisions:
            gesturing = one.gesture not in (None, running.rest)
            anew |= one.fault is None and self._faulty_hops >= self._settings.hops(1000 * _FAULT_S)
            anew |= gesturing and self._still_hops >= self._settings.hops(1000 * _STILL_S)
            self._faulty_hops = 0 if one.fault is None else self._faulty_hops + 1
            self._still_hops = 0 if gesturing else self._still_hops + 1
        if anew or running.version != self._version or self._samples + len(samples) > self._limit:
            self._finish_chunk()
        if anew:
            self._begin_wearing()
        self._version = running.version
        self._blocks.append(samples.copy())  # The caller may fill its buffer again.
        self._samples += len(samples)
        self._windows += len(decisions)
        self._moving += sum(moving)
        self._confidence += sum(one.confidence for one in decisions)

    def cut(self) -> None:
        """The stream ends here, or samples are missing."""
        self._finish_chunk()
        self._continues = False

    def _begin_wearing(self) -> None:
        self._wearing, self._index, self._continues = secrets.token_hex(16), 0, False

    def _finish_chunk(self) -> None:
        if not self._samples:
            return
        kept = self._samples >= self._shortest or self._continues
        if kept:
            windows = max(1, self._windows)
            header = Header(
                self._wearing,
                self._index,
                self._continues,
                self._samples,
                self._settings.channels,
                self._settings.rate_hz,
                self._settings.scale,
                round(self._moving / windows, 4),
                round(self._confidence / windows, 4),
                self._version,
                round(self._clocks[1], 3),
            )
            self._emit(header, np.concatenate(self._blocks))
            self._index += 1
        self._continues, self._blocks, self._confidence = kept, [], 0.0
        self._samples = self._windows = self._moving = 0
