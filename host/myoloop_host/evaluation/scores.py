"""Scores a stream of decisions against its labels, window by window."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.decisions import NO_GESTURE, Decision
from myoloop_edge.inference.labels import false_activations, runs, window_labels
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` returns. Only `metrics` is public.

    Attributes:
        metrics: The scores, as `myoloop evaluate --json` prints them.
        gestures: The names that `truth`, `top` and `decided` index.
        hop_s: The time from one window to the next.
        truth: Each window's true gesture, or -1 if it does not lie within one label.
        top: The network's choice for each window.
        decided: Each window's gesture after rejection and the vote, or -1 for no decision.
        confidence: The network's probability for each `top`.
    """

    metrics: dict[str, Any]
    gestures: tuple[str, ...]
    hop_s: float
    truth: Array
    top: Array
    decided: Array
    confidence: Array


def score(
    decisions: Sequence[Decision],
    label: Array,
    gestures: tuple[str, ...],
    settings: FeatureSettings,
) -> Evaluation:
    """Score a stream's decisions against its samples' labels."""
    top, decided, confidence = as_arrays(decisions, gestures)
    truth = window_labels(settings, label)
    scored = truth != UNLABELLED
    if not scored.any():
        raise InputError("the recording is too short: no window lies wholly within one label")
    confusion = np.zeros((len(gestures), len(gestures)), dtype=int)
    np.add.at(confusion, (truth[scored], top[scored]), 1)
    metrics = {
        "windows": int(scored.sum()),
        "accuracy": float(np.trace(confusion) / confusion.sum()),
        "balanced_accuracy": balanced_accuracy(truth, top),
        "rejection_rate": float(np.mean(decided[scored] == NO_GESTURE)),
        **false_activations(truth, decided, find_rest(gestures), settings.hop_ms),
        "delay_ms": _delays(label, decided, settings),
        "per_gesture": {name: _one_gesture(confusion, n) for n, name in enumerate(gestures)},
        "confusion": confusion.tolist(),
        "by": {},
    }
    return Evaluation(metrics, gestures, settings.hop_ms / 1000, truth, top, decided, confidence)


def balanced_accuracy(truth: Array, top: Array) -> float:
    """The mean recall of the gestures that occur."""
    gestures = np.unique(truth[truth != UNLABELLED])
    return float(np.mean([np.mean(top[truth == gesture] == gesture) for gesture in gestures]))


def as_arrays(decisions: Sequence[Decision], gestures: Sequence[str]) -> tuple[Array, Array, Array]:
    """Each window's top gesture, decided gesture and confidence."""
    index = {name: n for n, name in enumerate((None, *gestures), NO_GESTURE)}
    return (
        np.array([index[decision.top_gesture] for decision in decisions]),
        np.array([index[decision.gesture] for decision in decisions]),
        np.array([decision.confidence for decision in decisions]),
    )


def _ratio(count: float, total: float) -> float | None:
    return float(count / total) if total else None


def _one_gesture(confusion: Array, gesture: int) -> dict[str, float | None]:
    hits, shown, said = confusion[gesture, gesture], confusion[gesture], confusion[:, gesture]
    return {
        "precision": _ratio(hits, said.sum()),
        "recall": _ratio(hits, shown.sum()),
        "f1": _ratio(2 * hits, said.sum() + shown.sum()),
        "windows": int(shown.sum()),
    }


def _delays(label: Array, decided: Array, settings: FeatureSettings) -> dict[str, float | None]:
    """From each change of label to the end of the first window that decides the new gesture."""
    ends = settings.window + settings.hop * np.arange(len(decided))
    delays_ms, changes = [], 0
    for start, end, gesture in runs(label)[1:]:
        first, last = ends.searchsorted([start, end], "right")
        if gesture != UNLABELLED and end - start >= settings.window:
            changes += 1
            if (hits := np.flatnonzero(decided[first:last] == gesture)).size:
                delays_ms.append(1000 * (ends[first + hits[0]] - start) / settings.rate_hz)
    median, p90 = np.percentile(delays_ms, [50, 90]).tolist() if delays_ms else (None, None)
    return {"median": median, "p90": p90, "changes": changes, "missed": changes - len(delays_ms)}
