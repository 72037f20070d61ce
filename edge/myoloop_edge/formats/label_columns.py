"""Settles which column holds the labels, once the whole table is known, and reads them."""

import logging
import re
from dataclasses import dataclass, field

import numpy as np

from myoloop_edge.data.gestures import MAX_GESTURES
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.formats.columns import (
    Columns,
    ambiguous_labels,
    listed,
)
from myoloop_edge.formats.dialect import readable
from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.header import Header
from myoloop_edge.formats.shapes import STEPWISE_SHARE
from myoloop_edge.formats.vocabulary import kind_of, stem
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
class CodedColumn:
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


def settle_doubtful(
    columns: Columns, coded: dict[int, CodedColumn], header: Header, overrides: Overrides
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


def add_labels(column: CodedColumn, draft: Draft) -> None:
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
