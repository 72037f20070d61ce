"""Finds the takes of brief gestures in labelled signal, and fits the network to them."""

import logging
from collections.abc import Sequence

import numpy as np

from myoloop_edge.data.gestures import check_gestures, find_rest
from myoloop_edge.data.recording import UNLABELLED, Recording
from myoloop_edge.dsp.features.contour import Contour, Peaks, levels_q6
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.labels import runs
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_export.network import FloatLayer, FloatNetwork
from myoloop_host.model.brief import rest_of
from myoloop_host.model.moments import strengths_q16
from myoloop_host.model.stored_signal import CALIBRATION_MS, StoredSignal
from myoloop_host.model.takes import Takes, label_take, only_takes
from myoloop_host.training.linear import tempered

MIN_TAKES = 3
# Of its peak's level, a take must rise a third, and a gesture's typical take half. At rest the
# level's own peaks rise by less than a third, or on a single channel by less than half.
_LEAST_RISE_SHARE, _TYPICAL_RISE_SHARE = 1 / 3, 1 / 2
_TIMES_QUIET = 3.5  # A long gesture that peaks late rises less, but stands this far above rest.
# An envelope's level is relative to its range, so noise alone can double it. The lower quartile of
# the steps between windows is half of the noise's deviation, and noise climbs five deviations.
_ENVELOPE_RISE_QUARTILES = 12
_LABEL_SLACK_MS = 150  # The filter delays a peak, and a label may be a little early or late.
# One label may cover several takes. Peaks nearer than this, or half as high, are parts of one.
_TAKES_APART_MS, _SAME_LABEL_SHARE = 1400, 0.5
_HELD_MS = 1500  # After its peak.
# A second of signal decides more surely than one window, and no vote follows to mend a rejection.
_MARGIN_NATS = 20.0
_MIN_REST_MS, _QUIETEST_PERCENTILE = 1000, 10

log = logging.getLogger("myoloop")


def with_rest(gestures: tuple[str, ...]) -> tuple[str, ...]:
    """Rest lies between any brief gestures, so it needs no takes and no label."""
    if find_rest(gestures) is None:
        gestures = check_gestures((*gestures, "rest"))
    if len(gestures) < 2:
        raise InputError("training needs a gesture other than rest")
    return gestures


def look_brief(recordings: Sequence[Recording]) -> bool:
    """Whether the labels of gestures other than rest typically last a second or less."""
    durations_s = [
        (end - start) / recording.signal.rate_hz
        for recording in recordings
        if recording.label is not None
        for start, end, gesture in runs(recording.label)
        if gesture not in (UNLABELLED, find_rest(recording.gestures))
    ]
    return bool(durations_s and np.median(durations_s) < 1)


