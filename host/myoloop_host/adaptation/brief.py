"""The default method for a model of brief gestures: find the band from the signal's peaks.

Every placement is tried. The best is the one under which each gesture has a few peaks that are
much like it, however many other peaks everyday activity adds. Those peaks are then kept as takes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from myoloop_edge.data.recording import UNLABELLED, Signal
from myoloop_edge.dsp.features.base import FEATURE_BITS
from myoloop_edge.dsp.features.contour import Contour, levels_q6
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.align.observation import FLAT, MIN_SECONDS, TOO_SHORT
from myoloop_host.adaptation.align.verdict import ACCEPTED, TOO_FEW_GESTURES, Verdict
from myoloop_host.model.brief import ignored_contours, known_takes, min_rise_q6
from myoloop_host.model.model import ANCHORS, Model
from myoloop_host.model.moments import gesture_means, strengths_q16
from myoloop_host.model.placement import Anchor, Geometry, Placement
from myoloop_host.model.stored_signal import StoredSignal
from myoloop_host.model.takes import label_take, only_takes
from myoloop_host.training.brief import MIN_TAKES, fit_takes
from myoloop_host.training.budget import FULL_BUDGET, TrainingBudget

_PIECE_MS = 600_000  # Longer signal is searched for peaks a piece at a time, to bound the memory.
_MAX_PEAKS = 1000
_BEST_PEAKS = 5  # Of each gesture. They alone choose the placement and the gains.
_GAIN_ROUNDS = 3
# Distances are in multiples of a calibration take's typical one. A peak within the first draws
# the search, and one within the second may be the gesture. Nearer than the third is no better.
_NEAR, _MATCHED, _PERFECT = 8.0, 2.5, 0.5
_NEW_TAKES = 10  # Of each gesture, the nearest. Movements that the model never learnt are further.
_GAIN_SPREAD_NATS = 0.25  # Channels' gains that change this unequally cost one point of score.
# The best placement leads by under 3 on everyday activity, and by over 10 on every gesture.
_LEAD_OVER_RIVALS = 5.0
_SCORE_A_GESTURE = 6.0  # Where the band cannot move. Five typical takes score 10.
_DEAD_SWING_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class _Peak:
    emg: Array
    """The piece of signal that it is in."""
    levels_q6: Array
    """Of that piece's windows."""
    window: int
    rise_q6: int
    contour_q16: Array


@dataclass(frozen=True, eq=False)
class _Match:
    placement: Placement
    gains: Array
    """Each channel's change of strength, in the calibration's order."""
    gestures: Array
    """For each peak, the nearest gesture; UNLABELLED if rest or something ignored is nearer."""
    distances: Array
    best: Array
    """The peaks that are their gestures' best."""

    @property
    def score(self) -> float:
        likeness = np.log(_NEAR / np.maximum(self.distances[self.best], _PERFECT)).sum()
        return float(likeness - self.gains.var() / _GAIN_SPREAD_NATS**2)

    def labels(self) -> Array:
        """For each peak, the gesture that it is to be a take of, or UNLABELLED."""
        labels = np.full(len(self.gestures), UNLABELLED)
        ranked = _within(self.distances, _MATCHED)
        for gesture in np.unique(self.gestures):
            if len(own := ranked[self.gestures[ranked] == gesture]) >= MIN_TAKES:
                labels[own[:_NEW_TAKES]] = gesture
        return labels

    def seen(self) -> list[int]:
        return sorted(set(self.labels().tolist()) - {UNLABELLED})


class _Search:
    """Compares peaks with the calibration's templates, in the calibration's order of channels."""

    def __init__(self, model: Model) -> None:
        calibrated = replace(model, wearings=(), anchors=())
        self.geometry, self.takes = Geometry(model.settings), known_takes(calibrated)
        means = np.vstack([self.takes.templates.means, ignored_contours(calibrated, self.takes)])
        standardiser = self.takes.standardiser
        self._means_q16 = (means * standardiser.std + standardiser.mean) * 2**FEATURE_BITS

    def match(self, contours_q16: Array, dead: Array, placement: Placement) -> _Match:
        """`contours_q16` are peaks x times x channels."""
        takes, back = self.takes, self.geometry.order(placement).argsort()
        live = np.tile(~dead[back], contours_q16.shape[1])
        slid_q16 = self.geometry.slid(self._means_q16, placement.slide, placement.across)
        means = takes.standardiser(slid_q16) * live
        gains = np.zeros(takes.channels)
        for _ in range(_GAIN_ROUNDS + 1):
            levelled_q16 = contours_q16[..., back] - gains * 2**FEATURE_BITS
            inputs = takes.standardiser(levelled_q16.reshape(len(levelled_q16), -1)) * live
            match = self._nearest(inputs, means, placement, gains)
            misfits = inputs[match.best] - means[match.gestures[match.best]]
            misfits_nats = (misfits * takes.standardiser.std).reshape(-1, takes.channels)
            gains = gains + misfits_nats.sum(axis=0) / max(len(misfits_nats), 1)
        return match

    def _nearest(self, inputs: Array, means: Array, placement: Placement, gains: Array) -> _Match:
        takes = self.takes
        to_each = takes.templates.distances(inputs, means) / takes.typical_distance
        nearest, distances = to_each.argmin(axis=1), to_each.min(axis=1)
        gestures = np.where((nearest < takes.count) & (nearest != takes.rest), nearest, UNLABELLED)
        ranked = _within(distances, _NEAR)
        best = [
            ranked[gestures[ranked] == gesture][:_BEST_PEAKS] for gesture in takes.each_gesture()
        ]
        return _Match(placement, gains, gestures, distances, np.concatenate(best))


