"""Holds out whole repetitions of labelled windows."""

import numpy as np

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.inference.labels import runs
from myoloop_edge.util.arrays import Array

_HELD_OUT_SHARE = 0.1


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
