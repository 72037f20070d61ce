"""Moments: each channel's strength, spectral shape, and likeness to two neighbours.

The order is descriptor, channel. With `e0`, `e1` and `e2` the energies of the window and of its
first and second differences (of `n`, `n - 1` and `n - 2` values), the descriptors are

    0     ln sqrt(e0 / n), in counts
    1, 2  ln sqrt(e1 / e0), ln sqrt(e2 / e1)
    3, 4  the correlation with the near partner, of the signal and of its first difference
    5, 6  the same with the far partner

Every energy has that of `n` samples of 1/16 count added, so a flat channel stays finite.
"""

import numpy as np

from myoloop_edge.data.armband import grid_shape
from myoloop_edge.dsp.features.base import FEATURE_BITS
from myoloop_edge.dsp.filtering import SIGNAL_BITS
from myoloop_edge.dsp.fixed import ONE_Q20, dot, exp2, ln_q16, log2_q20
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array

DESCRIPTORS = 7
CHANNEL_DESCRIPTORS = 3
"""The first descriptors are of one channel. The others are correlations of a pair."""
FLOOR_Q12 = 16


def partner_steps(layout: str) -> tuple[int, int]:
    """Channel `i` has the partners `(i + step) % channels`: on a grid, beside it and below it."""
    rows, columns = grid_shape(layout) or (1, 1)
    return 1, columns if min(rows, columns) > 1 else 2


class Moments:
    def __init__(self, settings: FeatureSettings) -> None:
        channels = np.arange(settings.channels)
        self.signals = settings.channels
        self.shape: tuple[int, ...] = (DESCRIPTORS * settings.channels,)
        steps = partner_steps(settings.layout)
        self.parameters: tuple[int, ...] = tuple(step % settings.channels for step in steps)
        self._partners = [np.roll(channels, -step) for step in self.parameters]
        self._floor_q12 = FLOOR_Q12 * settings.window
        self._log_unit = int(log2_q20(settings.window)) + 2 * SIGNAL_BITS * ONE_Q20

    def __call__(self, windows_q6: Array) -> Array:
        # Second differences are under 2**24, so 4096 products stay under 2**60.
        first = np.diff(windows_q6)
        orders = (windows_q6, first, np.diff(first))
        logs = [log2_q20(dot(order, order) + self._floor_q12) for order in orders]
        below = (self._log_unit, *logs[:2])
        features = [ln_q16((log - base) >> 1) for log, base in zip(logs, below, strict=True)]
        for partner in self._partners:
            for samples, log in zip(orders[:2], logs[:2], strict=True):
                cross = dot(samples, samples[:, partner])
                log_size = log2_q20(np.abs(cross)) - ((log + log[:, partner]) >> 1)
                features.append(np.sign(cross) * exp2(log_size + FEATURE_BITS * ONE_Q20))
        return np.hstack(features)
