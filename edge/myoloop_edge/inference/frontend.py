"""From raw samples to each window's features: the one path of training, evaluation and live use."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from math import prod

import numpy as np

from myoloop_edge.dsp.features import feature_set
from myoloop_edge.dsp.features.envelope import Envelope
from myoloop_edge.dsp.filtering import Filter
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference import core
from myoloop_edge.inference.core.image import feature_image
from myoloop_edge.util.arrays import Array

_BATCH_VALUES = 1 << 16  # Overlapping windows are copied out only this many values at a time.
_CORE_HOPS = 64


@dataclass(frozen=True, eq=False)
class Windows:
    """Consecutive windows of one signal."""

    features_q16: Array
    """int32, windows x features."""
    level_q6: Array
    """int64: the filtered signal's magnitude, summed over each window's samples and channels.
    With the envelope features it is taken from each channel's resting level."""


class Frontend:
    """The numpy path. Window `n` covers samples `[n * hop, n * hop + window)` of the stream."""

    def __init__(self, settings: FeatureSettings) -> None:
        self._settings = settings
        self._features = feature_set(settings)
        self._filter = Filter(settings.sections_q28)
        self._pending = np.zeros((settings.channels, 0), dtype=np.int16)
        self._pending_q6 = np.zeros((settings.channels, 0), dtype=np.int64)
        batch = max(1, _BATCH_VALUES // (self._features.signals * settings.window))
        self._block = batch * settings.hop
        self._offsets = settings.hop * np.arange(batch)[:, None] + np.arange(settings.window)

    def cut(self, samples: Array) -> Iterator[tuple[Array, Array]]:
        """In small batches, the windows that these int16 samples complete: raw and filtered.

        Both are windows x channels x samples.
        """
        for start in range(0, len(samples), self._block):
            block = samples[start : start + self._block]
            self._last_cut = copy(self._filter), block, self.missing
            raw = np.concatenate([self._pending, block.T], axis=1)
            signal_q6 = np.concatenate([self._pending_q6, self._filter.push(block).T], axis=1)
            count = self._settings.count_windows(raw.shape[1])
            used, offsets = count * self._settings.hop, self._offsets[:count]
            self._pending, self._pending_q6 = raw[:, used:], signal_q6[:, used:]
            if count:
                yield raw.take(offsets, 1).swapaxes(0, 1), signal_q6.take(offsets, 1).swapaxes(0, 1)

    @property
    def missing(self) -> int:
        """How many more samples complete the next window."""
        return self._settings.window - self._pending.shape[1]

    def restart_after(self, raw: Array, filtered_q6: Array, channels: Array) -> None:
        """Go back to the end of these windows, which begin the batch that `cut` gave last.

        From there on, the channels in the mask are filtered afresh.
        """
        hop = self._settings.hop
        self._pending, self._pending_q6 = raw[-1, :, hop:], filtered_q6[-1, :, hop:]
        self._filter, block, to_first_window = self._last_cut
        self._filter.push(block[: to_first_window + (len(raw) - 1) * hop])
        self._filter.restart(channels)

    def describe(self, windows_q6: Array) -> Windows:
        features_q16 = self._features(windows_q6).astype(np.int32)
        return Windows(features_q16, self.channel_levels_q6(windows_q6).sum(axis=1))

    def channel_levels_q6(self, windows_q6: Array) -> Array:
        """Windows x channels: each channel's share of the level."""
        if isinstance(self._features, Envelope):
            windows_q6 = windows_q6 - self._features.rest_q6[:, None]
        levels_q6: Array = np.abs(windows_q6).sum(axis=2)
        return levels_q6

    def push(self, samples: Array) -> Iterator[Windows]:
        return (self.describe(windows_q6) for _, windows_q6 in self.cut(samples))


def extract(settings: FeatureSettings, emg: Array) -> Windows:
    """Every window of a whole signal, from the C core if there is one."""
    count = settings.count_windows(len(emg))
    features_q16 = np.empty((count, prod(feature_set(settings).shape)), dtype=np.int32)
    level_q6 = np.empty(count, dtype=np.int64)
    done = 0
    for batch in _on_core(settings, emg) if core.is_available() else Frontend(settings).push(emg):
        rows = slice(done, done + len(batch.level_q6))
        features_q16[rows], level_q6[rows], done = batch.features_q16, batch.level_q6, rows.stop
    return Windows(features_q16, level_q6)


def _on_core(settings: FeatureSettings, emg: Array) -> Iterator[Windows]:
    stream, block = core.open_stream(feature_image(settings)), _CORE_HOPS * settings.hop
    for start in range(0, len(emg), block):
        if traced := stream.trace(emg[start : start + block].astype(np.int16, "C")):
            _, features, _, levels_q6, _ = zip(*traced, strict=True)
            features_q16 = np.frombuffer(b"".join(features), np.int32).reshape(len(traced), -1)
            yield Windows(features_q16, np.array(levels_q6))
