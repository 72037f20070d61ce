"""A folder of files that follow no known layout: each is read by itself, and all are joined."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from myoloop_edge.armband import UNITS
from myoloop_edge.errors import InputError
from myoloop_edge.hints import Hints
from myoloop_edge.notes import logging_to
from myoloop_edge.readers.draft import Draft
from myoloop_edge.readers.listing import check_one_person, is_person, natural, some
from myoloop_edge.recording import Recording, Signal
from myoloop_edge.settings import RATE_TOLERANCE

# Only the first kind that the folder has is read, so that a notes.txt among CSV files does no harm.
_SUFFIXES = ((".csv", ".tsv"), (".edf", ".bdf"), (".npy",), (".mat",), (".txt",))
_PIECE_ROWS = 1 << 16
_WORD = r"[^\W\d_]+|[0-9]+"

log = logging.getLogger("myoloop")


def loose_files(folder: Path, paths: Sequence[Path]) -> list[Path]:
    shown = [
        path
        for path in paths
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]
    for suffixes in _SUFFIXES:
        if files := [path for path in shown if path.suffix.lower() in suffixes and path.is_file()]:
            return sorted(files, key=natural)
    return []


def read_loose(
    folder: Path, files: Sequence[Path], read: Callable[[Path, Hints], Recording], draft: Draft
) -> None:
    """A file with no labels of its own gets the one of `--gestures` that its path names."""
    hints, first, unlabelled = draft.hints, None, []
    names = [path.relative_to(folder) for path in files]
    check_one_person(["/".join(filter(is_person, name.parts[:-1])) for name in names])
    log.info("joining %s", some(list(map(str, names))))
    for path, name in zip(files, names, strict=True):
        notes: dict[str, None] = {}
        with logging_to(notes.setdefault, logging.WARNING):
            # Numbered labels are named once all are known.
            recording = read(path, replace(hints, gestures=()))
        for note in notes:
            log.warning("%s: %s", name, note.removeprefix("warning: ").removeprefix(f"{path}: "))
        first = first or recording.signal
        _append(recording.signal, first, str(name), draft)
        if recording.label is not None:
            codes = [*map(draft.code, recording.gestures), draft.code("")]
            draft.label(np.array(codes, dtype=np.int8)[recording.label])
        else:
            draft.label_take(gesture := _gesture_in(name, hints.gestures))
            unlabelled += [] if gesture else [str(name)]
    if 0 < len(unlabelled) < len(files) or (unlabelled and hints.gestures):
        log.warning("no label column, and no name of --gestures, in %s", some(unlabelled))
    elif unlabelled:
        log.info("the files have no labels; if their names are gestures, give --gestures")


def _append(signal: Signal, first: Signal, name: str, draft: Draft) -> None:
    if (
        signal.channels != first.channels
        or abs(signal.rate_hz / first.rate_hz - 1) > RATE_TOLERANCE
    ):
        raise InputError(
            f"{name} has {signal.channels} channels at {signal.rate_hz:g} Hz, "
            f"but the first file {first.channels} at {first.rate_hz:g}"
        )
    draft.rate_hz, draft.layout, draft.envelope = first.rate_hz, first.layout, first.envelope
    draft.unit, factor = first.unit, UNITS[signal.unit] / UNITS[first.unit]
    offset = 0 if signal.offset is None else signal.offset
    for start in range(0, len(signal.emg), _PIECE_ROWS):
        draft.add(
            (signal.emg[start : start + _PIECE_ROWS] * (signal.scale or 1.0) + offset) * factor
        )


def _gesture_in(path: Path, gestures: Sequence[str]) -> str:
    """The longest name that stands in the path as whole words, or ""."""

    def spaced(text: str) -> str:
        return f" {' '.join(re.findall(_WORD, text.casefold()))} "

    words = spaced(str(path.with_suffix("")))
    return max((one for one in gestures if spaced(one) in words), key=len, default="")
