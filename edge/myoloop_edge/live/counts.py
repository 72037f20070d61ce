"""Brings live samples, in any unit and with any offset, to a model's int16 counts."""

import math

import numpy as np

from myoloop_edge.data.armband import UNITS
from myoloop_edge.sources.base import Stream
from myoloop_edge.util.arrays import Array

_BASELINE_HZ = 0.5


class Counter:
    """Whole numbers that fit pass as they are. From other signal the baseline is taken out first,
    by a high-pass far below the EMG band, because electrode offsets are wider than int16 and drift.
    """

    def __init__(self, stream: Stream, rate_hz: float, scale: float | None) -> None:
        own = None if stream.scale is None else stream.scale * UNITS[stream.unit]
        self._gain = 1.0 if own is None else own / (scale or 1.0)
        self._envelope = stream.envelope
        self._leak = math.exp(-2 * math.pi * _BASELINE_HZ / rate_hz)
        self._last: Array | None = None
        self._centred = np.zeros(stream.channels)

    def __call__(self, samples: Array) -> Array:
        if samples.dtype == np.int16 and self._gain == 1:
            return samples
        values = samples.astype(float) * self._gain
        fits = samples.dtype == np.int16 or (
            np.abs(values).max() <= 32768 and np.array_equal(samples, np.rint(samples))
        )
        if not self._envelope and (self._last is not None or not fits):
            values = self._centre(values)
        counts: Array = np.rint(values).clip(-32768, 32767).astype(np.int16)
        return counts

    def _centre(self, values: Array) -> Array:
        steps = np.diff(values, axis=0, prepend=values[:1] if self._last is None else self._last)
        self._last = values[-1:]
        # A channel that stands still must stay still, to be recognised as dead or saturated.
        leaks = np.where(steps == 0, 1.0, self._leak)
        for step, leak in zip(steps, leaks, strict=True):
            step += self._centred * leak
            self._centred = step
        return steps
