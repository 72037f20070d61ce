"""The takes of brief gestures in stored signal, and what they show of each gesture's contour.

A *take* is one making of a brief gesture. In stored signal it is a run of labelled windows: those
around its peak. See `myoloop_edge.dsp.features.contour` for peaks and contours.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.dsp.features.base import FEATURE_BITS
from myoloop_edge.dsp.features.contour import Contour, levels_q6
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.labels import runs
from myoloop_edge.util.arrays import Array
from myoloop_export.network import INPUT_LIMIT, Standardiser
from myoloop_host.model.stored_signal import StoredSignal

INPUT_STEP = INPUT_LIMIT / 127
"""One step of the network's int8 input, in standardised units."""

# A channel's inputs span from 1/33 of its strongest gesture to 4.5 times it. What is weaker is
# clipped, so a device's noise floor, which changes from day to day, does not count.
_BELOW_PEAK_NATS, _ABOVE_PEAK_NATS = 3.5, 1.5
# A peak is found a hop early or late as often as not, so each take is also learnt that way.
_JITTERS = (0, -1, 1)
# Ten takes a gesture show only the few directions in which takes differ most, and overstate them.
_DIRECTIONS, _SHRINKAGE = 12, 0.6
_FOLDS = 5
_STRONG_SHARE = 0.6  # Of the rise: windows above it are labelled as the gesture.
_KEPT_TAKES, _KEPT_REST_MS = 40, 20_000


def label_take(labels: Array, levels: Array, peak: int, rise: int, gesture: int) -> None:
    """Label, in place, the strong windows around a peak, up to any that is higher or labelled."""
    threshold = levels[peak] - (1 - _STRONG_SHARE) * rise

    def belongs(window: int) -> bool:
        inside = 0 < window < len(labels) - 1
        return (
            inside
            and threshold < levels[window] < levels[peak]
            and bool(np.all(labels[window - 1 : window + 2] == UNLABELLED))
        )

    first = last = peak
    while belongs(first - 1):
        first -= 1
    while belongs(last + 1):
        last += 1
    labels[first : last + 1] = gesture


def only_takes(settings: FeatureSettings, signal: StoredSignal, rest: int) -> StoredSignal:
    """Cut down to evenly spaced takes of each gesture, each with its contour, and some rest."""
    margin, pieces = Contour(settings).span, []
    stretches = runs(signal.labels)
    for gesture in np.unique(signal.labels[signal.labels != UNLABELLED]):
        own = [(start, end) for start, end, label in stretches if label == gesture]
        for start, end in own[:: ceil(len(own) / _KEPT_TAKES)]:
            if gesture == rest:
                end = min(end, start + settings.hops(_KEPT_REST_MS / min(len(own), _KEPT_TAKES)))
            context = 0 if gesture == rest else margin
            first, last = max(0, start - context), min(len(signal.labels), end + context)
            labels = np.full(last - first, UNLABELLED, dtype=np.int8)
            labels[start - first : end - first] = gesture
            pieces.append((first, StoredSignal(signal.emg[first * settings.hop :], labels)))
    pieces.sort(key=lambda piece: piece[0])
    return StoredSignal.join(settings, [piece for _, piece in pieces])


@dataclass(frozen=True, eq=False)
class Templates:
    """Each gesture's mean contour, and how takes spread about it, in standardised units."""

    means: Array
    """Gestures x features, with rest."""
    directions: Array
    """As `Brief.directions_q14`."""
    variance: float
    """In every other direction."""

    def whitened(self, inputs: Array) -> Array:
        """Contours in a space whose plain squared distance is that of `Brief.distances`."""
        squared_lengths = np.square(self.directions).sum(axis=1)
        shares = 1 / (1 + np.sqrt(1 - squared_lengths))
        moved: Array = inputs - (inputs @ self.directions.T * shares) @ self.directions
        return moved

    def distances(self, inputs: Array, means: Array) -> Array:
        """Contours x means."""
        points, centres = self.whitened(inputs), self.whitened(means)
        squares = np.square(points).sum(axis=1)[:, None] + np.square(centres).sum(axis=1)
        distances: Array = np.maximum(squares - 2 * points @ centres.T, 0)
        return distances


