"""Which columns of a table are EMG, time and labels, by their names and by their contents."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from myoloop_edge.data.overrides import Overrides, pick_columns
from myoloop_edge.formats import shapes
from myoloop_edge.formats.clocks import is_time_of_day
from myoloop_edge.formats.header import NoSignalError, Table
from myoloop_edge.formats.vocabulary import (
    axis_columns,
    kind_of,
    processing,
    says_emg,
    stem,
    words,
)
from myoloop_edge.util.errors import InputError

_WHY = {
    "motion": "a motion sensor",
    "marker": "markers",
    "other": "not EMG by name",
    "auxiliary": "the board's other inputs",
    "label": "other labels",
    "words": "text",
    "time": "time",
    "rising": "time",
    "index": "a counter",
    "digital": "a digital pin",
    "measure": "another sensor",
    "rate": "the rate",
    "empty": "empty",
    "processed": "processed EMG, beside less processed",
}
_ORDERLY = ("other", "marker", "label", "time", "index")
_NAMED_SIGNALS = ("emg", "muscle", "channel")
_MAX_COMPARED = 24
"""Wider tables are electrode arrays, whose columns are not compared with each other."""

log = logging.getLogger("myoloop")


@dataclass
class Columns:
    """Indices count from 0.

    Attributes:
        channels: The EMG.
        label: The labels, if the start of the table shows them.
        clocks: Those that may tell the time.
        doubtful: Stepwise at the start: the whole file shows whether they are labels.
        settled: Whether the channels are known by name, so that no doubtful column can be one.
        left_out: Why each of the others is no channel.
        rate_hz: What a column states as the rate.
    """

    channels: list[int]
    label: int | None = None
    clocks: list[int] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)
    settled: bool = False
    left_out: dict[int, str] = field(default_factory=dict)
    rate_hz: float | None = None


class ColumnFinder:
    """Gives each column a kind, from the table's header and its first rows."""

    def __init__(self, table: Table, overrides: Overrides) -> None:
        self._header, self._names, self._overrides = table.header, table.header.names, overrides
        self._cells = list(zip(*table.sample, strict=True))
        self._values = np.array([[table.number(cell) for cell in cells] for cells in self._cells])
        self._kinds = self._kinds_by_name()
        self._add_kinds_by_content()
        self._why: dict[int, str] = {}

    def find(self, compare: bool = True) -> Columns:
        """Choose. Without `compare`, the layout is known, and no signal is doubted."""
        overrides, label = self._overrides, self._label()
        if label is not None:
            self._kinds[label] = "label"
        if overrides.columns:
            channels = pick_columns(overrides.columns, self._names)
            if label in channels:
                raise InputError(f"column {label + 1} holds labels; leave it out of --columns")
            settled = True
        else:
            channels, settled = self._channels_by_name()
            if compare:
                channels = self._without_other_signals(channels)
        doubtful = self._doubtful(channels, label, settled) if compare else []
        channels = [index for index in channels if index not in doubtful]
        clocks = [n for n in self._having("time") + self._having("rising") if n not in channels]
        otherwise = "not among --columns" if overrides.columns else "not named EMG, as others are"
        left_out = {
            index: self._why.get(index) or _WHY.get(kind, otherwise)
            for index, kind in enumerate(self._kinds)
            if index not in channels and index != label
        }
        rates_hz = (float(self._values[index, 0]) for index in self._having("rate"))
        return Columns(channels, label, clocks, doubtful, settled, left_out, next(rates_hz, None))

    def _having(self, *kinds: str) -> list[int]:
        return [index for index, kind in enumerate(self._kinds) if kind in kinds]

    def _kinds_by_name(self) -> list[str]:
        kinds = [kind_of(name) for name in self._names]
        for index in axis_columns(self._names):
            kinds[index] = kinds[index] if kinds[index] == "emg" else "motion"
        signed = [shapes.swings(values) and np.nanmin(values) < -1 for values in self._values]
        belied = (signed[index] for index, kind in enumerate(kinds) if kind in _ORDERLY)
        named = {*_NAMED_SIGNALS, "motion", "measure"} & set(kinds)
        if any(belied) and not named and sum(map(says_emg, self._names)) < 2:
            kinds = [""] * len(kinds)  # A title that happens to have a word for each column.
        for index, (name, values) in enumerate(zip(self._names, self._values, strict=True)):
            kind = kinds[index]
            if kind in _ORDERLY and shapes.swings(values):
                if says_emg(name) and (kind != "label" or signed[index]):
                    kinds[index] = "emg"  # "EMG trial 2", "extensor index".
                elif kind == "index":
                    kinds[index] = ""  # The finger.
            elif kind == "digital" and len(np.unique(values)) > 4:
                kinds[index] = ""
            elif kind == "rate" and not np.ptp(values) == 0 < values[0]:
                kinds[index] = "other"
        return [self._header.kinds.get(index, kind) for index, kind in enumerate(kinds)]

    def _add_kinds_by_content(self) -> None:
        kinds, values = self._kinds, self._values
        for index, cells in enumerate(self._cells):
            filled = [cell for cell in cells if cell]
            numbers = values[index][np.isfinite(values[index])]
            if not filled and kinds[index] != "label":
                if kinds[index] in _NAMED_SIGNALS and not self._overrides.columns:
                    log.warning("%s starts empty and is left out", self._title(index))
                kinds[index] = "empty"
            elif kinds[index] in ("", "muscle") and is_time_of_day(filled[0]):
                kinds[index] = "time"
            elif kinds[index] in ("", "muscle") and 2 * len(numbers) < len(filled):
                kinds[index] = "words" if 2 * len(filled) > len(cells) else "marker"
            elif not kinds[index]:
                kinds[index] = shapes.kind_by_numbers(numbers)
        # Labels that change often still stand out beside raw signal, which is often negative.
        last = values[-1]
        few = len(last) >= 30 and last.min() in (0, 1) and set(last) <= set(range(len(last) // 5))
        if few and not kinds[-1] and last.max() < 30 and np.any(values[:-1] < 0):
            kinds[-1] = "words"
        # A ramp among the channels, or with none beside it, is a drifting channel and not a clock.
        plain = self._having(*_NAMED_SIGNALS, "")
        for index in range(plain[0], plain[-1]) if plain else range(len(kinds)):
            if kinds[index] == "rising" and values[index, 0] < 1e9:  # Unless it is Unix time.
                kinds[index] = ""

    def _label(self) -> int | None:
        choice = self._overrides.label_column
        if choice == "none" or not (choice or self._header.labelled):
            return None
        if choice:
            picked = pick_columns(choice, self._names, "--label-column")
            if len(picked) > 1:
                raise InputError("--label-column takes one column")
            return picked[0]
        named = self._having("label")
        for best in ("restimulus", "name"):
            named = [index for index in named if best in words(self._names[index])] or named
        if len(found := named or self._having("words")) > 1:
            raise ambiguous_labels(found, self._names)
        return found[0] if found else None

    def _channels_by_name(self) -> tuple[list[int], bool]:
        """The columns that may be EMG, and whether their names leave no doubt."""
        named = self._having("emg")
        rivals = self._having(*_NAMED_SIGNALS) if named else self._having(*_NAMED_SIGNALS, "")
        least = min((processing(self._names[index]) for index in rivals), default=0)
        signals = self._having(*_NAMED_SIGNALS, "")
        processed = [index for index in signals if processing(self._names[index]) > least]
        for index in processed:
            self._kinds[index] = "processed"
        if settled := bool(self._having("emg")):
            channels = self._having("emg", "muscle")
        elif named:  # Only processed copies were called EMG.
            channels, settled = self._having("muscle", "channel"), True
        else:
            channels = self._having("muscle", "channel", "", "stepwise")
        if not channels and (channels := self._having("measure")):
            log.warning("no column is named EMG; taking %s", self._titles(channels))
        if not channels:
            raise NoSignalError("no column looks like EMG; name them with --columns")
        self._warn_of_unpaired(processed, channels)
        passed_over = [n for n in self._having("channel", "") if n not in channels]
        if lively := [index for index in passed_over if self._is_like(index, channels)]:
            log.warning(
                "leaving out %s, which may be EMG but is not named so; --columns takes it",
                self._titles(lively),
            )
        return channels, settled

    def _warn_of_unpaired(self, processed: list[int], channels: list[int]) -> None:
        def numbers(index: int) -> list[str]:
            return re.findall("[0-9]+", self._names[index])[:1]

        known = [numbers(index) for index in channels]
        if all(known) and (lone := [n for n in processed if numbers(n) not in [*known, []]]):
            log.warning(
                "leaving out %s as processed, though no channel has its number; --columns takes it",
                self._titles(lone),
            )

    def _is_like(self, index: int, channels: list[int]) -> bool:
        values = self._values[index]
        if not (np.isfinite(values).all() and len(values) > 1 and shapes.looks_raw(values)):
            return False
        return not any(self._is_copy(index, source) for source in channels[:_MAX_COMPARED])

    def _is_copy(self, index: int, source: int) -> bool:
        pair = self._values[[index, source]]
        judged = np.isfinite(pair).all() and pair.shape[1] >= shapes.ENOUGH_ROWS
        return bool(judged and shapes.looks_raw(pair[1]) and shapes.is_copy(*pair))

    def _without_other_signals(self, channels: list[int]) -> list[int]:
        """Leave out what the signal shows to be no raw EMG, beside columns that are."""
        values = self._values
        if self._overrides.envelope or values.shape[1] < shapes.ENOUGH_ROWS:
            return channels
        moving = [n for n in channels if self._kinds[n] != "stepwise" and np.ptp(values[n]) > 0]
        # Numbered channels, and those that the format vouches for, are beyond doubt.
        family, count = _family([self._names[index] for index in channels])
        suspects = [
            index
            for index in moving
            if index not in self._header.kinds
            and not (family and count > 1 and stem(self._names[index]) == family)
        ]
        if not suspects or len(moving) > _MAX_COMPARED:
            return channels
        unnamed = [index for index in suspects if self._kinds[index] not in ("emg", "muscle")]
        found = self._gravity(unnamed, moving)
        for index in reversed(suspects):  # Of two copies, the first stays.
            others = [n for n in moving if n != index and n not in found]
            raw = [n for n in others if shapes.looks_raw(values[n])]
            if index in found or not raw:
                continue
            if sources := [n for n in raw if self._is_copy(index, n)]:
                found[index] = f"computed from column {sources[0] + 1}"
            elif index in unnamed and (why := self._unlike_raw(index, raw)):
                found[index] = why
        for why, indices in grouped(found).items():
            log.warning("leaving out %s: %s; --columns chooses", self._titles(indices), why)
        self._why |= found
        return [index for index in channels if index not in found]

    def _gravity(self, suspects: list[int], moving: list[int]) -> dict[int, str]:
        found: dict[int, str] = {}
        for width in (3, 4):
            for first in suspects:
                group = list(range(first, first + width))
                others = set(moving) - set(group) - set(found)
                free = set(group) <= set(suspects) - set(found)
                if free and others and shapes.is_gravity(self._values[group]):
                    found |= dict.fromkeys(group, "a motion sensor, by its steady length")
        return found

    def _unlike_raw(self, index: int, raw: list[int]) -> str:
        values, references = self._values[index], self._values[raw]
        if set(values.tolist()) == {0, 1} and np.ptp(references, axis=1).min() > 20:
            return _WHY["digital"]
        if shapes.rows_held(values) > 1 and max(map(shapes.rows_held, references)) == 1:
            return "a slower sensor, whose values repeat"
        if not shapes.is_slow(values):
            return ""
        # A drifting electrode is slow too, but its steps are those of the other channels.
        size = shapes.typical_step(values) / np.median([*map(shapes.typical_step, references)])
        if size < 0.1 or (size > 30 and all(map(shapes.is_centred, references))):
            return "too slow for EMG"
        log.warning(
            "taking %s as EMG, though it is far slower than the others; --columns chooses",
            self._title(index),
        )
        return ""

    def _doubtful(self, channels: list[int], label: int | None, settled: bool) -> list[int]:
        """Stepwise columns. An unnamed one between two channels is a quiet channel."""
        stepwise = self._having("stepwise")
        if settled:
            wanted = label is None and self._header.labelled
            wanted &= self._overrides.label_column != "none"
            return [index for index in stepwise if index not in channels and wanted]
        signals = [index for index in channels if index not in stepwise]
        return [
            index
            for index in stepwise
            if signals and (stem(self._names[index]) or not signals[0] < index < signals[-1])
        ]

    def _title(self, index: int) -> str:
        return self._titles([index])

    def _titles(self, indices: Sequence[int]) -> str:
        return f"column{'s' * (len(indices) > 1)} {listed(indices, self._names)}"


def grouped(reasons: dict[int, str]) -> dict[str, list[int]]:
    """The columns that have each reason."""
    groups: dict[str, list[int]] = {}
    for index in sorted(reasons):
        groups.setdefault(reasons[index], []).append(index)
    return groups


def listed(indices: Sequence[int], names: Sequence[str]) -> str:
    """Columns as --columns takes them, and the first of their names: `2-5,8 (a, b, c, ...)`."""
    runs = np.split(np.array(indices) + 1, np.flatnonzero(np.diff(indices) != 1) + 1)
    spans = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    named = [names[index][-80:] for index in indices if names[index]]
    shown = named if len(named) <= 4 else [*named[:2], "...", named[-1]]
    return f"{spans} ({', '.join(shown)})" if shown else spans


def _family(names: Sequence[str]) -> tuple[str, int]:
    """The stem that numbered channels share, and how many do. `ch` goes before unknown words."""
    stems = Counter(map(stem, names))
    return max(
        stems.items(),
        key=lambda counted: (counted[1] > 1 and bool(kind_of(counted[0])), counted[1]),
    )


def warn_of_odd_channels(names: Sequence[str]) -> None:
    """These were taken for the channels, in this order, and the user has not said so."""
    common, count = _family(names)
    if count < 2 or not common:
        return
    if odd := [name for name in names if stem(name) != common and not says_emg(name)]:
        log.warning("also taking %s as EMG; --columns chooses others", ", ".join(map(repr, odd)))
    numbers = [[*map(int, re.findall("[0-9]{1,9}", name))] for name in names]
    if count == len(names) and numbers != sorted(numbers):
        log.warning(
            "taking the channels in the file's order, %s; --columns gives another", ",".join(names)
        )


def ambiguous_labels(columns: Sequence[int], names: Sequence[str]) -> InputError:
    each = " and ".join(listed([index], names) for index in columns)
    return InputError(f"columns {each} could each be the labels; choose with --label-column")
