"""The moments of a signal, whatever features its model has. An envelope's own serve as moments."""

import numpy as np

from myoloop_edge.dsp.features.base import FEATURE_BITS
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.frontend import extract
from myoloop_edge.inference.parts.wearer import moment_settings
from myoloop_edge.util.arrays import Array
from myoloop_host.model.stored_signal import StoredSignal


def as_floats(values_q16: Array) -> Array:
    values: Array = values_q16 / 2**FEATURE_BITS
    return values


def moments_of(settings: FeatureSettings, emg: Array) -> Array:
    """Windows x moments, in their own units."""
    return as_floats(extract(moment_settings(settings), emg).features_q16)


def strengths_q16(settings: FeatureSettings, emg: Array) -> Array:
    """Windows x channels: what contours are made of."""
    return extract(moment_settings(settings), emg).features_q16[:, : settings.channels]


def gesture_means(settings: FeatureSettings, signal: StoredSignal, gestures: int) -> Array:
    """Gestures x moments."""
    moments = moments_of(settings, signal.emg)
    return np.array([moments[signal.labels == gesture].mean(axis=0) for gesture in range(gestures)])
