"""Integer logarithm, exponential and sums of products.

A name that ends in `_qN` holds a value times 2**N. Shifts and divisions round down. The tables
are constants of the bundle format, built with integer arithmetic so that every machine agrees.
"""

from math import isqrt

import numpy as np

from myoloop_edge.util.arrays import Array

ONE_Q20 = 1 << 20
LN2_Q20 = 726_817
LOG2_10_Q20 = 3_483_294


def _log2_entry_q20(step: int) -> int:
    """log2(1 + step / 256): each squaring of the argument yields one more bit."""
    value_q64, bits = (256 + step) << 56, 0
    for _ in range(21):
        value_q64 = value_q64 * value_q64 >> 64
        carry = value_q64 >> 65 != 0
        value_q64 >>= carry
        bits = 2 * bits + carry
    return (bits + 1) >> 1


def _exp2_entry_q24(step: int) -> int:
    """2 ** (step / 256), as eight square roots."""
    value_q64 = 1 << (64 + step)
    for _ in range(8):
        value_q64 = isqrt(value_q64 << 64)
    return (value_q64 + (1 << 39)) >> 40


LOG2_TABLE_Q20 = np.array([*map(_log2_entry_q20, range(256)), ONE_Q20], dtype=np.int64)
EXP2_TABLE_Q24 = np.array([_exp2_entry_q24(step) for step in range(257)], dtype=np.int64)

_LOG2_SLOPES = np.diff(LOG2_TABLE_Q20)
_EXP2_SLOPES = np.diff(EXP2_TABLE_Q24)
_POWERS = np.int64(1) << np.arange(1, 63, dtype=np.int64)


def floor_log2(values: Array) -> Array:
    """The position of the highest set bit of non-negative int64 values; 0 for 0."""
    return _POWERS.searchsorted(values, side="right").astype(np.int64, copy=False)


def log2_q20(values: Array | int) -> Array:
    """log2 of int64 values, within 5e-6. Values under 1 count as 1, so the result is finite."""
    positive = np.maximum(values, 1, dtype=np.int64)
    exponent = floor_log2(positive)
    # With the leading one at bit 62, 8 bits pick the table entry and the next 16 interpolate.
    mantissa = (positive << (62 - exponent)) >> 38
    step = (mantissa >> 16) & 0xFF
    between = (_LOG2_SLOPES[step] * (mantissa & 0xFFFF) + 0x8000) >> 16
    result: Array = (exponent << 20) + LOG2_TABLE_Q20[step] + between
    return result


def exp2(values_q20: Array) -> Array:
    """2 ** value, rounded down, for int64 values under 31. Negative values give 0."""
    step = (values_q20 >> 12) & 0xFF
    mantissa_q24 = EXP2_TABLE_Q24[step] + ((_EXP2_SLOPES[step] * (values_q20 & 0xFFF)) >> 12)
    result: Array = mantissa_q24 << 6 >> np.minimum(30 - (values_q20 >> 20), 31)
    return result


def ln_q16(values_log2_q20: Array) -> Array:
    """Turn base-2 logarithms into natural ones, the unit of features, rounding to nearest."""
    result: Array = (values_log2_q20 * LN2_Q20 + (1 << 23)) >> 24
    return result


def dot(a: Array, b: Array) -> Array:
    """Sums of products over time, of two int64 windows x signals x samples."""
    products: Array = np.einsum("wst,wst->ws", a, b)
    return products
