"""Labels of windows, and the repetitions that they form."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from myoloop_edge.arrays import Array
from myoloop_edge.errors import InputError
from myoloop_edge.recording import UNLABELLED, Recording
from myoloop_edge.settings import FeatureSettings

_HELD_OUT_SHARE = 0.1


def sample_labels(recording: Recording, gestures: Sequence[str], name: str) -> Array:
    """The recording's labels as indices into `gestures`, matched by name."""
    if recording.label is None:
        raise InputError(f"{name} has no labels")
    lookup = np.full(len(recording.gestures) + 1, UNLABELLED, dtype=np.int8)
    for index, gesture in enumerate(recording.gestures):
        if gesture in gestures:
            lookup[index] = gestures.index(gesture)
        elif np.any(recording.label == index):
            raise InputError(
                f"{name} has the gesture {gesture!r}; the model knows {', '.join(gestures)}"
            )
    labels: Array = lookup[recording.label]
    return labels


def window_labels(settings: FeatureSettings, label: Array) -> Array:
    """The label of each window that lies wholly within one; UNLABELLED for the others."""
    starts = settings.hop * np.arange(settings.count_windows(len(label)))
    changes = np.flatnonzero(label[1:] != label[:-1]) + 1
    whole = changes.searchsorted(starts, "right") == changes.searchsorted(starts + settings.window)
    return np.where(whole, label[starts], UNLABELLED).astype(np.int8)


def runs(labels: Array) -> list[tuple[int, int, int]]:
    """Start, end and value of each stretch of equal labels."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [(a, b, int(labels[a])) for a, b in pairwise(edges) if b > a]


def hold_out(labels: Array, overlap: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Split labelled windows into training and validation rows that share no sample.

    Each gesture gives whole repetitions, a tenth of its windows or more, and keeps at least one.
    A gesture with a single repetition gives the last fifth of it. Training also loses the
    `overlap` windows on each side of a validation stretch.
    """
    held = np.zeros(len(labels), dtype=bool)
    stretches = runs(labels)
    for gesture in np.unique(labels[labels != UNLABELLED]):
        own = [(start, end) for start, end, label in stretches if label == gesture]
        if len(own) == 1:
            start, end = own[0]
            if end - start > 2 * overlap + 2:
                held[end - max(1, (end - start) // 5) : end] = True
            continue
        own.remove(max(own, key=lambda run: run[1] - run[0]))
        wanted = _HELD_OUT_SHARE * np.count_nonzero(labels == gesture)
        for start, end in random.permutation(own):
            held[start:end] = True
            wanted -= end - start
            if wanted <= 0:
                break
    near = np.convolve(held, np.ones(2 * overlap + 1))[overlap : overlap + len(held)] > 0
    return np.flatnonzero(~near & (labels != UNLABELLED)), np.flatnonzero(held)
