"""Finds the gestures that a calibration does not tell apart, on held-out repetitions."""

import logging
from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.inference.frontend import extract
from myoloop_edge.inference.labels import runs
from myoloop_edge.util.arrays import Array
from myoloop_export.network import Standardiser
from myoloop_host.model.architectures import CLOSED_FORM, DEFAULT_ARCHITECTURES, default_features
from myoloop_host.model.brief import known_takes
from myoloop_host.model.feature_design import envelope_levels
from myoloop_host.model.model import Model
from myoloop_host.training.closed_form import held_out_logits
from myoloop_host.training.validation import folds

# A pair's accuracy is the share of its windows that go to the right one of the two. A coin gets
# half, and one bad repetition of three still leaves over 0.8.
_TOLD_APART = 0.7
# A pair that is this distinct when nothing is held out may only lack repetitions to learn from.
# It is given a lower bar; and with under three repetitions none, if the other pairs are distinct.
_DISTINCT, _TOLD_APART_IF_DISTINCT, _ENOUGH_REPETITIONS = 0.95, 0.6, 3
# A network that gets less than this share of the way from chance to every window has failed.
_LEARNT = 0.25

Pair = tuple[int, int]
Scored = tuple[Array, Array]
"""Windows x gestures of scores, and each window's label."""

log = logging.getLogger("myoloop")


def noting_confusion(model: Model) -> Model:
    """Warn of the pairs that a newly calibrated model confuses, and note them in its last step."""
    step = model.history[-1]
    pairs = [
        {"gestures": [model.gestures[a], model.gestures[b]], "accuracy": round(accuracy, 2)}
        for (a, b), accuracy in _confused_pairs(model)
    ]
    chance = 1 / len(model.gestures)
    if pairs:
        model = replace(model, history=(*model.history[:-1], {**step, "confused": pairs}))
        log.warning("%s", model.confusion())
    elif step.get("held_out_accuracy", 1) < chance + _LEARNT * (1 - chance):
        log.warning(
            "the %s network cannot tell the gestures apart, though they differ: it gets %.0f%% of "
            "held-out windows right; record more repetitions, or use the default network",
            model.architecture,
            100 * step["held_out_accuracy"],
        )
    return model


def pair_accuracies(scores: Array, labels: Array) -> dict[Pair, float]:
    """From windows x gestures: for each two, how often the right one of them scores higher."""
    shown, wins = np.unique(labels).tolist(), {}
    for gesture in shown:
        own = scores[labels == gesture]
        wins[gesture] = (1 + np.sign(own[:, [gesture]] - own)).mean(axis=0) / 2
    return {(a, b): float(wins[a][b] + wins[b][a]) / 2 for a, b in combinations(shown, 2)}


def _confused_pairs(model: Model) -> list[tuple[Pair, float]]:
    """With their held-out accuracy, the worst first."""
    held_out, fitted = (pair_accuracies(*scored) if scored else {} for scored in _scores(model))
    repetitions = Counter(label for _, _, label in runs(model.calibration.labels))
    others_distinct = bool(held_out) and np.median([*held_out.values()]) >= _DISTINCT

    def bar(pair: Pair) -> float:
        if fitted.get(pair, 0) < _DISTINCT:
            return _TOLD_APART
        too_few = min(repetitions[gesture] for gesture in pair) < _ENOUGH_REPETITIONS
        return 0 if too_few and others_distinct else _TOLD_APART_IF_DISTINCT

    confused = [(pair, accuracy) for pair, accuracy in held_out.items() if accuracy < bar(pair)]
    return sorted(confused, key=lambda entry: entry[1])


def held_out_confusion(model: Model) -> Array:
    """Gestures made x gestures found: windows, or brief takes, each held out in turn."""
    counts = np.zeros((len(model.gestures),) * 2, dtype=int)
    if held_out := _scores(model)[0]:
        scores, labels = held_out
        np.add.at(counts, (labels, scores.argmax(axis=1)), 1)
    return counts


def _scores(model: Model) -> tuple[Scored | None, Scored | None]:
    """The calibration's scores with each repetition held out in turn, and with none held out.

    One held-out repetition cannot tell a bad take from a bad pair, and a network that is trained
    by gradient descent is too slow to fit again for each. The default network stands in for it.
    """
    settings, name, calibration = model.settings, model.architecture, model.calibration
    if settings.brief:
        takes = known_takes(model)
        return (-takes.held_out_distances, takes.gestures), None
    if name not in CLOSED_FORM:
        features = default_features(settings.envelope)
        table = envelope_levels(calibration.emg) if settings.envelope else np.zeros(0, np.int16)
        settings = replace(settings, name=features, table=table)
        name = DEFAULT_ARCHITECTURES[features]
    features_q16, labels = extract(settings, calibration.emg).features_q16, calibration.labels
    labelled = np.flatnonzero(labels != UNLABELLED)
    inputs = Standardiser.fit(features_q16[labelled])(features_q16)

    def measured(splits: list[tuple[Array, Array]]) -> Scored | None:
        if not splits:
            return None
        scores = np.vstack([held_out_logits(name, inputs, labels, split) for split in splits])
        return scores, np.concatenate([labels[rows] for _, rows in splits])

    return measured(folds(labels, settings.overlap)), measured([(labelled, labelled)])
