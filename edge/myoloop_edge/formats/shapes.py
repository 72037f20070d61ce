"""What a column's values show it to be, whatever it is called."""

import numpy as np

from myoloop_edge.util.arrays import Array

STEPWISE_SHARE = 0.1
"""A label changes on fewer of the rows than this."""
ENOUGH_ROWS = 100
"""Fewer rows than this show too little to call a column slow, or a copy."""
_COUNTS_BELOW = 1e6
"""A column that rises by ones from beyond this is a clock in milliseconds."""
_SLOW = 0.02
"""The variance of the steps over that of the values: 2 for noise, about 0.2 for EMG at 2 kHz."""
_LAGS = 8
"""Enough for a filter of this order."""
_SMOOTHING_ROWS = (1, 4, 16, 64, 256)


def kind_by_numbers(values: Array) -> str:
    """`index`, `rising`, `stepwise`, or "" for a signal. The values are finite."""
    steps = np.diff(values)
    if len(steps) < 4:
        return ""
    whole = np.all(steps == np.rint(steps))
    if whole and np.mean(steps != 0) <= STEPWISE_SHARE:
        return "rising" if values[0] > _COUNTS_BELOW and steps.any() else "stepwise"
    if np.mean(steps == 1) > 0.9 or (whole and _counts(values, steps)):
        return "rising" if values[0] > _COUNTS_BELOW else "index"
    return "rising" if np.mean(steps < 0) < 0.01 and steps.any() else ""


def _counts(values: Array, steps: Array) -> bool:
    """Whether it counts packets: by ones with repeats, or by a steady step and around again."""
    rises, landings = steps[steps > 0], values[1:][steps < 0]
    if len(rises) < 8 or np.mean(rises == np.median(rises)) < 0.9:
        return False
    if not len(landings):
        return bool(np.median(rises) == 1)
    wraps = np.median(landings) <= values.min() + np.median(rises)
    return bool(wraps and values.max() < 256 and 2.5 * len(landings) < len(rises))


def swings(values: Array) -> bool:
    """Whether it goes up and down among many values, as no label, counter or pin does."""
    steps = np.diff(values)
    both_ways = min(np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)) > len(values) / 4
    return bool(both_ways and len(np.unique(values)) > 20)


def is_slow(values: Array) -> bool:
    return bool(np.diff(values).var() < _SLOW * values.var())


def is_centred(values: Array) -> bool:
    return bool(abs(values.mean()) < 0.5 * values.std())


def looks_raw(values: Array) -> bool:
    """Whether it keeps crossing its mean, and is no switching between two levels."""
    around = values - values.mean()
    crossings = np.mean(around[1:] * around[:-1] < 0)
    peaked = np.mean(around**4) > 2 * np.mean(around**2) ** 2
    return bool(crossings > 0.08 and peaked and len(np.unique(values)) > 8)


def typical_step(values: Array) -> float:
    return float(np.abs(np.diff(values)).mean())


def rows_held(samples: Array) -> float:
    """For how many rows each sample is repeated, or 1 if the rows do not just repeat.

    A quiet signal repeats values too, but by chance: it also has many runs of one, and small steps.
    """
    steps = np.abs(np.diff(samples.astype(float), axis=0)).reshape(len(samples) - 1, -1)
    changes = np.flatnonzero(steps.any(axis=1))
    runs = np.diff(changes)
    if len(runs) < 20 or np.mean(runs == 1) > 0.15:
        return 1.0
    lively = np.median(steps[changes].sum(axis=1)) >= 2 * steps[steps > 0].min()
    return float(runs[runs <= 3 * np.median(runs)].mean()) if lively else 1.0


def is_copy(values: Array, source: Array) -> bool:
    """Whether it is the raw signal `source` in another unit, filtered, rectified or smoothed."""
    return (
        _is_rescaled(values, source) or _is_filtered(values, source) or _is_envelope(values, source)
    )


def _is_rescaled(values: Array, source: Array) -> bool:
    # Bridged electrodes are as alike, but have one size and one baseline.
    resized = not 2 / 3 < values.std() / source.std() < 3 / 2
    return resized and _correlation(np.diff(values), np.diff(source)) > 0.9995


def _is_filtered(values: Array, source: Array) -> bool:
    """Its offset is gone, and the source explains nine tenths of what its own past does not."""
    if not is_centred(values) or abs(source.mean()) < 2 * source.std():
        return False
    own, nearby = (
        np.lib.stride_tricks.sliding_window_view(column - column.mean(), 2 * _LAGS + 1)
        for column in (values, source)
    )
    past, present = own[:, :_LAGS], own[:, _LAGS]

    def unexplained(causes: Array) -> float:
        return float(np.var(present - causes @ np.linalg.lstsq(causes, present, rcond=None)[0]))

    return unexplained(np.hstack([past, nearby])) < 0.1 * unexplained(past)


def _is_envelope(values: Array, source: Array) -> bool:
    if values.min() < 0 or values.min() > 0.35 * values.max():
        return False
    rectified = np.abs(source - source.mean())
    smoothed = (np.convolve(rectified, np.ones(rows))[: len(source)] for rows in _SMOOTHING_ROWS)
    return any(_correlation(values, copy) > 0.85 for copy in smoothed)


def is_gravity(columns: Array) -> bool:
    """Whether three or four columns keep a length of 1 or 9.8: an accelerometer, a quaternion."""
    lengths, means = np.linalg.norm(columns, axis=0), columns.mean(axis=1)
    return any(
        np.median(np.abs(lengths / length - 1)) < 0.08 and np.ptp(means) > 0.3 * length
        for length in (1.0, 9.81)
    )


def _correlation(one: Array, other: Array) -> float:
    spread = one.std() * other.std()
    return float(np.mean((one - one.mean()) * (other - other.mean())) / spread) if spread else 0.0