@dataclass(frozen=True, eq=False)
class Takes:
    """Every gesture must have two takes or more, and rest a window."""

    contours_q16: Array
    """Takes x jitters x features. The first jitter is none."""
    gestures: Array
    rises_q6: Array
    rest: int
    resting_q16: Array
    """The contour of rest."""
    channels: int

    @staticmethod
    def of(settings: FeatureSettings, strengths: Array, labels: Array, rest: int) -> "Takes":
        """From each window's strengths, in Q16, and its label."""
        contour, levels = Contour(settings), levels_q6(strengths)
        stretches = [
            (start, end) for start, end, label in runs(labels) if label not in (UNLABELLED, rest)
        ]
        peaks = np.array([start + levels[start:end].argmax() for start, end in stretches])
        before = contour.before_peak
        return Takes(
            np.stack([contour.around(strengths, peaks + jitter) for jitter in _JITTERS], axis=1),
            labels[peaks].astype(np.intp),
            np.array([levels[n] - levels[max(0, n - before) : n + 1].min() for n in peaks]),
            rest,
            np.tile(np.median(strengths[labels == rest], axis=0), contour.times),
            settings.channels,
        )

    @property
    def count(self) -> int:
        """How many gestures there are, with rest."""
        return max(int(self.gestures.max()), self.rest) + 1

    def each_gesture(self) -> dict[int, Array]:
        """For each gesture but rest, the mask of its takes."""
        return {int(gesture): self.gestures == gesture for gesture in np.unique(self.gestures)}

    @cached_property
    def standardiser(self) -> Standardiser:
        """It only shifts each channel, so that a nat is the same step in every feature."""
        means = [self.contours_q16[own, 0].mean(axis=0) for own in self.each_gesture().values()]
        peaks = np.reshape(means, (-1, self.channels)).max(axis=0) / 2**FEATURE_BITS
        centres = peaks + (_ABOVE_PEAK_NATS - _BELOW_PEAK_NATS) / 2
        mean = np.resize(centres, self.resting_q16.shape).astype(np.float32)
        std = (_ABOVE_PEAK_NATS + _BELOW_PEAK_NATS) / (2 * INPUT_LIMIT)
        return Standardiser(mean, np.full_like(mean, std))

    @cached_property
    def inputs(self) -> Array:
        """The standardised contours."""
        return self.standardiser(self.contours_q16).astype(float)

    @cached_property
    def templates(self) -> Templates:
        return self._fit(np.ones(len(self.gestures), dtype=bool))

    @cached_property
    def held_out_distances(self) -> Array:
        """Takes x gestures: from each take to templates that were made without it."""
        ranks = np.argsort(np.argsort(self.gestures, kind="stable"))
        folds = ranks % _FOLDS  # So each gesture's takes are dealt out over the folds.
        distances = np.empty((len(folds), self.count))
        for fold in np.unique(folds):
            held, templates = folds == fold, self._fit(folds != fold)
            distances[held] = templates.distances(self.inputs[held, 0], templates.means)
        return distances

    @property
    def own_distances(self) -> Array:
        """From each take to the template of its gesture that was made without it."""
        distances: Array = self.held_out_distances[np.arange(len(self.gestures)), self.gestures]
        return distances

    @property
    def typical_distance(self) -> float:
        """How far a new take is from its template. It is at least what rounding to int8 adds."""
        return max(float(np.median(self.own_distances)), self.inputs.shape[2] * INPUT_STEP**2)

    def _fit(self, chosen: Array) -> Templates:
        inputs, gestures = self.inputs[chosen], self.gestures[chosen]
        features = inputs.shape[2]
        means = np.tile(self.standardiser(self.resting_q16).astype(float), (self.count, 1))
        for gesture in np.unique(gestures):
            means[gesture] = inputs[gestures == gesture].mean(axis=(0, 1))
        residuals = (inputs - means[gestures, None]).reshape(-1, features)
        _, singular, axes = np.linalg.svd(residuals, full_matrices=False)
        variances = np.square(singular) / len(residuals)
        count = min(_DIRECTIONS, features // 3, len(variances) - 1)
        floor = _SHRINKAGE * variances.sum() / features + INPUT_STEP**2
        along = (1 - _SHRINKAGE) * variances[:count] + floor
        elsewhere = (1 - _SHRINKAGE) * variances[count:].sum() / (features - count) + floor
        lengths = np.sqrt(np.maximum(1 - elsewhere / along, 0))
        return Templates(means, axes[:count] * lengths[:, None], float(elsewhere))
