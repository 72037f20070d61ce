"""Fits the gate, at export: the region around each gesture in which its windows count.

The constants were chosen on every other person of the benchmark's sets.
"""

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.inference.parts.factors import DIRECTION_BITS, Factors
from myoloop_edge.inference.parts.gate import Gate, Region
from myoloop_edge.inference.parts.wearer import Wearer
from myoloop_edge.util.arrays import Array
from myoloop_export.examples import Examples
from myoloop_host.model.as_worn import signals_as_worn
from myoloop_host.model.covariances import covariance
from myoloop_host.model.factors import AddedSpread, fit_factors
from myoloop_host.model.ignored import ignored_activities_q16
from myoloop_host.model.model import Model
from myoloop_host.model.moments import as_floats
from myoloop_host.model.wearer import describe_wearer, moment_windows

REJECT_BELOW_WITH_GATE = 0.6
"""The gate refuses what is unlike every gesture, so a weak or close call needs less confidence."""

# A few repetitions say little of one gesture's covariance, so some of it is all gestures' mean.
_OWN_SHARE = 0.8
# Correlations change more from day to day than between a gesture and an unknown movement.
_ADDED_SPREAD = AddedSpread(channel=0.1, pair=0.25)
# Effort scales all channels alike, and a calibration is often made at one effort. In log RMS.
_EFFORT_SPREAD = 0.3
# A typical gesture's limit, for each channel. Its windows lie at the typical median distance in
# calibration, and the other gestures at the typical separation. The limit grows with a power of
# each: a gesture that varied much, or that lies far from the others, can be allowed more change.
_TYPICAL_LIMIT, _TYPICAL_MEDIAN, _TYPICAL_SEPARATION = 6.0, 2.0, 10.0
_MEDIAN_POWER, _SEPARATION_POWER = 0.8, 0.3
# Rest moves nothing, and its noise differs from day to day, so it is refused only for the likes
# of a burst on one channel, which would otherwise let go of a grip. It has no borders.
_REST_LIMITS = 3
# A perfectly steady signal has no distance at all, and any change would then be too much.
_MIN_MEDIAN_A_MOMENT = 0.05


def fit_gate(model: Model, windows: Examples, wearer: Wearer) -> Gate:
    """`windows` are those that describe the wearer, in order of time."""
    channels, rest = model.settings.channels, find_rest(model.gestures)
    ignored_q16 = ignored_activities_q16(model, wearer)
    gestures, moments = wearer.means_q16.shape
    own = [windows.features_q16[windows.labels == gesture] for gesture in range(gestures)]
    pooled = sum(covariance(as_floats(rows)) for rows in own) / gestures
    effort = _EFFORT_SPREAD * (np.arange(moments) < channels)
    shared = (1 - _OWN_SHARE) * pooled + np.outer(effort, effort)
    regions = []
    for gesture, rows_q16 in enumerate(own):
        factors = fit_factors(
            shared + _OWN_SHARE * covariance(as_floats(rows_q16)), channels, _ADDED_SPREAD
        )
        mean_q16 = wearer.means_q16[gesture]
        others_q16 = np.delete(wearer.means_q16, gesture, axis=0)
        limit_q8 = _limit_q8(factors, rows_q16 - mean_q16, others_q16 - mean_q16, channels)
        borders = _borders(factors, ignored_q16 - mean_q16)
        if gesture == rest:
            limit_q8 = min(_REST_LIMITS * limit_q8, 2**32 - 1)
            borders = np.zeros_like(borders[0]), np.zeros_like(borders[1])
        regions.append(Region(limit_q8, factors, *borders))
    return Gate(tuple(regions))


def windows_ignored(model: Model) -> dict[int, float]:
    """For each held gesture, the share of its windows that the gate takes for ignored activity."""
    windows = moment_windows(model.settings, signals_as_worn(model))
    wearer = describe_wearer(windows, len(model.gestures))
    shares = {}
    for gesture, region in enumerate(fit_gate(model, windows, wearer).regions):
        if gesture != find_rest(model.gestures):
            own_q16 = windows.features_q16[windows.labels == gesture] - wearer.means_q16[gesture]
            shares[gesture] = region.crosses_border(region.factors.deviations_q8(own_q16)).mean()
    return shares


def _limit_q8(factors: Factors, own_q16: Array, others_q16: Array, channels: int) -> int:
    """From the gesture's windows and the other gestures' means, each less the gesture's mean."""
    single_q8 = factors.deviations_q8(own_q16)
    pairs_q8 = (single_q8 + np.roll(single_q8, 1, axis=0)) >> 1
    median = float(np.median(factors.distances_q8(pairs_q8))) / 256
    median = max(median, _MIN_MEDIAN_A_MOMENT * own_q16.shape[1])
    separation = factors.distances_q8(factors.deviations_q8(others_q16)).mean() / 256
    for_variety = (median / channels / _TYPICAL_MEDIAN) ** _MEDIAN_POWER
    for_separation = (separation / channels / _TYPICAL_SEPARATION) ** _SEPARATION_POWER
    limit = _TYPICAL_LIMIT * channels * for_variety * for_separation
    return int(np.clip(256 * limit, 1, 2**32 - 1))


def _borders(factors: Factors, ignored_q16: Array) -> tuple[Array, Array]:
    """The planes on which a window is as far from the gesture as from each ignored activity."""
    ignored = factors.deviations_q8(ignored_q16) / 256
    directions = factors.directions_q14 / 2**DIRECTION_BITS
    normals = ignored - ignored @ directions.T @ directions
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9)
    reaches_q8 = np.rint(256 * (normals * ignored).sum(axis=1) / 2)
    return np.rint(2**DIRECTION_BITS * normals).astype(np.int16), reaches_q8.astype(np.int32)
