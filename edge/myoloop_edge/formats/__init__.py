"""Reads a recording in any layout that Myoloop knows. No reader ever writes beside its input."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from myoloop_edge.data.overrides import Overrides, pick_columns, split_names
from myoloop_edge.data.recording import UNLABELLED, Recording, Signal, as_measured, with_channels
from myoloop_edge.formats.checks import warn_of_signal
from myoloop_edge.formats.draft import Draft, choose_rate, label_key, rename, warn_if_refolding
from myoloop_edge.formats.folders import find_takes, read_takes
from myoloop_edge.formats.kinds import WORKBOOKS, first_bytes, read_file
from myoloop_edge.formats.listing import entries
from myoloop_edge.formats.loose import loose_files, read_loose
from myoloop_edge.formats.naming import gesture_named
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import PathLike
from myoloop_edge.util.log import logging_to

log = logging.getLogger("myoloop")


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
    encoding: str | None = None,
    unmarked: str | int | Sequence[str | int] = (),
    variable: str | None = None,
    channels: int | None = None,
    dtype: str | None = None,
    samples_per_row: int = 1,
    rows_per_sample: int = 1,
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
        encoding: Of a text file that is not Unicode, such as "cp1251".
        unmarked: The labels that mean "no gesture was marked here".
        variable: Which variables of a MATLAB or HDF5 file, stream of an XDF file, or sheet of a
            workbook hold the EMG.
        channels: How many a raw binary file has.
        dtype: The type of a raw binary file's samples; "int16" if only `channels` is given.
        samples_per_row: How many samples of all channels each row holds, one after the other.
        rows_per_sample: For how many rows each sample is repeated. One of them is kept.

    Returns:
        The recording. Its `label` is None if the file has no labels.

    Raises:
        InputError: The file cannot be read, or leaves open something that a keyword must settle.
    """
    picked = columns if isinstance(columns, str | None) else ",".join(map(str, columns))
    label = None if label_column is None else str(label_column)
    names = split_names(gestures) if isinstance(gestures, str) else tuple(gestures)
    listed = split_names(str(unmarked)) if isinstance(unmarked, str | int) else map(str, unmarked)
    overrides = Overrides(
        rate_hz=rate_hz,
        columns=picked,
        label_column=label,
        gestures=names,
        unit=unit,
        layout=layout,
        envelope=envelope,
        encoding=encoding,
        unmarked=tuple(listed),
        variable=variable,
        channels=channels,
        dtype=dtype,
        samples_per_row=samples_per_row,
        rows_per_sample=rows_per_sample,
    )
    return read_recording(path, overrides)


def read_recording(path: PathLike, overrides: Overrides) -> Recording:
    if not is_stored(path):
        return _read_foreign(Path(path), overrides)
    if overrides.label_column == "none":
        return Recording(read_signal(path, overrides))
    stored = Recording.load(path)
    unmarked = set(map(label_key, overrides.unmarked))
    marked = [name for name in stored.gestures if label_key(name) not in unmarked]
    renamed = dict(zip(marked, rename(marked, overrides), strict=True))
    gestures, label = tuple(filter(None, renamed.values())), stored.label
    if label is not None and len(gestures) < len(stored.gestures):
        codes = [
            gestures.index(renamed[n]) if renamed.get(n) else UNLABELLED for n in stored.gestures
        ]
        label = np.array([*codes, UNLABELLED], dtype=np.int8)[label]
    return Recording(_overridden(stored.signal, overrides), label, gestures, stored.values)


def read_signal(path: PathLike, overrides: Overrides) -> Signal:
    if is_stored(path):
        return _overridden(Signal.load(path), overrides)
    return _read_foreign(Path(path), overrides).signal


def read_column(path: PathLike, name: str, signal: Signal, overrides: Overrides) -> Array:
    """From the file that `signal` was read from, one more column, to 15 bits of its range."""
    overrides = replace(overrides, rate_hz=signal.rate_hz, columns=name, label_column="none")
    overrides = replace(overrides, gestures=(), unit=None, layout="none", envelope=True)
    try:
        with logging_to(lambda _: None):  # Its warnings were given with the signal.
            column = _read_foreign(Path(path), overrides).signal
    except InputError as error:
        raise InputError(str(error).replace("--columns: ", "")) from error
    if column.emg.shape != (len(signal.emg), 1):
        raise InputError(f"{path}: {name!r} is not one column with a number on each line")
    return as_measured(column, column.emg).ravel()


def is_stored(path: PathLike) -> bool:
    """Whether a file is, or by its name should be, one of Myoloop's own."""
    file = Path(path)
    if file.is_dir():
        return False
    if file.exists() and not file.is_file():
        raise InputError(f"cannot read {path}: it is not a regular file")
    if (suffix := file.suffix.lower()) in (".xls", ".ods"):
        raise InputError(f"{path} is a spreadsheet; save it as CSV or .xlsx")
    zipped = first_bytes(file)[:4] in (b"PK\3\4", b"PK\5\6") and suffix not in WORKBOOKS
    return zipped or suffix in (".npz", ".model", ".bundle")


def _overridden(signal: Signal, overrides: Overrides) -> Signal:
    warn_if_refolding(overrides)
    if overrides.columns:
        picked = pick_columns(overrides.columns, signal.channel_names or [""] * signal.channels)
        signal = replace(with_channels(signal, picked), layout="none")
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
            draft = _read_loose_folder(path, paths, overrides)
        else:
            read_file(path, draft)
            name = gesture_named(path, path.parent, overrides.gestures)
            if name and not draft.has_labels:
                draft.overrides = replace(overrides, label_column=None)
                draft.label_take(name)
        recording = draft.finish()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    basis = "from --rate" if overrides.rate_hz else draft.rate_basis
    log.info("rate: %.8g Hz, %s", recording.signal.rate_hz, basis)
    warn_of_signal(recording.signal, draft.constant_channels)
    return recording


def _read_loose_folder(folder: Path, paths: Sequence[Path], overrides: Overrides) -> Draft:
    """The files of the first kind that holds any samples."""
    if not (kinds := loose_files(folder, paths, binary=bool(overrides.channels))):
        raise InputError("no file in this folder is of a kind that Myoloop reads")
    for files in kinds:
        draft = Draft(overrides)
        read_loose(folder, files, read_file, draft)
        if draft.rows:
            break
    return draft
