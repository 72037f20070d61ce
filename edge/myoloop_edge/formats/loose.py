"""A folder of files that follow no known layout: each is read by itself, and all are joined."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from myoloop_edge.data.armband import UNITS
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.data.recording import Signal, as_measured
from myoloop_edge.dsp.settings import RATE_TOLERANCE
from myoloop_edge.formats.clocks import AGREEMENT
from myoloop_edge.formats.draft import Draft, rename
from myoloop_edge.formats.header import NoSignalError
from myoloop_edge.formats.listing import check_one_person, is_person, natural, some
from myoloop_edge.formats.naming import gesture_named
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.log import logging_to

# Only the first kind that holds EMG is read, so that a notes.txt among CSV files does no harm.
_SUFFIXES = (
    *((".csv", ".tsv"), (".edf", ".bdf"), (".npy",), (".mat",), (".txt",), (".hea",)),
    *((".xdf", ".xdfz"), (".c3d",), (".wav", ".flac"), (".h5", ".hdf5"), (".xlsx",)),
)
_BINARY_SUFFIXES = ((".dat", ".bin", ".raw"),)
_PIECE_ROWS = 1 << 16
_PERSON = re.compile(r"(?<![a-z])(participant|person|subject|subj|sub|user)[-_ ]?[0-9]+", re.I)

log = logging.getLogger("myoloop")


class _FileRate(NamedTuple):
    hz: float
    rows: int
    fitted: bool


def loose_files(folder: Path, paths: Sequence[Path], binary: bool) -> list[list[Path]]:
    """The files of each kind that the folder has, the likeliest kind first."""
    shown = [
        path
        for path in paths
        if not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        and not path.name.endswith("-events.txt")  # A SpikerBox's markers, beside its WAV file.
    ]
    kinds = (
        [path for path in shown if path.suffix.lower() in suffixes and path.is_file()]
        for suffixes in (_BINARY_SUFFIXES if binary else _SUFFIXES)
    )
    return [sorted(files, key=natural) for files in kinds if files]


def read_loose(
    folder: Path, files: Sequence[Path], read: Callable[[Path, Draft], None], draft: Draft
) -> None:
    """A file with no labels of its own gets the one of `--gestures` that its path names."""
    overrides, first = draft.overrides, None
    draft.overrides = replace(overrides, label_column=None)
    named = {
        path.relative_to(folder): gesture_named(path, folder, overrides.gestures) for path in files
    }
    _check_one_wearing(list(named), overrides)
    own_labels: dict[Path, tuple[str, ...]] = {}
    notes: dict[str, list[str]] = {}
    rates: list[_FileRate] = []
    for name, gesture in named.items():
        # Numbered labels are named once all are known.
        own, lines = Draft(replace(overrides, gestures=())), dict[str, None]()
        try:
            with logging_to(lines.setdefault):
                read(folder / name, own)
                recording = own.finish()
            first = first or (recording.signal, own)
            _check_alike(recording.signal, own, *first)
        except NoSignalError as error:
            log.warning("%s is left out: %s", name, error)
            continue
        except InputError as error:
            raise InputError(f"{name}: {error} (move a file that is no take elsewhere)") from error
        for line in lines:
            notes.setdefault(line.replace(f"{folder / name}: ", ""), []).append(str(name))
        _append(recording.signal, *first, draft)
        rates.append(_FileRate(recording.signal.rate_hz, own.rows, own.rate_is_fitted))
        own_labels[name] = recording.gestures
        if recording.label is None:
            draft.label_take(gesture)
        else:
            codes = [*map(draft.code, recording.gestures), draft.code("")]
            draft.label(np.array(codes, dtype=np.int8)[recording.label])
    for line, names in notes.items():
        level = logging.WARNING if line.startswith("warning: ") else logging.INFO
        log.log(level, "%s: %s", some(names), line.removeprefix("warning: "))
    if not overrides.rate_hz:
        _pool_fitted_rates(rates, draft)
    _check_labels(own_labels, named, overrides)


def _pool_fitted_rates(rates: list[_FileRate], draft: Draft) -> None:
    """One device has one rate, which all files together show better than each does."""
    found_hz = [rate.hz for rate in rates]
    if len(set(found_hz)) < 2 or not any(rate.fitted for rate in rates):
        return
    sure = [rate for rate in rates if not rate.fitted] or rates
    seconds = sum(rate.rows / rate.hz for rate in sure)
    draft.rate_hz = float(f"{sum(rate.rows for rate in sure) / seconds:.4g}")
    draft.rate_basis = "fitted to the time stamps of all files"
    if max(found_hz) / min(found_hz) - 1 > RATE_TOLERANCE:
        log.warning(
            "the files' time stamps show %g to %g Hz; taking %g Hz for all. --rate settles it",
            min(found_hz),
            max(found_hz),
            draft.rate_hz,
        )


def _check_one_wearing(names: Sequence[Path], overrides: Overrides) -> None:
    check_one_person("/".join(filter(is_person, name.parts[:-1])) for name in names)
    check_one_person(found[0].lower() for name in names if (found := _PERSON.search(str(name))))
    folders = dict.fromkeys(name.parent for name in names)
    others = [
        str(folder)
        for folder in folders
        if not gesture_named(folder / "-", Path(), overrides.gestures)
    ]
    if len(others) > 1:
        log.warning("joining %s; name one folder to keep wearings apart", some(others))


def _check_alike(signal: Signal, own: Draft, first: Signal, first_draft: Draft) -> None:
    fitted = own.rate_is_fitted or first_draft.rate_is_fitted
    same_rate = abs(signal.rate_hz / first.rate_hz - 1) <= (AGREEMENT if fitted else RATE_TOLERANCE)
    if signal.channels != first.channels or not same_rate:
        raise InputError(
            f"it has {signal.channels} channels at {signal.rate_hz:g} Hz, "
            f"but the first file {first.channels} at {first.rate_hz:g}; "
            f"{'--columns' if same_rate else '--rate'} sets that for all"
        )
    names, first_names = own.channel_names, first_draft.channel_names
    if names != first_names and sorted(names) == sorted(first_names):
        raise InputError(
            f"its channels are in another order; give --columns {','.join(first_names)}"
        )


def _check_labels(
    own: dict[Path, tuple[str, ...]], named: dict[Path, str], overrides: Overrides
) -> None:
    """A column and a name must not contradict each other, and no file goes unlabelled unnoticed."""
    labels = sorted({label for some_labels in own.values() for label in some_labels})
    meaning = dict(zip(labels, rename(labels, overrides), strict=True))
    for name, found in own.items():
        if found and named[name] and named[name] not in map(meaning.get, found):
            raise InputError(
                f"{name} is named for {named[name]}, but its column says "
                f"{some([meaning[label] for label in found])}; give --label-column none to go by "
                "the names, or --gestures in the order of the numbers"
            )
    bare = [str(name) for name, found in own.items() if not (found or named[name])]
    if bare and (overrides.gestures or len(bare) < len(own)):
        log.warning("no label column, and no name of --gestures, in %s", some(bare))
    elif bare:
        log.info("the files have no labels; if their names hold gestures, give --gestures")


def _append(signal: Signal, first: Signal, first_draft: Draft, draft: Draft) -> None:
    draft.rate_basis, draft.channel_names = first_draft.rate_basis, first_draft.channel_names
    draft.rate_hz, draft.layout, draft.envelope = first.rate_hz, first.layout, first.envelope
    draft.unit, factor = first.unit, UNITS[signal.unit] / UNITS[first.unit]
    for start in range(0, len(signal.emg), _PIECE_ROWS):
        draft.add(factor * as_measured(signal, signal.emg[start : start + _PIECE_ROWS]))
