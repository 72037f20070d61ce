"""Tells an envelope, which some sensors give instead of raw EMG, from raw signal."""

import numpy as np

from myoloop_edge.util.arrays import Array

ADC_ZERO = -32768
"""What a board sends for an ADC pin at 0 V."""

_WATCHED_S, _WATCHED_CHANNELS = 5.0, 8


def looks_like_envelope(values: Array, rate_hz: float) -> bool:
    """Never negative, and on every channel that moves both smooth and near zero at its lowest.

    Raw signal on an offset is not smooth, and a drifting electrode does not come near zero.
    """
    lag = max(1, round(0.005 * rate_hz))
    if len(values) < rate_hz or values.min() < 0:
        return False
    moving = values[:, np.ptp(values, axis=0) > 0].astype(float)
    smooth = (moving[lag:] - moving[:-lag]).var(axis=0) < 0.2 * moving.var(axis=0)
    floored = moving.min(axis=0) < 0.25 * moving.max(axis=0)
    return bool(moving.size and np.mean(smooth & floored) > 0.5)


class EnvelopeWatch:
    """Looks twice a second at the last seconds of a stream. One negative sample clears it."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._blocks: list[Array] = []
        self._unseen = 0
        self._found = False

    def __call__(self, values: Array) -> bool:
        if values.min() < 0:
            self._blocks, self._unseen, self._found = [], 0, False
            return False
        self._blocks.append(values[:, :_WATCHED_CHANNELS])
        self._unseen += len(values)
        if self._unseen >= self._rate_hz / 2:
            recent = np.concatenate(self._blocks)[-round(_WATCHED_S * self._rate_hz) :]
            self._blocks, self._unseen = [recent], 0
            self._found = looks_like_envelope(recent, self._rate_hz)
        return self._found
