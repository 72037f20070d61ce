"""The channels' levels, as bars for a terminal."""

import math
import time
from collections import deque

import numpy as np

from myoloop_edge.live.terminal import PLAIN, Line, bar, is_unicode
from myoloop_edge.util.arrays import Array

_LEVEL_S = 0.2
_RANGE_DB = 48.0
_PEAK_OVER_REST = 20
_MAX_BARS = 16


class Levels:
    """Each channel's strength over the last moments, in decibels under the strongest seen."""

    def __init__(self, envelope: bool = False) -> None:
        self._envelope = envelope
        self._lowest: Array | float = math.inf
        self._blocks: deque[tuple[float, Array]] = deque(maxlen=400)
        self._peak = 0.0

    def add(self, values: Array) -> None:
        self._blocks.append((time.monotonic(), values))

    def strengths(self) -> list[float]:
        """In the source's own unit. There are none before the first samples."""
        blocks = self._blocks.copy()
        if not blocks:
            return []
        recent = [values for when, values in blocks if time.monotonic() - when < _LEVEL_S]
        values = np.concatenate(recent or [blocks[-1][1][:1]])
        if self._envelope:  # Its strength is its height above the lowest seen, not its ripple.
            self._lowest = np.minimum(self._lowest, values.min(axis=0))
        levels = values.mean(axis=0) - self._lowest if self._envelope else values.std(axis=0)
        return [float(level) for level in levels]

    def lines(self) -> list[Line]:
        if not (levels := self.strengths()):
            return []
        # A wearer starts at rest, which should not fill the bars.
        self._peak = max(self._peak or _PEAK_OVER_REST * max(levels), *levels)
        shares = [
            1 + 20 * math.log10(level / self._peak) / _RANGE_DB if level else 0 for level in levels
        ]
        if len(levels) <= _MAX_BARS:
            rows = enumerate(zip(shares, levels, strict=True), 1)
            return [
                (f"channel {n:<3} {bar(share)} {level:.4g}", PLAIN) for n, (share, level) in rows
            ]
        steps = "_▁▂▃▄▅▆▇█" if is_unicode() else "_.:-=+*#@"
        marks = "".join(steps[math.ceil(8 * max(share, 0))] for share in shares)
        return [(f"from {n + 1:<6} {marks[n : n + 32]}", PLAIN) for n in range(0, len(marks), 32)]
