"""The handcrafted feature sets of Côté-Allard et al. (2020), appendix A, with LDA.

They run in float on the host, for comparison. A descriptor takes windows x channels x samples, in
units of the calibration's RMS, and gives a list of windows x channels.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from myoloop_edge.data.recording import UNLABELLED, Recording, Signal
from myoloop_edge.dsp.features import feature_set
from myoloop_edge.dsp.features.base import FEATURE_BITS
from myoloop_edge.inference.frontend import extract
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_export.network import Standardiser, batches, softmax
from myoloop_host.model.architectures import LINEAR, architecture
from myoloop_host.model.feature_design import NO_NOTCH, filtered
from myoloop_host.model.stored_signal import StoredSignal
from myoloop_host.training.linear import discriminant, logits, memberships
from myoloop_host.training.train import check_examples, labelled_parts, plan

_TINY = 1e-10
_WILLISON_THRESHOLD = 0.2
_HISTOGRAM_BINS, _WAVELET_LEVELS, _CEPSTRAL_ORDER = 20, 3, 4


def td(x: Array) -> list[Array]:
    """Mean absolute value, zero crossings, slope sign changes and waveform length."""
    slopes = np.diff(x)
    return [np.abs(x).mean(-1), _crossings(x), _crossings(slopes), np.abs(slopes).sum(-1)]


def ninapro(x: Array) -> list[Array]:
    """TD, a histogram over three standard deviations, and the marginal db7 wavelet transform."""
    import pywt  # Only this feature set needs it.

    places = (x / (6 * x.std(-1, keepdims=True) + _TINY) + 0.5) * _HISTOGRAM_BINS
    bins = places.clip(0, _HISTOGRAM_BINS - 1).astype(np.int8)
    values = td(x) + [np.count_nonzero(bins == n, axis=-1) for n in range(_HISTOGRAM_BINS)]
    for _ in range(_WAVELET_LEVELS):
        x, detail = pywt.dwt(x, "db7")
        values.append(np.abs(detail).sum(-1))
    return values


def sampen(x: Array) -> list[Array]:
    """Sample entropy, four cepstral coefficients, RMS and waveform length."""
    return [sample_entropy(x), *cepstrum(x), _rms(x), np.abs(np.diff(x)).sum(-1)]


def lsf9(x: Array) -> list[Array]:
    """L-scale, maximum fractal length, mean square root, Willison amplitude, zero crossings, RMS,
    integrated absolute value, the differences' RMS, and variance."""
    count, slopes = x.shape[-1], np.diff(x)
    return [
        np.sort(x) @ (2 * np.arange(count) - count + 1) / (count * (count - 1)),
        np.log10(np.linalg.norm(slopes, axis=-1) + _TINY),
        np.sqrt(np.abs(x)).mean(-1),
        np.count_nonzero(np.abs(slopes) > _WILLISON_THRESHOLD, axis=-1),
        _crossings(x),
        _rms(x),
        np.abs(x).sum(-1),
        _rms(slopes),
        x.var(-1, ddof=1),
    ]


def tdpsd(x: Array) -> list[Array]:
    """The orientation between six spectral descriptors of the signal and of its log square."""
    pairs = zip(_spectral(x), _spectral(np.log(x**2 + _TINY)), strict=True)
    return [-2 * a * b / (a**2 + b**2 + _TINY) for a, b in pairs]


def sample_entropy(x: Array) -> Array:
    """For runs of 2 samples that match within 0.2 standard deviations."""
    x = np.ascontiguousarray(np.moveaxis(x, -1, 0))
    radius, twos, threes = 0.2 * x.std(0), 1, 1  # From 1, so that no match is still finite.
    for lag in range(1, len(x) - 2):
        close = np.abs(x[lag:] - x[:-lag]) <= radius
        two = close[:-2] & close[1:-1]
        twos, threes = twos + two.sum(0), threes + (two & close[2:]).sum(0)
    entropy: Array = np.log(twos / threes)
    return entropy


