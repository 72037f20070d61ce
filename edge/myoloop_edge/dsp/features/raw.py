"""The filtered signal itself, for networks that learn their own features.

The order is channel, time. The integers are the filter's, so as features their unit is 1024 counts.
"""

from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array


class Raw:
    parameters: tuple[int, ...] = ()

    def __init__(self, settings: FeatureSettings) -> None:
        self.signals = settings.channels
        self.shape: tuple[int, ...] = (settings.channels, settings.window, 1)

    def __call__(self, windows_q6: Array) -> Array:
        return windows_q6.reshape(len(windows_q6), -1)
