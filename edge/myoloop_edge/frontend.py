"""From raw samples to each window's features: the one path of training, evaluation and live use."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np

from myoloop_edge.arrays import Array
from myoloop_edge.features import feature_set
from myoloop_edge.filtering import Filter
from myoloop_edge.settings import FeatureSettings

_BATCH_VALUES = 1 << 16  # Overlapping windows are copied out only this many values at a time.


@dataclass(frozen=True, eq=False)
class Windows:
    """Consecutive windows of one signal."""

    features_q16: Array
    """int32, windows x features."""
    level_q6: Array
    """int64: the filtered signal's magnitude, summed over each window's samples and channels.

    It is 0 if no channel changed within the window, even while the filter still rings.
    """


class Frontend:
    """Window `n` covers samples `[n * hop, n * hop + window)` of all that was pushed."""

    def __init__(self, settings: FeatureSettings) -> None:
        self._settings = settings
        self._features = feature_set(settings)
        self._filter = Filter(settings.sections_q28)
        self._pending_q6 = np.zeros((settings.channels, 0), dtype=np.int64)
        self._pending = np.zeros((0, settings.channels), dtype=np.int16)
        batch = max(1, _BATCH_VALUES // (self._features.signals * settings.window))
        self._block = batch * settings.hop
        self._offsets = settings.hop * np.arange(batch)[:, None] + np.arange(settings.window)

    def push(self, samples: Array) -> Iterator[Windows]:
        """Yield, in small batches, the windows that these int16 samples complete."""
        for start in range(0, len(samples), self._block):
            block = samples[start : start + self._block]
            raw = np.concatenate([self._pending, block])
            signal_q6 = np.concatenate([self._pending_q6, self._filter.push(block).T], axis=1)
            count = self._settings.count_windows(len(raw))
            used, offsets = count * self._settings.hop, self._offsets[:count]
            self._pending, self._pending_q6 = raw[used:], signal_q6[:, used:]
            if count:
                windows_q6 = signal_q6.take(offsets, axis=1).swapaxes(0, 1)
                moves = (raw[1:] != raw[:-1]).any(axis=1)[offsets[:, :-1]].any(axis=1)
                features_q16 = self._features(windows_q6).astype(np.int32)
                yield Windows(features_q16, np.abs(windows_q6).sum(axis=(1, 2)) * moves)


def extract(settings: FeatureSettings, emg: Array) -> Windows:
    """Every window of a whole signal."""
    count = settings.count_windows(len(emg))
    features_q16 = np.empty((count, prod(feature_set(settings).shape)), dtype=np.int32)
    level_q6 = np.empty(count, dtype=np.int64)
    done = 0
    for batch in Frontend(settings).push(emg):
        rows = slice(done, done + len(batch.level_q6))
        features_q16[rows], level_q6[rows], done = batch.features_q16, batch.level_q6, rows.stop
    return Windows(features_q16, level_q6)
