"""Reads a recording in any layout that Myoloop knows. No reader ever writes beside its input."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from myoloop_edge.data.overrides import Overrides, pick_columns, split_names
from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.formats.draft import Draft, choose_rate, rename
from myoloop_edge.formats.edf import BYTES_BY_MAGIC, read_edf
from myoloop_edge.formats.folders import find_takes, read_matlab, read_takes
from myoloop_edge.formats.listing import entries
from myoloop_edge.formats.loose import loose_files, read_loose
from myoloop_edge.formats.naming import gesture_named
from myoloop_edge.formats.tables import ArrayTable, read_table
from myoloop_edge.formats.text import TextTable
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import DAMAGE, PathLike
from myoloop_edge.util.log import logging_to


def read(
    path: PathLike,
    *,
    rate_hz: float | None = None,
    columns: str | Sequence[str | int] | None = None,
    label_column: str | int | None = None,
    gestures: Sequence[str] = (),
    unit: str | None = None,
    layout: str | None = None,
    envelope: bool = False,
) -> Recording:
    """Read a recording in any layout that Myoloop knows, as `myoloop convert` does.

    Each keyword overrides what the file says. Warnings go to the logger `myoloop`.

    Args:
        path: A file, or a folder of files.
        rate_hz: The sample rate.
        columns: Which columns are EMG, counted from 1 or by name: "2-5,biceps", or a list.
        label_column: Which column holds the labels, counted from 1 or by name, or "none".
        gestures: The names of numbered labels, and the names to look for in files' names.
        unit: What the numbers are in: "V", "mV" or "uV".
        layout: Where the electrodes are: "ring", "grid:ROWSxCOLUMNS" or "none".
        envelope: Whether the device has rectified and smoothed the signal.

    Returns:
        The recording. Its `label` is None if the file has no labels.

    Raises:
        InputError: The file cannot be read, or leaves open something that a keyword must settle.
    """
    picked = columns if isinstance(columns, str | None) else ",".join(map(str, columns))
    label = None if label_column is None else str(label_column)
    names = split_names(gestures) if isinstance(gestures, str) else tuple(gestures)
    overrides = Overrides(rate_hz, picked, label, names, unit, layout, envelope)
    return read_recording(path, overrides)


def read_recording(path: PathLike, overrides: Overrides) -> Recording:
    if not is_stored(path):
        return _read_foreign(Path(path), overrides)
    if overrides.label_column == "none":
        return Recording(read_signal(path, overrides))
    stored = Recording.load(path)
    gestures = tuple(rename(list(stored.gestures), overrides))
    return Recording(_overridden(stored.signal, overrides), stored.label, gestures, stored.values)


def read_signal(path: PathLike, overrides: Overrides) -> Signal:
    if is_stored(path):
        return _overridden(Signal.load(path), overrides)
    return _read_foreign(Path(path), overrides).signal


def read_column(path: PathLike, name: str, signal: Signal) -> Array:
    """From the file that `signal` was read from, one more column, to 15 bits of its range."""
    overrides = Overrides(signal.rate_hz, name, "none", layout="none", envelope=True)
    try:
        with logging_to(lambda _: None):  # Its warnings were given with the signal.
            column = _read_foreign(Path(path), overrides).signal
    except InputError as error:
        raise InputError(str(error).replace("--columns: ", "")) from error
    if column.emg.shape != (len(signal.emg), 1):
        raise InputError(f"{path}: {name!r} is not one column with a number on each line")
    values: Array = column.emg[:, 0] * (column.scale or 1.0)
    return values if column.offset is None else values + column.offset


def is_stored(path: PathLike) -> bool:
    """Whether a file is, or by its name should be, one of Myoloop's own."""
    file = Path(path)
    if file.is_dir():
        return False
    if file.exists() and not file.is_file():
        raise InputError(f"cannot read {path}: it is not a regular file")
    if file.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} is a spreadsheet; save it as CSV")
    return _magic(file)[:2] == b"PK" or file.suffix.lower() in (".npz", ".model", ".bundle")


def _magic(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(256)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _overridden(signal: Signal, overrides: Overrides) -> Signal:
    if overrides.columns:
        picked = pick_columns(overrides.columns, [""] * signal.channels)
        offset = None if signal.offset is None else signal.offset[picked]
        signal = replace(signal, emg=signal.emg[:, picked], offset=offset, layout="none")
    return replace(
        signal,
        rate_hz=choose_rate(signal.rate_hz, overrides),
        layout=overrides.layout or signal.layout,
        scale=signal.scale or (1.0 if overrides.unit else None),
        unit=overrides.unit or signal.unit,
        envelope=overrides.envelope or signal.envelope,
    )


def _read_foreign(path: Path, overrides: Overrides) -> Recording:
    draft = Draft(overrides)
    try:
        paths = entries(path) if path.is_dir() else [path]
        if takes := find_takes(paths):
            read_takes(path, takes, draft)
        elif path.is_dir():
            if not (files := loose_files(path, paths)):
                raise InputError("no file in this folder is a table, an array or an EDF file")
            read_loose(path, files, _read_file, draft)
        else:
            _read_file(path, draft)
            if not draft.has_labels and (
                name := gesture_named(path, path.parent, overrides.gestures)
            ):
                draft.overrides = replace(overrides, label_column=None)
                draft.label_take(name)
        return draft.finish()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _read_file(path: Path, draft: Draft) -> None:
    if (magic := _magic(path)).startswith(b"\x93NUMPY"):
        read_table(ArrayTable(_load_array(path)), draft)
    elif magic.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        read_matlab(path, draft)
    elif magic[:8] in BYTES_BY_MAGIC and b"\n" not in magic:
        read_edf(path, draft)
    else:
        read_table(TextTable(path), draft)


def _load_array(path: Path) -> Array:
    try:
        array: Array = np.load(path, mmap_mode="r", allow_pickle=False)
    except DAMAGE as error:
        raise InputError(f"the array is damaged, or is not plain numbers ({error})") from error
    return array
