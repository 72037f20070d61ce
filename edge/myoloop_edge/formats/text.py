"""A table in a text file, read a megabyte at a time."""

import logging
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, dropwhile, islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.formats.dialect import Dialect, is_number, open_text, readable, sniff
from myoloop_edge.formats.exports import export_header
from myoloop_edge.formats.header import Coder, Header, NoSignalError, Stamps, stamp_rows
from myoloop_edge.formats.vendors import complete_header, is_openbci
from myoloop_edge.formats.vocabulary import UNIT
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

_CHUNK_CHARACTERS = 1 << 20
_PIECE_LINES = 128
_SAMPLE_CHARACTERS, _SAMPLE_LINES = 150_000, 3000
_MAX_COLUMNS = 2000
_TORN_ALLOWED, _TORN_SHARE = 10, 0.02
_SUMMARY = re.compile(r"\W*(total|sum|mean|average)\b", re.I)
_FILLED = re.compile(r"[^\s,;|\"\ufeff]")
_ROW = re.compile(r"\s*(?![#%]).*[0-9]")

log = logging.getLogger("myoloop")


class TextTable:
    """A Table. A copy that Myoloop made has the `title` of its original, and a known `encoding`."""

    def __init__(
        self, path: Path, overrides: Overrides, title: Path | None = None, encoding: str = ""
    ) -> None:
        self._path, self._title = path, title or path
        self._encoding = encoding or overrides.encoding
        self.stamps: Stamps = []
        head = next(self._chunks(), "").split("\n")
        filled = _first_lines((n, line) for n, line in enumerate(head) if _FILLED.search(line))
        self._dialect = _dialect_of(filled)
        self._skips_zero_row = False
        if header := export_header(self._filled_lines, self._dialect):
            self._start_from(header)
        else:
            self._find_start(filled)
            preamble = readable("\n".join(head[: self.header.first_line]))
            complete_header(self.header, preamble, self.sample, self.number, overrides)
            self._skips_zero_row = is_openbci(preamble)
        words = (cell for cells in self.sample for cell in cells if not is_number(cell))
        self._commas = self._dialect.decimal == ","
        self._quick = not self._commas or not (
            self._dialect.grouped
            or self._dialect.delimiter == ","
            or any(re.search(r",\s*[^\W\d]", cell) for cell in words)
        )
        self._dtype = "int32"

    def _start_from(self, header: Header) -> None:
        """Take the first rows of an export, whose header says where they are."""
        self.header, width = header, len(header.names)
        lines = dropwhile(lambda line: line[0] < header.first_line, self._filled_lines())
        end = header.end_line or math.inf
        filled = _first_lines(takewhile(lambda line: line[0] < end, lines))
        self._dialect = _dialect_of(filled)
        rows = (self._dialect.split(line) for _, line in filled)
        self.sample = [(cells + [""] * width)[:width] for cells in rows]

    def _find_start(self, filled: list[tuple[int, str]]) -> None:
        """Find the first row of a plain table, and the names above it."""
        rows = [(n, self._dialect.split(line)) for n, line in filled]
        numeric = [cells for _, cells in rows if any(map(is_number, cells))]
        if not numeric:
            raise NoSignalError("it holds no samples: no line has numbers")
        width = Counter(map(len, numeric[-200:])).most_common(1)[0][0]
        if width > _MAX_COLUMNS:
            raise InputError(f"{width} columns: each line must be one sample of all channels")
        recent = [cells for cells in numeric if len(cells) == width][-60:]
        numbers = [
            index
            for index, column in enumerate(zip(*recent, strict=True))
            if 2 * sum(map(is_number, column)) > sum(map(bool, column))
        ]

        def is_row(cells: list[str]) -> bool:
            found = [cells[index] for index in numbers if len(cells) == width and cells[index]]
            return 2 * len(found) > sum(map(bool, recent[0])) - 2 and _all_numbers(found)

        first = next((at for at, (_, cells) in enumerate(rows) if is_row(cells)), None)
        if first is None:
            raise NoSignalError("it holds no samples: no lines of numbers share a shape")
        if _counts_columns(rows[first][1]):
            first += 1
        # Torn lines at the very start are no part of the preamble.
        while first and _is_torn(rows[first - 1][1]):
            first -= 1
        above = [cells for _, cells in rows[max(0, first - 2) : first]]
        if len(above) == 2 and _is_row_under_names(above[0], above[1], numbers):
            first -= 1
        names = _header([cells for _, cells in rows[max(0, first - 2) : first]], width)
        self.sample = [cells for _, cells in rows[first:] if is_row(cells)]
        if not self.sample:
            raise NoSignalError("it holds no samples")
        self.header = Header(names, first_line=rows[first][0])

    def number(self, cell: str) -> float:
        value = self._dialect.number(cell)
        return value if abs(value) < 1e30 else math.nan

    def blocks(
        self, channels: Sequence[int], coders: Mapping[int, Coder], clocks: Sequence[int]
    ) -> Iterator[Array]:
        self._skip_zero_row(channels)
        header, wanted = self.header, [*channels, *coders]
        converters = {n: coders.get(n, len) for n in range(len(header.names)) if n not in channels}
        torn = _Torn()
        self.stamps, stamped = [], 0
        done = kept = 0
        for chunk in self._chunks():
            lines = chunk.removesuffix("\n").split("\n")
            if header.end_line is not None:
                if done >= header.end_line:
                    break
                lines = lines[: header.end_line - done]
            skip = min(len(lines), max(0, header.first_line - done))
            lines, done = lines[skip:], done + skip
            for at in range(max(0, len(lines) - 5), len(lines)):
                if _SUMMARY.match(lines[at]):
                    lines[at] = ""
                    torn.lines.append(done + at + 1)
            parts = []
            whole = self._parse(lines, converters, wanted)
            for start in range(0, len(lines), _PIECE_LINES) if whole is None else ():
                piece = lines[start : start + _PIECE_LINES]
                values = self._parse(piece, converters, wanted)
                if values is None:
                    values = self._mend(piece, done + start + 1, channels, coders, torn)
                else:
                    torn.go_on()
                parts.append(values)
            if whole is not None:
                parts.append(whole)
                torn.go_on()
            done += len(lines)
            count = sum(map(len, parts))
            kept += count
            if clocks and count:
                rows = lines if count == len(lines) else list(filter(_ROW.match, lines))
                self._stamp(rows, stamped, clocks)
                stamped += len(rows)
            if len(torn.lines) > 100 * _TORN_ALLOWED:
                torn.check(kept)
            if parts:
                yield np.concatenate(parts)
        torn.check(kept)
        if torn.lines:
            log.warning("%s: skipped torn %s", self._title, _listed(sorted(torn.lines)))

    def _skip_zero_row(self, channels: Sequence[int]) -> None:
        """Some recorders start with a row of zeros, which would be a huge step off the offset."""
        zeros = len(self.sample) > 1 and not any(self.number(self.sample[0][n]) for n in channels)
        if self._skips_zero_row and zeros:
            self.header.first_line += 1
            del self.sample[0]
            log.warning(
                "%s: skipped line %d, which is all zeros", self._title, self.header.first_line
            )
        self._skips_zero_row = False

    def _stamp(self, rows: list[str], before: int, clocks: Sequence[int]) -> None:
        for row in stamp_rows(len(rows), first=not before):
            cells = self._dialect.split(rows[row])
            if self._is_whole(cells) and len(cells) > max(clocks):
                self.stamps.append((before + row, [cells[index] for index in clocks]))

    def _is_whole(self, cells: list[str]) -> bool:
        width = len(self.header.names)
        return self.header.ragged or (len(cells) >= width and not any(cells[width:]))

    def _chunks(self) -> Iterator[str]:
        try:
            with open_text(self._path, self._encoding) as file:
                while chunk := file.read(_CHUNK_CHARACTERS):
                    rest = file.readline(_CHUNK_CHARACTERS)
                    if len(rest) == _CHUNK_CHARACTERS:
                        raise InputError("a line is longer than a megabyte")
                    yield chunk + rest
        except UnicodeError as error:
            raise InputError(f"it is not in --encoding {self._encoding} ({error})") from error

    def _filled_lines(self) -> Iterator[tuple[int, str]]:
        chunks = (chunk.removesuffix("\n").split("\n") for chunk in self._chunks())
        return (line for line in enumerate(chain.from_iterable(chunks)) if _FILLED.search(line[1]))

    def _parse(
        self, lines: list[str], converters: dict[Any, Any], wanted: list[int]
    ) -> Array | None:
        """The wanted columns of all lines at once, or None if a line needs a closer look."""
        if not self._quick:
            return None
        if self._commas:
            lines = [line.replace(",", ".") for line in lines]
        width, ragged = len(self.header.names), self.header.ragged
        if ragged:
            converters = {index: coder for index, coder in converters.items() if index in wanted}
        elif lines and self._dialect.delimiter and lines[0].count(self._dialect.delimiter) == width:
            # Many exports end each row with a delimiter.
            converters, width = converters | {width: len}, width + 1
        for dtype in dict.fromkeys((self._dtype, "float64")):
            try:
                with warnings.catch_warnings(action="error"):  # numpy 1 would truncate 1.5 to 1.
                    values: Array = np.loadtxt(
                        lines,
                        dtype,
                        comments=None,
                        delimiter=self._dialect.delimiter,
                        converters=converters,
                        usecols=wanted if ragged else None,
                        ndmin=2,
                        encoding=None,
                        quotechar='"',
                    )
            except (ValueError, OverflowError, Warning):
                continue
            self._dtype = dtype
            # An unclosed quote swallows the lines after it.
            if len(values) != len(lines) - lines.count("") or not np.isfinite(values).all():
                return None
            if ragged:
                return values
            fits = values.shape[1] == width and not values[:, len(self.header.names) :].any()
            return values[:, wanted] if fits else None
        return None

    def _mend(
        self,
        lines: list[str],
        first: int,
        channels: Sequence[int],
        coders: Mapping[int, Coder],
        torn: "_Torn",
    ) -> Array:
        rows, padding = [], [""] * len(self.header.names)
        for number, line in enumerate(lines, first):
            cells = self._dialect.split(line)
            if not any(cells) or line.lstrip()[0] in "#%":
                continue
            if self._is_whole(cells):
                cells += padding[len(cells) :]
                row = [self._dialect.number(cells[index]) for index in channels]
                if np.isfinite(row).all():
                    rows.append(row + [coder(cells[index]) for index, coder in coders.items()])
                    torn.go_on()
                    continue
                if self.header.ragged and not all(cells[index] for index in channels):
                    torn.run_out(number)
                    continue
            torn.lines.append(number)
        return np.array(rows, dtype=float).reshape(-1, len(channels) + len(coders))


