"""The spectrogram of Côté-Allard et al. (2020), as the natural logarithm of its magnitude.

Magnitudes span five decades between rest and a strong grip, which int8 cannot hold on a linear
scale. The order is channel, frequency, time: the height, width and depth of the ConvNet's input.
"""

import numpy as np

from myoloop_edge.dsp.filtering import SIGNAL_BITS
from myoloop_edge.dsp.fixed import ONE_Q20, ln_q16, log2_q20
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

SEGMENTS = 4
BASIS_BITS = 14


class Spectrogram:
    """`settings.table` is the Q14 basis, (real, imaginary) x frequency x sample.

    The Hann window and the removal of the segment's mean are folded into it.
    """

    def __init__(self, settings: FeatureSettings) -> None:
        basis = settings.table
        if basis.ndim != 3 or len(basis) != 2 or not basis.size or basis.shape[2] > settings.window:
            raise InputError("the spectrogram's table has the wrong shape")
        _, bins, length = basis.shape
        self.signals = 2 * settings.channels
        self.shape: tuple[int, ...] = (settings.channels, bins, SEGMENTS)
        self._basis = basis.astype(np.int64)
        step = (settings.window - length) // (SEGMENTS - 1)
        self._samples = step * np.arange(SEGMENTS)[:, None] + np.arange(length)
        # Samples are under 2**22 and the basis under 2**15, so shifted sums are under 2**30.
        self._shift = 7 + length.bit_length()
        # Density scaling divides the power by the rate and by Hann's energy, 3/8 of its length.
        density_q11 = round(settings.rate_hz * 3 * length * 256)
        unit_bits = 2 * (SIGNAL_BITS + BASIS_BITS - self._shift)
        self._log_unit_q20 = int(log2_q20(density_q11)) + (unit_bits - 11) * ONE_Q20
        self.parameters: tuple[int, ...] = (bins, length, self._log_unit_q20)

    def __call__(self, windows_q6: Array) -> Array:
        segments = windows_q6[:, :, self._samples]
        real, imaginary = np.einsum("pfn,wctn->pwcft", self._basis, segments) >> self._shift
        log_power = log2_q20(real * real + imaginary * imaginary) - self._log_unit_q20
        return ln_q16(log_power >> 1).reshape(len(windows_q6), -1)
