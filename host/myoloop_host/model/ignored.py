"""The ordinary activity that a model is told to ignore, and how that follows the band.

A model keeps it as the moments of its windows, with the band where the calibration has it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.dsp.features.base import FEATURE_BITS
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.frontend import extract
from myoloop_edge.inference.parts.gate import MAX_BORDERS
from myoloop_edge.inference.parts.wearer import Wearer, moment_settings
from myoloop_edge.util.arrays import Array
from myoloop_host.model.model import Model
from myoloop_host.model.placement import Geometry, Placement
from myoloop_host.model.stored_signal import StoredSignal

IGNORED_MS = 1_200_000
_MAX_VALUES = 1 << 22  # 8 MB, which only a dense grid reaches.
_PIECE_MS = 10_000
_CLUSTERING_ROUNDS = 20
_MIN_SPREAD = 0.1  # Of a moment, so that one which was steady in calibration does not decide alone.


def moments_of(settings: FeatureSettings, emg: Array) -> Array:
    """Windows x moments, in their own units."""
    moments: Array = extract(moment_settings(settings), emg).features_q16 / 2**FEATURE_BITS
    return moments


def keep_ignored(settings: FeatureSettings, signals: Sequence[Array]) -> Array:
    """What a model keeps of these samples. Past the limit it takes evenly spaced pieces."""
    moments = np.concatenate([moments_of(settings, emg).astype(np.float16) for emg in signals])
    limit = min(settings.hops(IGNORED_MS), _MAX_VALUES // moments.shape[1])
    piece = settings.hops(_PIECE_MS)
    if len(moments) <= limit:
        return moments
    starts = np.linspace(0, len(moments) - piece, limit // piece).astype(int)
    return np.concatenate([moments[start : start + piece] for start in starts])


def gesture_means(settings: FeatureSettings, signal: StoredSignal, gestures: int) -> Array:
    """Gestures x moments."""
    moments = moments_of(settings, signal.emg)
    return np.array([moments[signal.labels == gesture].mean(axis=0) for gesture in range(gestures)])


def moved(geometry: Geometry, moments: Array, placement: Placement, gains: Array) -> Array:
    """Rows of moments as the band would have measured them where it is now.

    `gains` are added to the strengths, with the channels still in the calibration's order.
    """
    slid = geometry.slid(moments.astype(float), placement.slide, placement.across)
    slid[:, : geometry.channels] += gains
    return geometry.moved_moments(slid, placement)


def as_worn(model: Model, moments: Array) -> Array:
    """Rows of moments from the calibration's wearing, moved to where the band was last found."""
    if not model.anchors:
        return moments.astype(float)
    geometry, anchor = Geometry(model.settings), model.anchors[-1]
    calibrated = gesture_means(model.settings, model.calibration, len(model.gestures))
    gains = _gains(model, geometry, calibrated, anchor.means, anchor.placement)
    return moved(geometry, moments, anchor.placement, gains)


def ignored_after_retraining(model: Model, calibration: StoredSignal) -> Array | None:
    """The ignored moments, moved to where a new calibration has the band."""
    if model.ignored is None:
        return None
    settings, geometry = model.settings, Geometry(model.settings)
    old_means, new_means = (
        gesture_means(settings, signal, len(model.gestures))
        for signal in (model.calibration, calibration)
    )
    before, after = old_means[:, : settings.channels], new_means[:, : settings.channels]

    def fit(placement: Placement) -> tuple[float, Placement, Array]:
        found = after[:, geometry.order(placement).argsort()]
        gains = _gains(model, geometry, before, found, placement)
        misfit = np.square(moved(geometry, before, placement, gains) - after).sum()
        # Gains alone can explain any one gesture, so they count too, if less than a wrong pattern.
        return float(misfit + np.square(gains - gains.mean()).sum()), placement, gains

    _, placement, gains = min(map(fit, placements(geometry)), key=lambda one: one[0])
    agreement = (moved(geometry, old_means, placement, gains) * new_means).sum(axis=0)
    placement = replace(placement, flipped=_flipped(geometry, agreement))
    return moved(geometry, model.ignored, placement, gains).astype(np.float16)


def _flipped(geometry: Geometry, agreement: Array) -> tuple[int, ...]:
    """The channels whose polarity has changed, from how far each moment kept its sign.

    Channels are negated one at a time, for as long as that makes the moments agree more.
    """

    def total(flipped: frozenset[int]) -> float:
        return float(agreement @ geometry.moment_signs(tuple(flipped))[: len(agreement)])

    flipped = frozenset[int]()
    while True:
        best = max((flipped ^ {channel} for channel in range(geometry.channels)), key=total)
        if total(best) <= total(flipped):
            return tuple(sorted(flipped))
        flipped = best


def ignored_activities_q16(model: Model, wearer: Wearer) -> Array:
    """For a held model's gate: the mean moments of each kind of ignored activity, as now worn."""
    if model.ignored is None:
        return wearer.means_q16[:0]
    moments_q16 = as_worn(model, model.ignored) * 2**FEATURE_BITS
    spreads_q16 = np.hypot(wearer.spreads_q16.mean(axis=0), _MIN_SPREAD * 2**FEATURE_BITS)
    points = moments_q16 / spreads_q16
    # Much of it is rest, which gives no command anyway and would use up the groups.
    moves = _nearest(points, wearer.means_q16 / spreads_q16) != find_rest(model.gestures)
    means_q16: Array = np.rint(cluster(moments_q16[moves], points[moves], MAX_BORDERS))
    return means_q16.astype(np.int32)


def placements(geometry: Geometry) -> list[Placement]:
    """Every third of an electrode round the limb, either way up. The first is no move."""
    if not geometry.movable:
        return [Placement()]
    return [
        Placement(roll, reversed_, slide)
        for reversed_ in (False, True)
        for roll in geometry.rolls()
        for slide in (0.0, -1 / 3, 1 / 3)
    ]


def cluster(rows: Array, points: Array, count: int) -> Array:
    """The means of up to `count` groups of rows, by k-means on the rows' `points`."""
    if len(rows) <= count:
        return rows
    centres = points[np.linspace(0, len(points) - 1, count).astype(int)]
    for _ in range(_CLUSTERING_ROUNDS):
        groups = _nearest(points, centres)
        centres = np.array([points[groups == group].mean(axis=0) for group in np.unique(groups)])
    return np.array([rows[groups == group].mean(axis=0) for group in np.unique(groups)])


def _nearest(points: Array, centres: Array) -> Array:
    nearest: Array = (np.square(centres).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
    return nearest


def _gains(
    model: Model, geometry: Geometry, before: Array, after: Array, placement: Placement
) -> Array:
    """Each channel's change of strength that the slide does not explain. Rest is only noise."""
    change = after - geometry.slid(before, placement.slide, placement.across)
    moving = np.arange(len(change)) != find_rest(model.gestures)
    gains: Array = change[moving, : geometry.channels].mean(axis=0)
    return gains