class _Torn:
    """The lines that lack a number. Those at the end of a ragged table do not count."""

    def __init__(self) -> None:
        self.lines: list[int] = []
        self._ending = range(0)

    def run_out(self, line: int) -> None:
        self._ending = range(self._ending.start or line, line + 1)

    def go_on(self) -> None:
        self.lines += self._ending
        self._ending = range(0)

    def check(self, kept: int) -> None:
        if len(self.lines) > max(min(_TORN_ALLOWED, kept), _TORN_SHARE * kept):
            raise InputError(
                f"too many lines lack a number in some channel: {_listed(self.lines)}; "
                "if a column is not EMG, choose the others with --columns"
            )


def _first_lines(lines: Iterable[tuple[int, str]]) -> list[tuple[int, str]]:
    """Enough of them to judge the table by."""
    first = list(islice(lines, _SAMPLE_LINES))
    length = sum(len(line) for _, line in first) / max(1, len(first))
    if length > 30 * _MAX_COLUMNS:
        raise InputError("its lines are too long: each must be one sample of all channels")
    return first[: max(400, int(_SAMPLE_CHARACTERS / (length + 1)))]


def _dialect_of(lines: list[tuple[int, str]]) -> Dialect:
    body = [line for _, line in lines if re.search("[0-9]", line) and line[0] not in "#%"]
    if not body:
        raise NoSignalError("it holds no samples")
    return sniff(body)


