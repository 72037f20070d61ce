"""Reads a table of samples into a draft, and says what it took and what it left out."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from myoloop_edge.data.gestures import MAX_GESTURES
from myoloop_edge.data.overrides import Overrides, without_unit
from myoloop_edge.formats.clocks import find_rate
from myoloop_edge.formats.columns import (
    ColumnFinder,
    Columns,
    ambiguous_labels,
    grouped,
    listed,
    warn_of_odd_channels,
)
from myoloop_edge.formats.dialect import readable
from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.header import Header, Table
from myoloop_edge.formats.shapes import STEPWISE_SHARE
from myoloop_edge.formats.vocabulary import WRITTEN_NAME, kind_of, stem, unit_of, words
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

_MANY = 255
_PULSE_ROWS = 2
"""A value that lasts no more rows than this marks a moment, and is no gesture."""
_FEW_VALUES = 12
"""A column that steps among no more values than this is no signal, however quiet."""
_USUAL_LABEL_NAMES = ("", "y", "state", "action", "task", "output", "cue", "prompt", "condition")

log = logging.getLogger("myoloop")


class _Cells(dict[str, int]):
    """Numbers the different cells of a column, as fast as a dictionary looks them up."""

    def __missing__(self, cell: str) -> int:
        return self.setdefault(cell, len(self)) if len(self) < _MANY else _MANY


@dataclass
class _Coded:
    """A column that may be the labels: its different cells, and their codes row by row."""

    cells: _Cells = field(default_factory=_Cells)
    codes: list[Array] = field(default_factory=list)

    def counts(self) -> Array:
        counts = (np.bincount(part, minlength=_MANY + 1) for part in self.codes)
        return sum(counts, np.zeros(_MANY + 1, dtype=int))

    def changes(self) -> int:
        return sum(int(np.count_nonzero(part[1:] != part[:-1])) for part in self.codes)

    def is_constant(self) -> bool:
        return len(self.cells) == 1

    def is_stepwise(self) -> bool:
        rarely = self.changes() <= STEPWISE_SHARE * sum(map(len, self.codes))
        return 1 < len(self.cells) <= MAX_GESTURES and rarely

    def is_pulses(self) -> bool:
        """Whether it only leaves its usual value for a row or two at a time."""
        counts = self.counts()
        unusual = counts.sum() - counts.max()
        return self.is_stepwise() and 2 * unusual <= _PULSE_ROWS * (self.changes() + 1)


def read_table(table: Table, draft: Draft) -> None:
    """Fill an empty draft with a table's signal, its labels, and what it says of itself."""
    header, overrides = table.header, draft.overrides
    columns = ColumnFinder(table, overrides).find()
    stated_hz = _stated_rate(header, columns)
    coded = _read(table, columns, draft)
    signals = _settle_doubtful(columns, coded, header, overrides)
    unused = _unused(columns, header, draft)
    if signals or unused:
        draft.clear()
        columns.channels = sorted({*columns.channels, *signals} - {*unused})
        _read(table, replace(columns, label=None, doubtful=[]), draft)
    if columns.label is not None:
        _add_labels(coded[columns.label], draft)
    _report(columns, header.names)
    names = [header.names[index] for index in columns.channels]
    if not overrides.columns and overrides.samples_per_row == 1:
        warn_of_odd_channels(names)
    draft.channel_names = list(map(_channel_name, names)) if overrides.samples_per_row == 1 else []
    draft.unit, draft.layout = header.unit or unit_of(names), header.layout
    draft.envelope = all("envelope" in words(name) for name in names)
    if rate := find_rate(table, columns.clocks, stated_hz, overrides.envelope or draft.envelope):
        samples_per_row = overrides.samples_per_row / overrides.rows_per_sample
        draft.rate_hz = rate.hz * samples_per_row
        draft.rate_basis, draft.rate_is_fitted = rate.basis, rate.fitted
        if rate.caution and not overrides.rate_hz:
            log.warning("taking %g Hz; %s. --rate settles it", draft.rate_hz, rate.caution)


def read_take(table: Table, draft: Draft) -> None:
    """Append a file of a known layout, whose name holds its label."""
    finder = ColumnFinder(table, replace(draft.overrides, label_column="none"))
    columns = finder.find(compare=False)
    if not draft.rows:
        _report(columns, table.header.names, labels="from the files' names")
    _read(table, replace(columns, clocks=[]), draft)


def _stated_rate(header: Header, columns: Columns) -> float | None:
    rates = {n: f"{header.rates_hz[n]:.8g} Hz" for n in columns.channels if n in header.rates_hz}
    if len(groups := grouped(rates)) > 1:
        each = "; ".join(f"{listed(found, header.names)} at {hz}" for hz, found in groups.items())
        raise InputError(f"its EMG columns differ in rate: {each}; choose some with --columns")
    return header.rates_hz[min(rates)] if rates else header.rate_hz or columns.rate_hz


