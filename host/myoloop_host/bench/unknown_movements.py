"""What the gate lets through: movements that were never taught, and weak ones that were."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from myoloop_edge.data.recording import UNLABELLED, Recording
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.labels import window_labels
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.util.errors import InputError
from myoloop_host.evaluation.breakdown import at_windows
from myoloop_host.model.exporting import make_bundle
from myoloop_host.training.train import train

TAUGHT = {"3dc": (0, 2, 4, 6, 7, 8), "month": (0, 1, 2, 5, 7), "redon": (0, 1, 2, 5, 7)}
"""The gestures of each set that its models are trained on. The first is rest."""

_GATES = {"no gate": 0.0, "default": 1.0}


def only_gestures(recording: Recording, gestures: Sequence[int]) -> Recording:
    """With every other gesture unlabelled."""
    if recording.label is None or max(gestures) >= len(recording.gestures):
        raise InputError("this benchmark needs recordings that are labelled with every gesture")
    renumbered = np.full(len(recording.gestures) + 1, UNLABELLED, dtype=np.int8)
    renumbered[list(gestures)] = range(len(gestures))
    names = tuple(recording.gestures[gesture] for gesture in gestures)
    return replace(recording, label=renumbered[recording.label], gestures=names)


def score_unknown(folder: Path) -> dict[str, float]:
    """Train on some gestures of `02-fit`, and play all of `02-test`. Figures are percentages."""
    fit, test = (Recording.load(folder / f"02-{part}.npz") for part in ("fit", "test"))
    bundle = make_bundle(train([only_gestures(fit, TAUGHT[folder.parent.name])]))
    rest, scores = bundle.gestures[0], {}
    for title, gate in _GATES.items():
        pairs = [(made, said) for made, said, _ in _play(bundle.with_gate(gate), test) if made]
        right = [said == made for made, said in pairs if made in bundle.gestures[1:]]
        false = [said not in (None, rest) for made, said in pairs if made not in bundle.gestures]
        scores[f"Right, {title}"] = 100 * float(np.mean(right))
        scores[f"Unknown giving a gesture, {title}"] = 100 * float(np.mean(false))
    return scores


def score_effort(folder: Path) -> dict[str, float]:
    """Train on the ramps of `01-fit`, and play the steady efforts of `02-test`."""
    test = Recording.load(folder / "02-test.npz")
    if "effort" not in test.values:
        raise InputError(f"{folder / '02-test.npz'} has no `effort` key")
    bundle, scores = make_bundle(train([Recording.load(folder / "01-fit.npz")])), {}
    for title, gate in _GATES.items():
        made, said, intensities = map(
            np.array, zip(*_play(bundle.with_gate(gate), test), strict=True)
        )
        efforts = at_windows(test.values["effort"], bundle.settings)
        moving = np.isin(made, bundle.gestures[1:])
        right, weakest = moving & (said == made), moving & (efforts == efforts[moving].min())
        scores[f"Right at the weakest effort, %, {title}"] = 100 * float(right[weakest].mean())
        correlation = np.corrcoef(intensities[right], efforts[right])[0, 1]
        scores[f"Correlation of intensity and effort, {title}"] = float(correlation)
    return scores


def _play(bundle: Bundle, recording: Recording) -> list[tuple[str | None, str | None, float]]:
    """For each window: the gesture that fills it, the decision, and its intensity."""
    if recording.label is None:
        raise InputError("this benchmark needs labelled recordings")
    names = (*recording.gestures, None)
    labels = window_labels(bundle.settings, recording.label)
    decisions = Pipeline(bundle).push(recording.signal.emg)
    return [
        (names[label], decision.gesture, decision.intensity)
        for label, decision in zip(labels, decisions, strict=True)
    ]
