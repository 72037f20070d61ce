"""Holds out whole repetitions of labelled windows."""

import numpy as np

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.inference.labels import runs
from myoloop_edge.util.arrays import Array

_HELD_OUT_SHARE = 0.1
_FOLDS = 4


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
    return _split(labels, held, overlap)


def folds(labels: Array, overlap: int) -> list[tuple[Array, Array]]:
    """Splits like `hold_out`'s that between them hold out every repetition once.

    A gesture with a single repetition gives a part of it to each. A split that would leave a
    gesture with nothing to train on is dropped.
    """
    fold = np.full(len(labels), -1)
    gestures, stretches = np.unique(labels[labels != UNLABELLED]), runs(labels)
    for gesture in gestures:
        own = [(start, end) for start, end, label in stretches if label == gesture]
        for index, (start, end) in enumerate(own):
            parts = np.arange(end - start) * _FOLDS // (end - start)
            fold[start:end] = parts if len(own) == 1 else index % _FOLDS
    splits = [_split(labels, fold == index, overlap) for index in np.unique(fold[fold >= 0])]
    return [split for split in splits if np.isin(gestures, labels[split[0]]).all()]


def _split(labels: Array, held: Array, overlap: int) -> tuple[Array, Array]:
    near = np.convolve(held, np.ones(2 * overlap + 1))[overlap : overlap + len(held)] > 0
    return np.flatnonzero(~near & (labels != UNLABELLED)), np.flatnonzero(held)