def cepstrum(x: Array) -> list[Array]:
    """From the autoregressive coefficients of the Yule-Walker equations."""
    order, count = np.arange(_CEPSTRAL_ORDER), x.shape[-1]
    lags = [(x[..., n:] * x[..., : count - n]).sum(-1) for n in range(_CEPSTRAL_ORDER + 1)]
    r = np.stack(lags, axis=-1, dtype=float)
    toeplitz = r[..., np.abs(order[:, None] - order)] + _TINY * np.eye(_CEPSTRAL_ORDER)
    a = np.moveaxis(np.linalg.solve(toeplitz, r[..., 1:, None])[..., 0], -1, 0)
    values: list[Array] = []
    for n in order:
        values.append(a[n] + sum((k + 1) / (n + 1) * values[k] * a[n - k - 1] for k in range(n)))
    return values


def _crossings(x: Array) -> Array:
    counts: Array = np.count_nonzero(x[..., 1:] * x[..., :-1] < 0, axis=-1)
    return counts


def _rms(x: Array) -> Array:
    values: Array = np.sqrt(np.square(x).mean(-1))
    return values


def _spectral(x: Array) -> list[Array]:
    d1, d2 = np.diff(x), np.diff(x, 2)
    m0, m2, m4 = (
        10 * (size + _TINY) ** 0.1 for size in (np.linalg.norm(x, axis=-1), *map(_rms, (d1, d2)))
    )
    sparseness = m0 / np.sqrt(np.abs((m0 - m2) * (m0 - m4)) + _TINY)
    lengths = np.abs(d1).sum(-1) / (np.abs(d2).sum(-1) + _TINY)
    values = (m0, m0 - m2, m0 - m4, sparseness, m2 / np.sqrt(m0 * m4), lengths)
    return [np.log(np.abs(value) + _TINY) for value in values]


# TSD is the edge's own, in fixed point.
BASELINES: dict[str, Callable[[Array], list[Array]] | None] = {
    "td-lda": td,
    "ninapro-lda": ninapro,
    "sampen-lda": sampen,
    "lsf9-lda": lsf9,
    "tdpsd-lda": tdpsd,
    "tsd-lda": None,
}


class Baseline:
    """Handcrafted features with linear discriminant analysis (LDA), to compare models with.

    Args:
        name: The feature set: "td-lda", "ninapro-lda", "sampen-lda", "lsf9-lda", "tdpsd-lda" or
            "tsd-lda".
        recordings: Labelled recordings to fit it to, as for `train`.

    Attributes:
        gestures: The gestures' names, in the order of the columns of `probabilities`.

    Raises:
        InputError: The name is unknown, or the recordings cannot be trained on.
    """

    def __init__(self, name: str, recordings: Sequence[Recording]) -> None:
        if name not in BASELINES:
            raise InputError(f"unknown baseline {name!r}; this Myoloop has {', '.join(BASELINES)}")
        self._describe = BASELINES[name]
        features = "raw" if self._describe else "tsd"
        # The papers filter with a band-pass alone.
        self.settings, _, self.gestures = plan(recordings, features, notch_hz=NO_NOTCH)
        if self._describe is None:
            architecture(LINEAR).hidden(feature_set(self.settings).shape)
        stored = StoredSignal.join(
            self.settings, labelled_parts(self.settings, self.gestures, recordings)
        )
        check_examples(self.settings, self.gestures, stored)
        self._unit = filtered(self.settings, stored.emg).std()
        features_q16 = self._features_q16(stored.emg)
        self._standardise = Standardiser.fit(features_q16[stored.labels != UNLABELLED])
        weights = memberships(stored.labels, len(self.gestures))
        self._layer = discriminant(self._standardise(features_q16), weights)

    def probabilities(self, signal: Signal) -> Array:
        """Classify each window of `signal`. The windows are those of the `tsd` features.

        Returns:
            Probabilities, windows x gestures.

        Raises:
            InputError: The signal does not fit the recordings that the baseline was fitted to.
        """
        inputs = self._standardise(self._features_q16(self.settings.conform(signal).emg))
        return softmax(logits(self._layer, inputs))

    def _features_q16(self, emg: Array) -> Array:
        settings, describe = self.settings, self._describe
        if describe is None:
            return extract(settings, emg).features_q16
        signal = filtered(settings, emg) / self._unit
        windows = sliding_window_view(signal, settings.window, axis=0)[:: settings.hop]
        rows = [np.hstack(describe(batch.copy())) for batch in batches(windows)]
        features_q16: Array = np.concatenate(rows) * 2**FEATURE_BITS
        return features_q16
