"""Accuracy by gesture intensity, and by any value that a recording has for each sample."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from myoloop_edge.data.recording import UNLABELLED, Recording
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

INTENSITY = "intensity"
_BINS = 5


def check_names(names: Sequence[str], recording: Recording) -> None:
    for name in names:
        if name != INTENSITY and name not in recording.values:
            known = ", ".join(dict.fromkeys((INTENSITY, *recording.values)))
            raise InputError(f"the recording has no {name!r} for each sample; it has {known}")


def intensities(level_q6: Array, truth: Array, levels_q6: Array) -> Array:
    """Each window's level as a share of its true gesture's full one; NaN for rest."""
    full_q6 = levels_q6[truth, 1].astype(float)
    shares: Array = level_q6 / np.where(full_q6 > 0, full_q6, np.nan)
    return shares


def at_windows(values: Array, settings: FeatureSettings) -> Array:
    """Each window's middle value. A mean would invent one where an angle wraps round."""
    count = settings.count_windows(len(values))
    return values[settings.window // 2 :: settings.hop][:count].astype(float)


def accuracy_by(values: Array, truth: Array, top: Array) -> list[dict[str, Any]]:
    """In five ranges of about as many windows each, or for each value if there are few."""
    scored = (truth != UNLABELLED) & np.isfinite(values)
    values, right = values[scored], (top == truth)[scored]
    starts = np.unique(values)
    if len(starts) > 2 * _BINS:
        starts = np.unique(np.quantile(values, np.arange(_BINS) / _BINS, method="lower"))
    ranges = ((low <= values) & (values < high) for low, high in pairwise([*starts, np.inf]))
    return [
        {
            "low": float(values[own].min()),
            "high": float(values[own].max()),
            "windows": int(own.sum()),
            "accuracy": float(right[own].mean()),
        }
        for own in ranges
    ]
