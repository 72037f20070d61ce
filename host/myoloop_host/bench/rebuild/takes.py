"""Finds, reads and cuts the files of a repository. A take is one cued stretch of signal."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.formats import read
from myoloop_edge.inference.labels import sample_labels
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

# A set, a person, a wearing, and the takes of each of its parts: fit, test and perhaps use.
# Parts that belong to no wearing have None for its number.
Wearing = tuple[str, int, int | None, dict[str, Sequence[Recording]]]


def numbered(folder: Path, pattern: str) -> list[tuple[int, Path]]:
    """Whatever matches, in order of the last number in its name."""
    numbers = ((re.findall("[0-9]+", path.stem), path) for path in folder.glob(pattern))
    return sorted((int(found[-1]), path) for found, path in numbers if found)


def in_counts(recording: Recording, gestures: tuple[str, ...], gesture: int | None) -> Recording:
    signal = recording.signal.rescaled(1.0)
    if gesture is None:
        label = sample_labels(recording, gestures, "a take")
    else:
        label = np.full(len(signal.emg), gesture)
    return Recording(Signal(signal.emg, signal.rate_hz, "ring"), label, gestures)


def read_cycles(
    folder: Path, name: str, cycles: Sequence[int], gestures: tuple[str, ...], rate_hz: float
) -> list[Recording]:
    """`name` has a field for the cycle, one for the gesture's index, and one for that plus 1."""
    return [
        in_counts(read(folder / file, rate_hz=rate_hz, label_column="none"), gestures, n)
        for cycle in cycles
        for n in range(len(gestures))
        for file in [name.format(cycle=cycle, gesture=n, motion=n + 1)]
    ]


def read_numbers(path: Path, columns: range) -> Array:
    """Columns of a CSV file with no header, as they are: `read` would choose a scale for each."""
    try:
        with warnings.catch_warnings(action="error"):  # numpy only warns of an empty file.
            numbers: Array = np.loadtxt(path, delimiter=",", usecols=columns, ndmin=2)
    except (OSError, ValueError, UserWarning) as error:
        raise InputError(f"{path} cannot be read ({error})") from error
    if not np.isfinite(numbers).all():
        raise InputError(f"{path} holds a value that is not a finite number")
    return numbers


def cut(take: Recording, rows: slice) -> Recording:
    assert take.label is not None
    return replace(
        take, signal=replace(take.signal, emg=take.signal.emg[rows]), label=take.label[rows]
    )