def _all_numbers(cells: Sequence[str]) -> bool:
    return bool(cells) and all(map(is_number, cells))


def _is_torn(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells)) >= len(cells) > 1 and not _counts_columns(cells)


def _is_row_under_names(names: list[str], cells: list[str], numbers: list[int]) -> bool:
    """Whether `cells` is a first row with a spoilt cell, and so no header."""
    if len(names) != len(cells) or max(numbers, default=0) >= len(cells) or not all(names[1:]):
        return False
    found = [is_number(cells[index]) for index in numbers]
    return any(found) and not any(map(is_number, names)) and not _counts_columns(cells)


def _counts_columns(cells: list[str]) -> bool:
    """Whether this is a header such as pandas writes for unnamed columns: 0,1,2,3."""
    numbers = [cell for cell in cells if is_number(cell)]
    counted = (list(map(str, range(start, start + len(numbers)))) for start in (0, 1))
    return len(numbers) > 2 and numbers in counted


def _header(rows: list[list[str]], width: int) -> list[str]:
    """Column names from the last two lines before the numbers; empty where there are none."""
    units = [""] * width
    if len(rows) == 2 and len(rows[1]) == width and all(map(UNIT.fullmatch, rows[1])):
        units = rows.pop()
    if not rows:
        return units
    names = [rows[-1][0].lstrip("#% "), *rows[-1][1:]]
    if len(names) > width and not any(names[width:]):
        names = names[:width]
    elif len(names) == width + 1 and not names[0]:
        names = names[1:]
    if len(names) != width or 2 * sum(map(bool, names)) < width:
        return [""] * width
    return [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=True)]


def _listed(numbers: list[int]) -> str:
    more = f" and {len(numbers) - 20:,} more" if len(numbers) > 20 else ""
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:20]))}{more}"
