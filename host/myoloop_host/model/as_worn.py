"""Moves what a model knows of its calibration to where the band is worn now."""

from dataclasses import replace

import numpy as np

from myoloop_edge.data.gestures import movement_mask
from myoloop_edge.util.arrays import Array
from myoloop_host.model.feature_design import envelope_levels
from myoloop_host.model.model import Model, complete_wearing
from myoloop_host.model.moments import gesture_means
from myoloop_host.model.placement import Geometry, Placement
from myoloop_host.model.stored_signal import StoredSignal


def signals_as_worn(model: Model) -> list[StoredSignal]:
    """The calibration, with its channels where the band was last found, and the latest wearing."""
    calibration = model.calibration
    # An envelope's calibration may rest at other levels, so it is left out if a wearing will do.
    if _has_levels(model) and (wearing := complete_wearing(model)):
        return [wearing]
    if model.anchors:
        geometry, placement = Geometry(model.settings), model.anchors[-1].placement
        calibration = replace(calibration, emg=geometry.moved_samples(calibration.emg, placement))
    return [calibration, *model.wearings[-1:]]


def moments_as_worn(model: Model, moments: Array) -> Array:
    """Rows of moments from the calibration's wearing, moved to where the band was last found."""
    if not model.anchors:
        return moments.astype(float)
    geometry, anchor = Geometry(model.settings), model.anchors[-1]
    gains = _gains(model, geometry, _calibrated_means(model), anchor.means, anchor.placement)
    return _moved(geometry, moments, anchor.placement, gains)


def moments_as_recalibrated(model: Model, moments: Array, calibration: StoredSignal) -> Array:
    """Rows of moments from the calibration's wearing, moved to where a new one has the band."""
    settings, geometry = model.settings, Geometry(model.settings)
    old_means = _calibrated_means(model)
    new_means = gesture_means(settings, calibration, len(model.gestures))
    before, after = old_means[:, : settings.channels], new_means[:, : settings.channels]

    def gains_under(placement: Placement) -> Array:
        unmoved = after[:, geometry.order(placement).argsort()]
        return _gains(model, geometry, before, unmoved, placement)

    def misfit(placement: Placement) -> float:
        gains = gains_under(placement)
        unexplained = np.square(_moved(geometry, before, placement, gains) - after).sum()
        # Gains alone can explain any one gesture, so they count too, if less than a wrong pattern.
        return float(unexplained + np.square(gains - gains.mean()).sum())

    placement = min(geometry.placements(), key=misfit)
    gains = gains_under(placement)
    agreement = (_moved(geometry, old_means, placement, gains) * new_means).sum(axis=0)
    placement = replace(placement, flipped=_flipped(geometry, agreement))
    return _moved(geometry, moments, placement, gains)


def _has_levels(model: Model) -> bool:
    """Whether its features count from resting levels, which a recalibration replaces."""
    return model.settings.name == "envelope" and not model.settings.brief


def _calibrated_means(model: Model) -> Array:
    """Gestures x moments, as they were measured when the calibration was made."""
    settings = model.settings
    if _has_levels(model) and model.anchors:
        settings = replace(settings, table=envelope_levels(model.calibration.emg))
    return gesture_means(settings, model.calibration, len(model.gestures))


def _moved(geometry: Geometry, moments: Array, placement: Placement, gains: Array) -> Array:
    """Rows of moments as the band would have measured them in this placement.

    `gains` are added to the strengths, with the channels still in the calibration's order.
    """
    slid = geometry.slid(moments.astype(float), placement.slide, placement.across)
    slid[:, : geometry.channels] += gains
    return geometry.moved_moments(slid, placement)


def _gains(
    model: Model, geometry: Geometry, before: Array, after: Array, placement: Placement
) -> Array:
    """Each channel's change of strength that the slide does not explain. Rest is only noise."""
    change = after - geometry.slid(before, placement.slide, placement.across)
    gains: Array = change[movement_mask(model.gestures), : geometry.channels].mean(axis=0)
    return gains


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
