"""A brief model's takes where the band was last found, and its bundle's brief part."""

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.dsp.features.base import FEATURE_BITS
from myoloop_edge.dsp.features.contour import Contour, levels_q6
from myoloop_edge.inference.parts.brief import DIRECTION_BITS, MAX_LIMIT, Brief
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_export.examples import Examples
from myoloop_host.model.as_worn import moments_as_worn
from myoloop_host.model.kmeans import group_means
from myoloop_host.model.model import Model
from myoloop_host.model.moments import moments_of, strengths_q16
from myoloop_host.model.takes import INPUT_STEP, Takes

# A peak must rise this share of the way that the weakest gesture typically does.
_MIN_RISE_SHARE = 0.3
_FULL_RISE_PERCENTILE = 95
_LIMIT = 5.0  # Times a take's typical distance, which lets in another day's gestures.
# Everyday activity is steadier than a gesture. Until a model has a minute of the real thing, it
# ignores what has a gesture's pattern but only this share of its rise and fall.
_STEADY_SWING_SHARE, _AMPLE_IGNORED_S = 0.3, 60
_IGNORED_MEANS = 12


def rest_of(gestures: tuple[str, ...]) -> int:
    if (rest := find_rest(gestures)) is None:
        raise InputError("a model of brief gestures must have rest among them")
    return rest


def known_takes(model: Model) -> Takes:
    """The calibration's takes, moved to where the band was last found, and that wearing's own."""
    settings = model.settings
    strengths = [_as_worn_q16(model, moments_of(settings, model.calibration.emg))]
    strengths += [strengths_q16(settings, wearing.emg) for wearing in model.wearings[-1:]]
    labels = [signal.labels for signal in (model.calibration, *model.wearings[-1:])]
    rest = rest_of(model.gestures)
    return Takes.of(settings, np.concatenate(strengths), np.concatenate(labels), rest)


def take_examples(model: Model) -> Examples:
    """What the network is quantised and checked on."""
    takes = known_takes(model)
    contours_q16 = np.vstack([*takes.contours_q16, takes.resting_q16]).astype(np.int32)
    labels = np.append(takes.gestures.repeat(takes.contours_q16.shape[1]), takes.rest)
    # A window's level is summed over its samples too.
    levels = model.settings.window * levels_q6(contours_q16[:, -takes.channels :])
    return Examples(contours_q16, levels, labels)


def min_rise_q6(takes: Takes) -> int:
    typical_q6 = [np.median(takes.rises_q6[own]) for own in takes.each_gesture().values()]
    return int(_MIN_RISE_SHARE * min(typical_q6))


def ignored_contours(model: Model, takes: Takes) -> Array:
    """Means of the standardised contours around the ignored signal's peaks. There may be none."""
    if model.ignored is None:
        return takes.templates.means[:0]
    contour, strengths = Contour(model.settings), _as_worn_q16(model, model.ignored)
    peaks = contour.peaks(levels_q6(strengths))
    # Peaks somewhat too weak to count are like those that will count on another day.
    windows = peaks.windows[peaks.rises_q6 > min_rise_q6(takes) // 2]
    inputs = takes.standardiser(contour.around(strengths, windows)).astype(float)
    return group_means(inputs, takes.templates.whitened(inputs), _IGNORED_MEANS)


def takes_ignored(model: Model) -> dict[int, float]:
    """For each gesture, the share of its takes that are nearer to something ignored."""
    takes = known_takes(model)
    distances = takes.templates.distances(takes.inputs[:, 0], ignored_contours(model, takes))
    lost = distances.min(axis=1, initial=np.inf) <= takes.own_distances
    return {gesture: float(lost[own].mean()) for gesture, own in takes.each_gesture().items()}


def make_brief(model: Model) -> Brief:
    takes = known_takes(model)
    ignored = ignored_contours(model, takes)
    if model.ignored_seconds < _AMPLE_IGNORED_S:
        ignored = np.vstack([ignored, _steadied(takes)])
    full_rises_q6 = np.ones(len(model.gestures), dtype=np.uint32)
    for gesture, own in takes.each_gesture().items():
        full_rises_q6[gesture] = max(1, np.percentile(takes.rises_q6[own], _FULL_RISE_PERCENTILE))
    return Brief(
        rest=takes.rest,
        min_rise_q6=min_rise_q6(takes),
        limit=min(round(_LIMIT * takes.typical_distance / INPUT_STEP**2), MAX_LIMIT),
        full_rises_q6=full_rises_q6,
        means=np.rint(takes.templates.means / INPUT_STEP).astype(np.int8),
        ignored=np.rint(ignored / INPUT_STEP).astype(np.int8),
        directions_q14=np.rint(takes.templates.directions * 2**DIRECTION_BITS).astype(np.int16),
    )


def _steadied(takes: Takes) -> Array:
    """Each gesture's template, drawn towards its own mean over time."""
    templates = np.delete(takes.templates.means, takes.rest, axis=0)
    contours = templates.reshape(len(templates), -1, takes.channels)
    steady = contours.mean(axis=1, keepdims=True)
    steadied: Array = steady + _STEADY_SWING_SHARE * (contours - steady)
    return steadied.reshape(templates.shape)


def _as_worn_q16(model: Model, moments: Array) -> Array:
    strengths = moments_as_worn(model, moments)[:, : model.settings.channels]
    rounded: Array = np.rint(strengths * 2**FEATURE_BITS).astype(np.int32)
    return rounded
