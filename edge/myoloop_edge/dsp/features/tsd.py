"""Temporal-spatial descriptors (Khushaba et al., 2017), as Côté-Allard et al. (2020) use them.

The order is group (channel differences, then channels), descriptor, signal. Work is done on
base-2 logarithms, where the formula's powers, products and quotients become sums. Anything under
one unit in the last place counts as one unit before a logarithm, so flat channels stay finite.
"""

import numpy as np

from myoloop_edge.dsp.filtering import SIGNAL_BITS
from myoloop_edge.dsp.fixed import (
    LN2_Q20,
    LOG2_10_Q20,
    ONE_Q20,
    dot,
    exp2,
    floor_log2,
    ln_q16,
    log2_q20,
)
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array

DESCRIPTORS = 7
_WARPED_BITS = 8

# ln(v**2) is looked up from the top nine bits of |v|, and the number of bits dropped.
_LN4_Q10 = (2 * LN2_Q20 + 512) >> 10
LN_SQUARE_TABLE_Q10 = (2 * ln_q16(log2_q20(np.arange(512)) - SIGNAL_BITS * ONE_Q20) + 32) >> 6
# A sample that rounds to zero stands for a quarter of a unit, the middle of its interval.
LN_SQUARE_TABLE_Q10[0] -= 2 * _LN4_Q10
_DROPPED_BITS = floor_log2(2 * np.arange(1 << 14)).astype(np.uint8)


class Tsd:
    parameters: tuple[int, ...] = ()

    def __init__(self, settings: FeatureSettings) -> None:
        self._left, self._right = np.triu_indices(settings.channels, 1)
        pairs = len(self._left)
        self.signals = pairs + settings.channels
        self.shape: tuple[int, ...] = (DESCRIPTORS * self.signals,)
        groups = (slice(0, pairs), slice(pairs, self.signals))
        self._groups = [group for group in groups if group.stop > group.start]
        self._log_samples = int(log2_q20(settings.window))
        self._log_steps = int(log2_q20(settings.window - 1))
        # What a squared unit is worth in the plain and in the warped signal.
        self._log_unit = 2 * ONE_Q20 * np.array([SIGNAL_BITS, _WARPED_BITS]).reshape(2, 1, 1)

    def __call__(self, windows_q6: Array) -> Array:
        differences = windows_q6[:, self._left] - windows_q6[:, self._right]
        plain_q6 = np.concatenate([differences, windows_q6], axis=1)
        sums = np.stack([_sums(plain_q6), _sums(_warp_q8(plain_q6))], axis=1)
        a, b = self._describe(sums).swapaxes(0, 1)
        # Logarithms are under 2**27 in Q20, so their product fits. The quotient is truncated.
        product = a * b
        blend = np.abs(product) // np.maximum(np.abs(a) + np.abs(b), 1) * np.sign(product)
        features = ln_q16(blend).swapaxes(0, 1)
        return np.hstack(
            [features[:, :, group].reshape(len(features), -1) for group in self._groups]
        )

    def _describe(self, sums: Array) -> Array:
        """From sums to log2 descriptors; both are kind x (plain, warped) x window x signal."""
        logs = log2_q20(sums)
        e0, e1, e2, teager = logs[:4] - self._log_unit
        e1, e2 = e1 - 2 * self._log_steps, e2 - 2 * self._log_steps
        # m = 10 * energy ** (1/20), which lies between 2 and 64.
        log_m = np.stack([e0, e1, e2]) // 20 + LOG2_10_Q20
        m_q20 = exp2(log_m + 20 * ONE_Q20)
        gap2, gap4 = log2_q20(np.abs(m_q20[0] - m_q20[1:])) - 20 * ONE_Q20
        log_spread = np.zeros_like(e0)
        for group in self._groups:
            if group.stop - group.start > 2:
                log_spread[..., group] = _log_std_q20(m_q20[0, ..., group] >> 4)
        variation = ((logs[4] - self._log_steps) >> 1) - (logs[5] - self._log_samples)
        return np.stack(
            [
                log_m[0] - log_spread,
                gap2 - log_spread,
                gap4 - log_spread,
                log_m[0] - gap2 - gap4,
                (2 * e1 - e0 - e2) // 40,
                variation,
                teager,
            ]
        )


def _warp_q8(signals_q6: Array) -> Array:
    """ln(v**2)**2. Magnitudes are under 2**23, so the result is under 2**18."""
    # On a 32-bit system, numpy 1's `take` refuses int64 indices.
    magnitude = np.abs(signals_q6).astype(np.intp, copy=False)
    dropped = _DROPPED_BITS.take(magnitude >> 9).astype(np.intp)
    ln_square_q10 = LN_SQUARE_TABLE_Q10.take(magnitude >> dropped) + dropped * _LN4_Q10
    warped: Array = (ln_square_q10 * ln_square_q10) >> 12
    return warped


def _sums(signals: Array) -> Array:
    """The three energies, |Teager energy|, the centred energy and |sum| of each signal.

    Signals are under 2**23 and second differences under 2**25; 4096 squares stay under 2**62.
    """
    first = _difference(signals)
    second = _difference(first)
    energy, first_energy = dot(signals, signals), dot(first, first)
    total = np.abs(signals.sum(axis=-1))
    return np.stack(
        [
            energy,
            first_energy,
            dot(second, second),
            np.abs(first_energy - dot(signals, second)),
            energy - total // signals.shape[-1] * total,
            total,
        ]
    )


def _difference(signals: Array) -> Array:
    """Differences along time, with a zero in front of the window."""
    result = signals.copy()
    result[..., 1:] -= signals[..., :-1]
    return result


def _log_std_q20(values_q16: Array) -> Array:
    """log2 of the standard deviation over the last axis. 2**16 squares of 2**22 fit int64."""
    count = values_q16.shape[-1]
    deviation = values_q16 - values_q16.sum(axis=-1, keepdims=True) // count
    squares = (deviation * deviation).sum(axis=-1, keepdims=True)
    log_std: Array = ((log2_q20(squares) - log2_q20(count - 1)) >> 1) - 16 * ONE_Q20
    return log_std
