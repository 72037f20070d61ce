"""The ordinary activity that a model is told to ignore.

A model keeps it as the moments of its windows, with the band where the calibration has it.
"""

from collections.abc import Sequence

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.dsp.features.base import FEATURE_BITS
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.parts.gate import MAX_BORDERS
from myoloop_edge.inference.parts.wearer import Wearer
from myoloop_edge.util.arrays import Array
from myoloop_host.model.as_worn import moments_as_recalibrated, moments_as_worn
from myoloop_host.model.kmeans import group_means, nearest_centres
from myoloop_host.model.model import Model
from myoloop_host.model.moments import moments_of
from myoloop_host.model.stored_signal import StoredSignal

IGNORED_MS = 1_200_000
_MAX_VALUES = 1 << 22  # 8 MB, which only a dense grid reaches.
_PIECE_MS = 10_000
_MIN_SPREAD = 0.1  # Of a moment, so that one which was steady in calibration does not decide alone.


def keep_ignored(settings: FeatureSettings, signals: Sequence[Array]) -> Array:
    """What a model keeps of these samples. Past the limit it takes evenly spaced pieces."""
    moments = np.concatenate([moments_of(settings, emg).astype(np.float16) for emg in signals])
    limit = min(settings.hops(IGNORED_MS), _MAX_VALUES // moments.shape[1])
    piece = settings.hops(_PIECE_MS)
    if len(moments) <= limit:
        return moments
    starts = np.linspace(0, len(moments) - piece, limit // piece).astype(int)
    return np.concatenate([moments[start : start + piece] for start in starts])


def ignored_after_retraining(model: Model, calibration: StoredSignal) -> Array | None:
    """The ignored moments, moved to where a new calibration has the band."""
    if model.ignored is None:
        return None
    return moments_as_recalibrated(model, model.ignored, calibration).astype(np.float16)


def ignored_activities_q16(model: Model, wearer: Wearer) -> Array:
    """For a held model's gate: the mean moments of each kind of ignored activity, as now worn."""
    if model.ignored is None:
        return wearer.means_q16[:0]
    moments_q16 = moments_as_worn(model, model.ignored) * 2**FEATURE_BITS
    spreads_q16 = np.hypot(wearer.spreads_q16.mean(axis=0), _MIN_SPREAD * 2**FEATURE_BITS)
    points = moments_q16 / spreads_q16
    # Much of it is rest, which gives no command anyway and would use up the groups.
    moves = nearest_centres(points, wearer.means_q16 / spreads_q16) != find_rest(model.gestures)
    means_q16: Array = np.rint(group_means(moments_q16[moves], points[moves], MAX_BORDERS))
    return means_q16.astype(np.int32)
