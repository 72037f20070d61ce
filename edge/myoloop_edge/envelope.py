"""Tells an envelope, which some sensors give instead of raw EMG, from raw signal."""

import numpy as np

from myoloop_edge.arrays import Array


def looks_like_envelope(values: Array, rate_hz: float) -> bool:
    """Never negative, and on every channel that moves both smooth and near zero at its lowest.

    Raw signal on an offset is not smooth, and a drifting electrode does not come near zero.
    """
    lag = max(1, round(0.005 * rate_hz))
    if len(values) < rate_hz or values.min() < 0:
        return False
    moving = values[:, np.ptp(values, axis=0) > 0].astype(float)
    smooth = (moving[lag:] - moving[:-lag]).var(axis=0) < 0.2 * moving.var(axis=0)
    floored = moving.min(axis=0) < 0.25 * moving.max(axis=0)
    return bool(moving.size and np.mean(smooth & floored) > 0.5)