def middle_labels(settings: FeatureSettings, label: Array) -> Array:
    """The label in the middle of each window: a brief gesture may fill no window."""
    return label[settings.window // 2 :: settings.hop][: settings.count_windows(len(label))]


def find_takes(
    settings: FeatureSettings, gestures: tuple[str, ...], signal: StoredSignal
) -> StoredSignal:
    """From signal with `middle_labels` to a calibration, in which each run of labels is a take."""
    rest = rest_of(gestures)
    levels = levels_q6(strengths_q16(settings, signal.emg))
    peaks = _clear_peaks(settings, levels)
    labels = np.full(len(levels), UNLABELLED, dtype=np.int8)
    for gesture, name in enumerate(gestures):
        if gesture == rest:
            continue
        spans = [(start, end) for start, end, label in runs(signal.labels) if label == gesture]
        found = [_takes_within(settings, peaks, start, end) for start, end in spans]
        chosen = [index for indices in found for index in indices]
        if chosen and not _stand_out(levels, peaks, chosen):
            chosen, found = [], [[] for _ in spans]
        # Two labels that lie close together can both claim one peak.
        kept = [
            index for index in sorted(set(chosen)) if labels[peaks.windows[index]] == UNLABELLED
        ]
        for index in kept:
            label_take(labels, levels, peaks.windows[index], peaks.rises_q6[index], gesture)
        durations_ms = [settings.hop_ms * _hops_to_fall(levels, peaks, index) for index in kept]
        _check_takes(name, durations_ms, empty=found.count([]), labelled=len(spans))
    resting = (signal.labels == rest) & (labels == UNLABELLED)
    if np.count_nonzero(resting) < settings.hops(_MIN_REST_MS):
        free = labels == UNLABELLED
        resting = free & (levels <= np.percentile(levels[free], _QUIETEST_PERCENTILE))
    labels[resting] = rest
    calibration = StoredSignal(signal.emg, labels)
    if len(labels) > settings.hops(CALIBRATION_MS):
        return only_takes(settings, calibration, rest)
    return calibration


def fit_brief(
    settings: FeatureSettings, gestures: tuple[str, ...], calibration: StoredSignal
) -> tuple[FloatNetwork, dict[str, float]]:
    """As `fit_takes`, for a calibration from `find_takes`."""
    strengths = strengths_q16(settings, calibration.emg)
    return fit_takes(Takes.of(settings, strengths, calibration.labels, rest_of(gestures)))


def fit_takes(takes: Takes) -> tuple[FloatNetwork, dict[str, float]]:
    """The linear network that chooses the nearest template, and what to record of its fit."""
    templates = takes.templates
    slopes = templates.whitened(templates.whitened(templates.means)) / templates.variance
    layer = FloatLayer(slopes, -0.5 * (slopes * templates.means).sum(axis=1))
    network = FloatNetwork(
        takes.resting_q16.shape,
        takes.standardiser,
        (tempered(layer, takes.inputs[:, 0], _MARGIN_NATS),),
    )
    accuracy = np.mean(takes.held_out_distances.argmin(axis=1) == takes.gestures)
    return network, {"held_out_accuracy": round(float(accuracy), 4), "takes": len(takes.gestures)}


def _clear_peaks(settings: FeatureSettings, levels: Array) -> Peaks:
    windows, rises_q6 = Contour(settings).peaks(levels)
    clear = rises_q6 >= _LEAST_RISE_SHARE * levels[windows]
    steps_q6 = np.abs(np.diff(levels[:: settings.window_hops]))
    if settings.envelope and len(steps_q6):
        clear &= rises_q6 > _ENVELOPE_RISE_QUARTILES * np.percentile(steps_q6, 25)
    return Peaks(windows[clear], rises_q6[clear])


def _takes_within(settings: FeatureSettings, peaks: Peaks, start: int, end: int) -> list[int]:
    """Which of the peaks are takes of the gesture that is labelled from `start` to `end`."""
    slack, apart = settings.hops(_LABEL_SLACK_MS), settings.hops(_TAKES_APART_MS)
    within = range(*peaks.windows.searchsorted([start - slack, end + slack]))
    chosen: list[int] = []
    for index in sorted(within, key=lambda index: -peaks.rises_q6[index]):
        if chosen and peaks.rises_q6[index] < _SAME_LABEL_SHARE * peaks.rises_q6[chosen[0]]:
            break
        if np.all(np.abs(peaks.windows[chosen] - peaks.windows[index]) >= apart):
            chosen.append(index)
    return chosen


def _stand_out(levels: Array, peaks: Peaks, chosen: list[int]) -> bool:
    """Whether these peaks, which are one gesture's, are typically more than those of rest."""
    heights_q6 = levels[peaks.windows[chosen]]
    quiet_q6 = np.percentile(levels, _QUIETEST_PERCENTILE)
    rises_far = np.median(peaks.rises_q6[chosen] / heights_q6) >= _TYPICAL_RISE_SHARE
    return bool(rises_far or np.median(heights_q6) >= _TIMES_QUIET * quiet_q6)


def _hops_to_fall(levels: Array, peaks: Peaks, index: int) -> int:
    """From a peak until the level has lost half of its rise, or the signal ends."""
    after = levels[peaks.windows[index] :]
    return int(np.append(after < after[0] - peaks.rises_q6[index] // 2, True).argmax())


def _check_takes(name: str, durations_ms: list[float], empty: int, labelled: int) -> None:
    if not labelled:
        raise InputError(f"the gesture {name!r} has no takes")
    if 2 * empty > labelled or not durations_ms:
        raise InputError(
            f"no brief gesture can be found in {empty or labelled} of the {labelled} takes of "
            f"{name!r}: it must rise to twice the level of the rest before it"
        )
    if (typical_ms := float(np.median(durations_ms))) > _HELD_MS:
        raise InputError(
            f"the gesture {name!r} is held for over {typical_ms / 1000:.1f} s, and a brief one "
            "lasts 0.2 to 1 s; train without --brief"
        )
    if len(durations_ms) < MIN_TAKES:
        raise InputError(
            f"the gesture {name!r} needs {MIN_TAKES} takes or more, and has {len(durations_ms)}; "
            "ten are good"
        )
    if empty:
        log.warning("no gesture can be found in %d of the %d takes of %r", empty, labelled, name)
