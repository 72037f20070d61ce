"""A folder of files that follow no known layout: each is read by itself, and all are joined."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from myoloop_edge.data.armband import UNITS
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.data.recording import Signal
from myoloop_edge.dsp.settings import RATE_TOLERANCE
from myoloop_edge.formats.draft import Draft, rename
from myoloop_edge.formats.listing import check_one_person, is_person, natural, some
from myoloop_edge.formats.naming import gesture_named
from myoloop_edge.formats.text import NoTableError
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.log import logging_to

# Only the first kind that the folder has is read, so that a notes.txt among CSV files does no harm.
_SUFFIXES = ((".csv", ".tsv"), (".edf", ".bdf"), (".npy",), (".mat",), (".txt",))
_PIECE_ROWS = 1 << 16
_PERSON = re.compile(r"(?<![a-z])(participant|person|subject|subj|sub|user)[-_ ]?[0-9]+", re.I)

log = logging.getLogger("myoloop")


def loose_files(folder: Path, paths: Sequence[Path]) -> list[Path]:
    shown = [
        path
        for path in paths
        if not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
    ]
    for suffixes in _SUFFIXES:
        if files := [path for path in shown if path.suffix.lower() in suffixes and path.is_file()]:
            return sorted(files, key=natural)
    return []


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
    for name, gesture in named.items():
        # Numbered labels are named once all are known.
        own, lines = Draft(replace(overrides, gestures=())), dict[str, None]()
        try:
            with logging_to(lines.setdefault):
                read(folder / name, own)
                recording = own.finish()
            first = first or (recording.signal, own.channel_names)
            _check_alike(recording.signal, own.channel_names, *first)
        except NoTableError as error:
            log.warning("%s is left out: %s", name, error)
            continue
        except InputError as error:
            raise InputError(f"{name}: {error} (move a file that is no take elsewhere)") from error
        for line in lines:
            notes.setdefault(line.replace(f"{folder / name}: ", ""), []).append(str(name))
        _append(recording.signal, first[0], draft)
        own_labels[name] = recording.gestures
        if recording.label is None:
            draft.label_take(gesture)
        else:
            codes = [*map(draft.code, recording.gestures), draft.code("")]
            draft.label(np.array(codes, dtype=np.int8)[recording.label])
    for line, names in notes.items():
        level = logging.WARNING if line.startswith("warning: ") else logging.INFO
        log.log(level, "%s: %s", some(names), line.removeprefix("warning: "))
    _check_labels(own_labels, named, overrides)


def _check_one_wearing(names: Sequence[Path], overrides: Overrides) -> None:
    check_one_person("/".join(filter(is_person, name.parts[:-1])) for name in names)
    check_one_person(found[0].lower() for name in names if (found := _PERSON.search(str(name))))
    folders = dict.fromkeys(name.parent for name in names)
    others = [
        str(one) for one in folders if not gesture_named(one / "-", Path(), overrides.gestures)
    ]
    if len(others) > 1:
        log.warning("joining %s; name one folder to keep wearings apart", some(others))


def _check_alike(signal: Signal, names: list[str], first: Signal, first_names: list[str]) -> None:
    if (
        signal.channels != first.channels
        or abs(signal.rate_hz / first.rate_hz - 1) > RATE_TOLERANCE
    ):
        raise InputError(
            f"it has {signal.channels} channels at {signal.rate_hz:g} Hz, "
            f"but the first file {first.channels} at {first.rate_hz:g}"
        )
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


def _append(signal: Signal, first: Signal, draft: Draft) -> None:
    draft.rate_hz, draft.layout, draft.envelope = first.rate_hz, first.layout, first.envelope
    draft.unit, factor = first.unit, UNITS[signal.unit] / UNITS[first.unit]
    offset = 0 if signal.offset is None else signal.offset
    for start in range(0, len(signal.emg), _PIECE_ROWS):
        draft.add(
            (signal.emg[start : start + _PIECE_ROWS] * (signal.scale or 1.0) + offset) * factor
        )
