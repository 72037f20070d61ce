"""Labels of samples and of windows."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from myoloop_edge.data.recording import UNLABELLED, Recording
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.decisions import NO_GESTURE
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError


def merge_gestures(recordings: Sequence[Recording]) -> list[str]:
    """Every gesture once, as it is first spelt."""
    merged: list[str] = []
    for recording in recordings:
        merged += [name for name in recording.gestures if find_gesture(name, merged) is None]
    return merged


def find_gesture(name: str, gestures: Sequence[str]) -> int | None:
    """The gesture of this name, or else of this name in another letter case."""
    if name in gestures:
        return gestures.index(name)
    alike = (n for n, gesture in enumerate(gestures) if gesture.casefold() == name.casefold())
    return next(alike, None)


def sample_labels(recording: Recording, gestures: Sequence[str], name: str) -> Array:
    """The recording's labels as indices into `gestures`, matched by name."""
    if recording.label is None:
        raise InputError(
            f"{name} has no labels; give --label-column, or --gestures to find in files' names"
        )
    lookup = np.full(len(recording.gestures) + 1, UNLABELLED, dtype=np.int8)
    for index, gesture in enumerate(recording.gestures):
        if (found := find_gesture(gesture, gestures)) is not None:
            lookup[index] = found
        elif np.any(recording.label == index):
            raise InputError(
                f"{name} has the gesture {gesture!r}; the model knows {', '.join(gestures)}"
                + "; --gestures names numbered labels" * gesture.isdecimal()
            )
    labels: Array = lookup[recording.label]
    return labels


def window_labels(settings: FeatureSettings, label: Array) -> Array:
    """The label of each window that lies wholly within one; UNLABELLED for the others."""
    starts = settings.hop * np.arange(settings.count_windows(len(label)))
    return labels_at(label, starts, settings.window)


def labels_at(label: Array, starts: Array, window: int) -> Array:
    """As `window_labels`, for windows that start anywhere."""
    changes = np.flatnonzero(label[1:] != label[:-1]) + 1
    whole = changes.searchsorted(starts, "right") == changes.searchsorted(starts + window)
    return np.where(whole, label[starts], UNLABELLED).astype(np.int8)


def runs(labels: Array) -> list[tuple[int, int, int]]:
    """Start, end and value of each stretch of equal labels."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [(a, b, int(labels[a])) for a, b in pairwise(edges) if b > a]


def false_activations(
    truth: Array, decided: Array, rest: int | None, hop_ms: float
) -> dict[str, float | None]:
    """Gestures that begin during rest. One that lingers from before it counts as delay instead."""
    resting = truth == rest if rest is not None else np.zeros(len(truth), dtype=bool)
    begins = (np.diff(decided, prepend=NO_GESTURE) != 0) & (decided != NO_GESTURE)
    count = int(np.count_nonzero(begins & resting & (decided != rest)))
    rest_s = np.count_nonzero(resting) * hop_ms / 1000
    return {
        "rest_seconds": float(rest_s),
        "false_activations": count,
        "false_activations_per_hour": float(3600 * count / rest_s) if rest_s else None,
    }