def _read(table: Table, columns: Columns, draft: Draft) -> dict[int, _Coded]:
    """Add the channels, and return each column that may be the labels."""
    labels = columns.doubtful + ([] if columns.label is None else [columns.label])
    coded = {index: _Coded() for index in labels}
    coders = {index: column.cells.__getitem__ for index, column in coded.items()}
    count, folds = len(columns.channels), draft.overrides.samples_per_row
    if count % folds:
        raise InputError(
            f"its {count} EMG columns do not divide into --samples-per-row {folds}; "
            "name them with --columns"
        )
    blocks = table.blocks(columns.channels, coders, columns.clocks)
    for block in _every(draft.overrides.rows_per_sample, blocks):
        draft.add(block[:, :count].reshape(-1, count // folds))
        for at, index in enumerate(labels, count):
            coded[index].codes.append(block[:, at].astype(np.uint8).repeat(folds))
    return coded


def _every(stride: int, blocks: Iterator[Array]) -> Iterator[Array]:
    done = 0
    for block in blocks:
        yield block[-done % stride :: stride]
        done += len(block)


def _settle_doubtful(
    columns: Columns, coded: dict[int, _Coded], header: Header, overrides: Overrides
) -> list[int]:
    """Set the label, now that the whole file is known. Return the columns that prove to be EMG."""
    names, why = header.names, columns.left_out
    looking = header.labelled and overrides.label_column != "none"
    numbered = all(kind_of(names[index]) == "channel" for index in columns.channels)
    numbered &= len(columns.channels) > 1
    steps, signals = [], []
    for index in columns.doubtful:
        column = coded[index]
        if column.is_pulses():
            why[index] = "markers, each on a row or two"
            log.warning("leaving out column %s: %s", listed([index], names), why[index])
        elif column.is_stepwise() and (looking or len(column.cells) <= _FEW_VALUES):
            why[index] = "steps, as of a label or a pin"
            steps.append(index)
        elif column.is_constant() and (columns.settled or numbered):
            why[index] = "constant"
        elif not columns.settled:
            signals.append(index)
    if looking and columns.label is None and steps:
        if len(steps) > 1:
            raise ambiguous_labels(steps, names)
        columns.label = steps[0]
        if stem(names[steps[0]]) not in _USUAL_LABEL_NAMES:
            log.warning(
                "taking column %s as the labels; if it is not, give --label-column none",
                listed(steps, names),
            )
    last = max(signals, default=-1)
    unlabelled = looking and columns.label is None
    if unlabelled and last > max(columns.channels) and coded[last].is_constant():
        raise InputError(
            f"column {last + 1} never changes, so it is a label or a dead channel; "
            f"give --label-column {last + 1} or --label-column none, or name the EMG --columns"
        )
    label = columns.label
    if label is not None and not overrides.label_column:
        # An unnamed word may be a take's gesture, but not the arrow of Arduino's serial monitor.
        remark = names[label] or not re.search(r"\w", "".join(coded[label].cells))
        if coded[label].is_constant() and remark and kind_of(names[label]) != "label":
            columns.label, why[label] = None, "a remark that never changes"
        elif coded[label].is_pulses():
            log.warning(
                "column %s marks moments, and no stretch of signal; --label-column none leaves "
                "it out",
                listed([label], names),
            )
    return signals


def _unused(columns: Columns, header: Header, draft: Draft) -> list[int]:
    """The inputs that a laboratory's system wrote although they had no sensor."""
    if not header.has_unused or draft.overrides.columns:
        return []
    unused = [columns.channels[channel] for channel in draft.constant_channels]
    if not 0 < len(unused) < len(columns.channels):
        return []
    columns.left_out |= dict.fromkeys(unused, "constant")
    log.warning("leaving out %s: flat, as an input with no sensor is", listed(unused, header.names))
    return unused


def _add_labels(column: _Coded, draft: Draft) -> None:
    cells, counts = list(column.cells), column.counts()
    if counts[_MANY]:
        raise InputError("the labels have too many values; name the right --label-column, or none")
    lookup = np.zeros(_MANY, dtype=np.int8)
    for code in np.flatnonzero(counts).tolist():
        name = readable(cells[code])
        if name != cells[code]:
            log.warning(
                "the file is not UTF-8; reading a label as %r, in Windows-1252. "
                "If that is wrong, give --encoding",
                name,
            )
        longer = any(other.startswith(name) and other != name for other in cells)
        if counts[code] == 1 and longer and re.search(r"[^\W\d]", name):
            log.warning("the label %r is on one torn line, which is left unlabelled", name)
            name = ""
        lookup[code] = draft.code(name)
    while column.codes:
        draft.label(lookup[column.codes.pop(0)])


def _channel_name(column_name: str) -> str:
    written = WRITTEN_NAME.fullmatch(column_name)
    return written[1] if written else without_unit(column_name)


def _report(columns: Columns, names: Sequence[str], labels: str = "none") -> None:
    if columns.label is not None:
        labels = listed([columns.label], names)
    log.info("columns: EMG %s; labels %s", listed(columns.channels, names), labels)
    taken = {*columns.channels, columns.label}
    reasons = {index: why for index, why in columns.left_out.items() if index not in taken}
    for why, indices in grouped(reasons).items():
        log.info("left out: %s: %s", listed(indices, names), why)
