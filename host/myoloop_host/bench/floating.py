"""The features in plain floating point, as the yardstick for what fixed point costs."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from myoloop_edge.data.recording import Recording
from myoloop_edge.dsp.features.base import FEATURE_BITS
from myoloop_edge.dsp.features.moments import partner_steps
from myoloop_edge.dsp.features.spectrogram import SEGMENTS
from myoloop_edge.dsp.filtering import SIGNAL_BITS
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.labels import sample_labels, window_labels
from myoloop_edge.util.arrays import Array
from myoloop_host.evaluation.scores import balanced_accuracy
from myoloop_host.model.feature_design import design_filter
from myoloop_host.model.model import Model

_TINY = 2.2e-16
_BATCH = 8


def moments(windows: Array, settings: FeatureSettings) -> Array:
    """From windows x channels x samples, in counts, to windows x features."""
    orders = [np.diff(windows, order) for order in range(3)]
    norms = [np.sqrt(np.square(order).sum(axis=-1) + settings.window / 16**2) for order in orders]
    features = [*np.log([norms[0] / settings.window**0.5, *np.divide(norms[1:], norms[:2])])]
    for step in partner_steps(settings.layout):
        for one, norm in zip(orders[:2], norms[:2], strict=True):
            cross = (one * np.roll(one, -step, axis=1)).sum(axis=-1)
            features.append(cross / (norm * np.roll(norm, -step, axis=1)))
    return np.hstack(features)


def tsd(windows: Array, settings: FeatureSettings) -> Array:
    left, right = np.triu_indices(settings.channels, 1)
    features = []
    for group in (windows[:, left] - windows[:, right], windows):
        a, b = _descriptors(group), _descriptors(np.log(group**2 + _TINY) ** 2)
        features.append((a * b / (np.abs(a) + np.abs(b) + _TINY)).reshape(len(windows), -1))
    return np.hstack(features)


def _descriptors(v: Array) -> Array:
    steps = v.shape[-1] - 1
    d1 = np.diff(v, prepend=0)
    d2 = np.diff(d1, prepend=0)
    m0, m2, m4 = (10 * np.linalg.norm(a, axis=-1) ** 0.1 for a in (v, d1 / steps, d2 / steps))
    spread = m0.std(axis=1, ddof=1, keepdims=True) + _TINY if v.shape[1] > 2 else 1
    values = [
        m0 / spread,
        (m0 - m2) / spread,
        (m0 - m4) / spread,
        m0 / ((m0 - m2) * (m0 - m4) + _TINY),
        m2 / (np.sqrt(m0 * m4) + _TINY),
        v.std(axis=-1, ddof=1) / (np.abs(v.mean(axis=-1)) + _TINY),
        (d1**2 - v * d2).sum(axis=-1),
    ]
    logs: Array = np.log(np.abs(np.stack(values, axis=1)) + _TINY)
    return logs


def spectrogram(windows: Array, settings: FeatureSettings) -> Array:
    _, bins, length = settings.table.shape
    overlap = length - (settings.window - length) // (SEGMENTS - 1)
    *_, magnitudes = signal.spectrogram(
        windows, settings.rate_hz, "hann", length, overlap, mode="magnitude"
    )
    logs: Array = np.log(magnitudes[:, :, 1 : bins + 1, :SEGMENTS] + _TINY)
    return logs.reshape(len(windows), -1)


def raw(windows: Array, settings: FeatureSettings) -> Array:
    counts: Array = windows.reshape(len(windows), -1) / 2 ** (FEATURE_BITS - SIGNAL_BITS)
    return counts


def envelope(windows: Array, settings: FeatureSettings) -> Array:
    rest, knee = settings.table
    half = settings.window // 2
    parts = (windows, windows[..., :half], windows[..., -half:])
    excess = np.array([part.mean(axis=-1) - rest for part in parts])
    whole, older, newer = np.sign(excess) * np.log1p(np.abs(excess) / knee)
    return np.hstack([whole, newer - older])


FLOAT_FEATURES: dict[str, Callable[[Array, FeatureSettings], Array]] = {
    "moments": moments,
    "tsd": tsd,
    "spectrogram": spectrogram,
    "raw": raw,
    "envelope": envelope,
}


def float_filter(settings: FeatureSettings, emg: Array) -> Array:
    if settings.envelope:
        return emg.astype(float)
    notches_hz = np.ravel(settings.notch_hz or []).tolist()
    sections = np.insert(design_filter(settings.rate_hz, notches_hz), 3, 1.0, axis=1)
    filtered: Array = signal.sosfilt(sections, emg.astype(float) - emg[0], axis=0)
    return filtered


def float_features(settings: FeatureSettings, emg: Array) -> Array:
    """Every window's features, unrounded but in the units of the Q16 integers."""
    filtered = float_filter(settings, emg)
    windows = sliding_window_view(filtered, settings.window, axis=0)[:: settings.hop]
    compute = FLOAT_FEATURES[settings.name]
    rows = [compute(windows[at : at + _BATCH], settings) for at in range(0, len(windows), _BATCH)]
    features: Array = np.concatenate(rows) * 2**FEATURE_BITS
    return features


def float_score(model: Model, test: Recording) -> float:
    """Balanced accuracy in percent, with a float filter, float features and the float weights."""
    truth = window_labels(model.settings, sample_labels(test, model.gestures, "the test"))
    emg = model.settings.conform(test.signal).emg
    top = model.network.probabilities(float_features(model.settings, emg)).argmax(axis=1)
    return 100 * balanced_accuracy(truth, top)
