"""Features for an envelope: how far each channel stands above rest, and how fast that changes.

The order is descriptor, channel. With `x` a channel's mean less its resting level, its strength is

    sign(x) ln(1 + |x| / knee)

which is a logarithm during a gesture and a straight line near rest. A plain logarithm would make
more of a resting level that moves from 5 counts to 50 than of any gesture. The descriptors are

    0  the strength of the window
    1  the rise: the strength of its newer half less that of its older half

The settings' table holds each channel's resting level, then each channel's knee, in counts.
"""

import numpy as np

from myoloop_edge.dsp.filtering import SIGNAL_BITS
from myoloop_edge.dsp.fixed import ln_q16, log2_q20
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

ENVELOPE_DESCRIPTORS = 2


class Envelope:
    parameters: tuple[int, ...] = ()

    def __init__(self, settings: FeatureSettings) -> None:
        if settings.table.shape != (2, settings.channels) or settings.table[1].min() < 1:
            raise InputError("the envelope features need a resting level and a knee a channel")
        self.signals = settings.channels
        self.shape: tuple[int, ...] = (ENVELOPE_DESCRIPTORS * settings.channels,)
        self.rest_q6, self._knee_q6 = settings.table.astype(np.int64) << SIGNAL_BITS

    def __call__(self, windows_q6: Array) -> Array:
        half = windows_q6.shape[2] // 2
        older_q16 = self._strength_q16(windows_q6[..., :half])
        newer_q16 = self._strength_q16(windows_q6[..., -half:])
        return np.hstack([self._strength_q16(windows_q6), newer_q16 - older_q16])

    def _strength_q16(self, samples_q6: Array) -> Array:
        # Sums stand in for means. 4096 samples, resting levels and knees add up to under 2**35,
        # and the ratio is under 2**17, so a strength is under 12.
        count = samples_q6.shape[2]
        excess_q6 = samples_q6.sum(axis=2) - count * self.rest_q6
        knee_q6 = count * self._knee_q6
        log_ratio_q20 = log2_q20(np.abs(excess_q6) + knee_q6) - log2_q20(knee_q6)
        strength_q16: Array = np.sign(excess_q6) * ln_q16(log_ratio_q20)
        return strength_q16