def _within(distances: Array, limit: float) -> Array:
    """The peaks that are within a distance, nearest first."""
    return np.argsort(distances)[: np.count_nonzero(distances <= limit)]


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int = 0, budget: TrainingBudget = FULL_BUDGET
) -> Adaptation:
    """It takes what every method does, though nothing in it is random or trained in steps."""
    model, verdict = _recalibrated(model, signals)
    reason = verdict.reason(len(model.gestures) - 1)
    return Adaptation(model, verdict.accepted, reason, verdict.details())


def _recalibrated(model: Model, signals: Sequence[Signal]) -> tuple[Model, Verdict]:
    settings = model.settings
    if sum(signal.seconds for signal in signals) < MIN_SECONDS:
        return model, Verdict(TOO_SHORT)
    if all(np.all(signal.emg == signal.emg[0]) for signal in signals):
        return model, Verdict(FLAT)
    search = _Search(model)
    peaks = list(_find_peaks(settings, signals, min_rise_q6(search.takes)))
    peaks = peaks[:: len(peaks) // _MAX_PEAKS + 1]
    if len(peaks) < MIN_TAKES:
        return model, Verdict(TOO_FEW_GESTURES)
    contours_q16 = np.array([peak.contour_q16.reshape(-1, settings.channels) for peak in peaks])
    dead = _dead_channels(contours_q16)
    matches = [
        search.match(contours_q16, dead, placement) for placement in search.geometry.placements()
    ]
    match = max(matches, key=lambda candidate: candidate.score)
    verdict = _judge(model, search.geometry, match, matches, dead)
    return (_refitted(model, search, match, peaks, dead) if verdict.accepted else model), verdict


def _find_peaks(
    settings: FeatureSettings, signals: Sequence[Signal], min_rise: int
) -> Iterator[_Peak]:
    contour, piece = Contour(settings), settings.hops(_PIECE_MS) * settings.hop
    for signal in signals:
        for start in range(0, len(signal.emg) - settings.window + 1, piece):
            emg = signal.emg[start : start + piece]
            strengths = strengths_q16(settings, emg)
            levels = levels_q6(strengths)
            windows, rises_q6 = contour.peaks(levels)
            windows, rises_q6 = windows[rises_q6 > min_rise], rises_q6[rises_q6 > min_rise]
            for found in zip(windows, rises_q6, contour.around(strengths, windows), strict=True):
                yield _Peak(emg, levels, *found)


def _dead_channels(contours_q16: Array) -> Array:
    """A mask of the channels whose strength no longer rises and falls with the others'."""
    swings = np.ptp(contours_q16, axis=1).mean(axis=0)
    dead: Array = swings < _DEAD_SWING_SHARE * np.median(swings)
    return dead


def _judge(
    model: Model, geometry: Geometry, match: _Match, matches: Sequence[_Match], dead: Array
) -> Verdict:
    """Some placement always makes everyday activity look like gestures, but then so do others."""
    placement, seen = match.placement, match.seen()

    def is_rival(other: Placement) -> bool:
        apart = abs(geometry.wrapped(other.turn - placement.turn))
        return other.reversed != placement.reversed or apart > max(1, geometry.length / 8)

    rival_scores = [other.score for other in matches if is_rival(other.placement)]
    if rival_scores:
        sure = match.score - max(rival_scores) >= _LEAD_OVER_RIVALS
    else:
        sure = match.score >= _SCORE_A_GESTURE * (len(model.gestures) - 1)
    return Verdict(
        ACCEPTED if sure and len(seen) >= 2 else TOO_FEW_GESTURES,
        dead_channels=(np.flatnonzero(dead) + 1).tolist(),
        gestures_seen=[model.gestures[gesture] for gesture in seen],
    ).placed(geometry, placement)


def _refitted(
    model: Model, search: _Search, match: _Match, peaks: Sequence[_Peak], dead: Array
) -> Model:
    settings, placement = model.settings, match.placement
    calibrated = gesture_means(settings, model.calibration, len(model.gestures))
    means = search.geometry.slid(calibrated, placement.slide, placement.across)
    means[:, : settings.channels] += match.gains
    anchors = (*model.anchors, Anchor(placement, means.astype(np.float32)))[-ANCHORS:]
    model = replace(model, anchors=anchors, wearings=())
    # Takes that lack a channel would teach that it is flat. The device stands in for it instead.
    if not dead.any():
        wearing = _as_takes(settings, peaks, match.labels(), search.takes.rest)
        model = replace(model, wearings=(wearing,))
    return replace(model, network=fit_takes(known_takes(model))[0])


def _as_takes(
    settings: FeatureSettings, peaks: Sequence[_Peak], gestures: Array, rest: int
) -> StoredSignal:
    """The signal around the peaks that have a gesture, labelled as a calibration is."""
    margin, parts = 2 * Contour(settings).span, []
    for peak, gesture in zip(peaks, gestures, strict=True):
        if gesture != UNLABELLED:
            first = max(0, peak.window - margin)
            levels = peak.levels_q6[first : peak.window + margin]
            labels = np.full(len(levels), UNLABELLED, dtype=np.int8)
            label_take(labels, levels, peak.window - first, peak.rise_q6, gesture)
            parts.append(StoredSignal(peak.emg[first * settings.hop :], labels))
    return only_takes(settings, StoredSignal.join(settings, parts), rest)
