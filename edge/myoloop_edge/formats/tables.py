"""Reads a table of samples, from text or from an array, into a draft."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.data.armband import MAX_CHANNELS
from myoloop_edge.data.gestures import MAX_GESTURES
from myoloop_edge.formats import columns as finding
from myoloop_edge.formats.columns import Columns
from myoloop_edge.formats.dialect import readable
from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.text import TextTable
from myoloop_edge.formats.vendors import read_preamble
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

_MANY = 255
_MISSING_SHARE = 0.05

log = logging.getLogger("myoloop")


class ArrayTable:
    """An array, with the interface of a TextTable that has no header."""

    preamble = ""
    number = staticmethod(float)

    def __init__(self, array: Array) -> None:
        if array.dtype.kind not in "iuf" or array.ndim not in (1, 2) or not array.size:
            raise InputError(
                f"it holds {array.dtype} of shape {array.shape}, not samples x channels"
            )
        array = array.reshape(len(array), -1)
        if len(array) <= MAX_CHANNELS < array.shape[1]:
            log.warning("taking the array of shape %s as channels x samples", array.shape)
            array = array.T
        if array.shape[1] > 2 * MAX_CHANNELS:
            raise InputError(f"{array.shape[1]} channels; 1 to {MAX_CHANNELS} are supported")
        self._array = array
        self.names = [""] * array.shape[1]
        rows = max(200, 24_000 // array.shape[1])
        self.sample = [list(map(str, row)) for row in array[:rows].tolist()]
        self.last = list(map(str, array[-1].tolist()))

    def blocks(
        self, channels: Sequence[int], coders: Mapping[int, Callable[[str], int]]
    ) -> Iterator[Array]:
        rows = (1 << 19) // len(self.names)
        for start in range(0, len(self._array), rows):
            piece = self._array[start : start + rows]
            block = [piece[:, channels]]
            if not (finite := np.isfinite(block[0]).all(axis=1)).all():
                raise InputError(f"row {start + finite.argmin() + 1} has a value that is no number")
            for index, coder in coders.items():
                values, inverse = np.unique(piece[:, index], return_inverse=True)
                block.append(np.array([[coder(str(one))] for one in values.tolist()])[inverse])
            yield np.hstack(block)


class _Cells(dict[str, int]):
    """Numbers the different cells of a column, as fast as a dictionary looks them up."""

    def __missing__(self, cell: str) -> int:
        return self.setdefault(cell, len(self)) if len(self) < _MANY else _MANY


def read_table(table: TextTable | ArrayTable, draft: Draft) -> None:
    """Fill an empty draft with a table's signal, its labels, and what it says of itself."""
    overrides = read_preamble(table.preamble, table.names, table.sample, draft)
    columns = finding.find_columns(table.names, table.sample, table.number, overrides)
    if isinstance(table, TextTable) and "%openbci" in table.preamble.casefold():
        table.skip_zero_row(columns.channels)
    coded = _read(table, columns, draft)
    steps = [index for index in columns.doubtful if _is_stepwise(*coded[index])]
    if columns.label is None and len(steps) > 1:
        raise finding.ambiguous_labels(steps)
    label = steps[0] if columns.label is None and steps else columns.label
    signals = [] if columns.settled else [index for index in columns.doubtful if index not in steps]
    last = max(signals, default=-1)
    if label is None and last > max(columns.channels) and len(coded[last][0]) == 1:
        raise InputError(
            f"column {last + 1} never changes, so it is a label or a dead channel; "
            f"give --label-column {last + 1} or --label-column none, or name the EMG --columns"
        )
    if signals:
        draft.clear()
        columns = replace(columns, channels=sorted(columns.channels + signals), doubtful=[])
        _read(table, columns, draft)
    if label is not None and len(coded[label][0]) == 1 and not overrides.label_column:
        name = table.names[label]
        label = label if not name or finding.kind_of(name) == "label" else None  # A mere remark.
    if label is not None:
        _add_labels(*coded[label], draft)
    draft.channel_names = names = [table.names[index] for index in columns.channels]
    if not overrides.columns:
        finding.warn_of_odd_channels(names)
    draft.unit = draft.unit or finding.unit_of(names)
    draft.envelope = all("envelope" in finding.words(name) for name in names)
    if columns.time is not None:
        _take_rate(table, columns.time, draft)
    log.info(
        "columns: EMG %s; labels %s",
        _spans(columns.channels),
        "none" if label is None else label + 1,
    )


def read_take(table: TextTable, draft: Draft) -> None:
    """Append a file of a folder, whose name holds its label."""
    overrides = replace(draft.overrides, label_column="none")
    _read(table, finding.find_columns(table.names, table.sample, table.number, overrides), draft)


def _read(
    table: TextTable | ArrayTable, columns: Columns, draft: Draft
) -> dict[int, tuple[list[str], list[Array]]]:
    """Add the channels. For each possible label, return its cells and their codes row by row."""
    labels = columns.doubtful + ([] if columns.label is None else [columns.label])
    cells = {index: _Cells() for index in labels}
    codes: dict[int, list[Array]] = {index: [] for index in labels}
    count = len(columns.channels)
    for block in table.blocks(columns.channels, {n: one.__getitem__ for n, one in cells.items()}):
        draft.add(block[:, :count])
        for at, index in enumerate(labels, count):
            codes[index].append(block[:, at].astype(np.uint8))
    return {index: (list(cells[index]), codes[index]) for index in labels}


def _is_stepwise(cells: list[str], codes: list[Array]) -> bool:
    changes = sum(int(np.count_nonzero(part[1:] != part[:-1])) for part in codes)
    rarely = changes <= finding.STEPWISE_SHARE * sum(map(len, codes))
    return 1 < len(cells) <= MAX_GESTURES and rarely


def _add_labels(cells: list[str], codes: list[Array], draft: Draft) -> None:
    counts = sum((np.bincount(part, minlength=_MANY + 1) for part in codes), np.zeros(_MANY + 1))
    if counts[_MANY]:
        raise InputError("the labels have too many values; name the right --label-column, or none")
    lookup = np.zeros(_MANY, dtype=np.int8)
    for code in np.flatnonzero(counts).tolist():
        name = readable(cells[code])
        if name != cells[code]:
            log.warning("the file is not UTF-8; reading a label as %r, in Windows-1252", name)
        longer = any(other.startswith(name) and other != name for other in cells)
        if counts[code] == 1 and longer and re.search(r"[^\W\d]", name):
            log.warning("the label %r is on one torn line, which is left unlabelled", name)
            name = ""
        lookup[code] = draft.code(name)
    while codes:
        draft.label(lookup[codes.pop(0)])


def _take_rate(table: TextTable | ArrayTable, column: int, draft: Draft) -> None:
    cells = [row[column] for row in table.sample]
    found = finding.rate_of(table.names[column], cells, table.number)
    assert found, "find_columns only names a time column that shows a rate"
    draft.rate_hz = draft.rate_hz or found[0]
    first, last = (finding.seconds_of(one, table.number) for one in (cells[0], table.last[column]))
    spanned_s, sampled_s = (last - first) * found[1], draft.rows / draft.rate_hz
    if spanned_s > (1 + _MISSING_SHARE) * sampled_s + 0.25:
        log.warning(
            "the time stamps span %.1f s, but the samples only %.1f s: some are missing",
            spanned_s,
            sampled_s,
        )


def _spans(indices: Sequence[int]) -> str:
    runs = np.split(np.array(indices) + 1, np.flatnonzero(np.diff(indices) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
