"""A table in a text file, read a megabyte at a time."""

import logging
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, dropwhile, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.formats.collector import ABSURD
from myoloop_edge.formats.dialect import is_number, open_text, readable
from myoloop_edge.formats.exports import export_header
from myoloop_edge.formats.header import Coder, Header, Stamps, stamp_rows
from myoloop_edge.formats.listing import some
from myoloop_edge.formats.table_start import NumberedLine, dialect_of, find_start, first_lines
from myoloop_edge.formats.vendors import complete_header, is_openbci
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

_CHUNK_CHARACTERS = 1 << 20
_PIECE_LINES = 128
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
        filled = first_lines((n, line) for n, line in enumerate(head) if _FILLED.search(line))
        self._dialect = dialect_of(filled)
        self._skips_zero_row = False
        if header := export_header(self._filled_lines, self._dialect):
            self._start_from(header)
        else:
            self.header, self.sample = find_start(filled, self._dialect)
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
        filled = first_lines(takewhile(lambda line: line[0] < end, lines))
        self._dialect = dialect_of(filled)
        rows = (self._dialect.split(line) for _, line in filled)
        self.sample = [(cells + [""] * width)[:width] for cells in rows]

    def number(self, cell: str) -> float:
        value = self._dialect.number(cell)
        return value if abs(value) < ABSURD else math.nan

    def blocks(
        self, channels: Sequence[int], coders: Mapping[int, Coder], clocks: Sequence[int]
    ) -> Iterator[Array]:
        self._skip_zero_row(channels)
        torn = _Torn()
        self.stamps, stamped, kept = [], 0, 0
        for done, lines in self._table_lines():
            for at in range(max(0, len(lines) - 5), len(lines)):
                if _SUMMARY.match(lines[at]):
                    lines[at] = ""
                    torn.lines.append(done + at + 1)
            parts = list(self._values(lines, done + 1, channels, coders, torn))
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

    def _table_lines(self) -> Iterator[tuple[int, list[str]]]:
        """The table's lines a chunk at a time, each with how many of the file's come before it."""
        header, done = self.header, 0
        for chunk in self._chunks():
            lines = chunk.removesuffix("\n").split("\n")
            if header.end_line is not None:
                if done >= header.end_line:
                    return
                lines = lines[: header.end_line - done]
            skip = min(len(lines), max(0, header.first_line - done))
            yield done + skip, lines[skip:]
            done += len(lines)

    def _values(
        self,
        lines: list[str],
        first: int,
        channels: Sequence[int],
        coders: Mapping[int, Coder],
        torn: "_Torn",
    ) -> Iterator[Array]:
        """All lines at once if they are sound; else in pieces, mending those that are not."""
        if (whole := self._parse(lines, channels, coders)) is not None:
            torn.go_on()
            yield whole
            return
        for start in range(0, len(lines), _PIECE_LINES):
            piece = lines[start : start + _PIECE_LINES]
            if (values := self._parse(piece, channels, coders)) is None:
                yield self._mend(piece, first + start, channels, coders, torn)
            else:
                torn.go_on()
                yield values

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

    def _filled_lines(self) -> Iterator[NumberedLine]:
        chunks = (chunk.removesuffix("\n").split("\n") for chunk in self._chunks())
        return (line for line in enumerate(chain.from_iterable(chunks)) if _FILLED.search(line[1]))

    def _parse(
        self, lines: list[str], channels: Sequence[int], coders: Mapping[int, Coder]
    ) -> Array | None:
        """The wanted columns of all lines at once, or None if a line needs a closer look."""
        if not self._quick:
            return None
        if self._commas:
            lines = [line.replace(",", ".") for line in lines]
        width, ragged, wanted = len(self.header.names), self.header.ragged, [*channels, *coders]
        # Other columns may hold any text, so `len` stands in as their number.
        others = set(wanted if ragged else range(width)) - set(channels)
        converters: dict[Any, Any] = {index: coders.get(index, len) for index in others}
        delimiter = self._dialect.delimiter
        if not ragged and lines and delimiter and lines[0].count(delimiter) == width:
            # Many exports end each row with a delimiter.
            converters, width = converters | {width: len}, width + 1
        for dtype in dict.fromkeys((self._dtype, "float64")):
            try:
                with warnings.catch_warnings(action="error"):  # numpy 1 would truncate 1.5 to 1.
                    values: Array = np.loadtxt(
                        lines,
                        dtype,
                        comments=None,
                        delimiter=delimiter,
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


def _listed(numbers: list[int]) -> str:
    return f"line{'s' * (len(numbers) > 1)} {some(list(map(str, numbers)), shown=20)}"
